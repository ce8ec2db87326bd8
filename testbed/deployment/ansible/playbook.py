"""Running the playbooks through ansible-runner."""

import os
import shutil
import sys
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from optimizer.inputs.files import writing
from testbed.deployment.ansible import inventory
from testbed.deployment.state import State
from testbed.errors import Failure
from testbed.hosts.agent import TAG, processes
from testbed.paths import bundled
from testbed.progress import warn

LOG, OWN_LOG = "ansible.log", "playbook.log"
# The runner writes Ansible's environment to disk, and the user's may hold passwords.
_INHERITED = ("PATH", "HOME", "USER", "LOGNAME", "TMPDIR", "SSH_AUTH_SOCK", "KRB5CCNAME", "LD_LIBRARY_PATH")


def run_playbook(state: State, hosts: list[str], progress: Callable[[str], None]) -> None:
    """Run site.yml on these hosts."""
    # The user's own collections and plugins stay out of it.
    _run(
        state, bundled("playbooks") / "site.yml", hosts, {"ANSIBLE_HOME": str(_scratch(state))}, LOG, progress
    )


def run_own_playbook(state: State, playbook: Path, progress: Callable[[str], None]) -> None:
    """Run a user's playbook on every host, with facts and collections as their own Ansible has them."""
    theirs = {name: value for name, value in os.environ.items() if name.startswith("ANSIBLE_")}
    _run(state, playbook, [], {"ANSIBLE_GATHERING": "implicit", **theirs}, OWN_LOG, progress)


def stop_playbook(state: State) -> None:
    """Its workers are in sessions of their own, and outlive a command that was killed."""
    processes.end_tagged(_tag(state))


def _run(
    state: State,
    playbook: Path,
    hosts: list[str],
    settings: dict[str, str],
    log_name: str,
    progress: Callable[[str], None],
) -> None:
    import ansible_runner

    # A new folder each time, or the runner would carry variables over.
    scratch = _scratch(state)
    shutil.rmtree(scratch, ignore_errors=True)
    scratch.mkdir()
    own = {
        "ANSIBLE_CONFIG": str(bundled("playbooks") / "ansible.cfg"),
        **settings,
        "ANSIBLE_LOCAL_TEMP": str(scratch / "tmp"),
        "ANSIBLE_NOCOLOR": "1",
        "LC_ALL": "C.UTF-8",
        TAG: _tag(state),
    }
    config = ansible_runner.RunnerConfig(
        str(scratch),
        project_dir=str(playbook.parent),
        playbook=f"./{playbook.name}",
        inventory=str(shutil.copy(state.folder / inventory.FILE, scratch)),
        limit=",".join(hosts) or None,
        envvars=own,
        quiet=True,
    )
    _prepare(config, own)
    with (
        writing(state.folder / log_name),
        (state.folder / log_name).open("w", encoding="utf-8", buffering=1) as log,
    ):
        watcher = _Watcher(log, progress, is_ours=log_name == LOG)
        try:
            # Made directly: `ansible_runner.run` would replace the handlers of Ctrl-C and SIGTERM.
            _, status = ansible_runner.Runner(config, event_handler=watcher.see).run()
        finally:
            stop_playbook(state)
            shutil.rmtree(scratch, ignore_errors=True)
    if status:
        raise Failure("\n".join([*(watcher.failures or watcher.remarks[-8:]), f"The full log is {log.name}"]))


def _scratch(state: State) -> Path:
    return state.scratch() / "runner"


def _tag(state: State) -> str:
    return f"{state.prefix}ansible"


def _prepare(config: Any, own: dict[str, str]) -> None:
    config.prepare()
    # By way of our own Python, whose scripts need not be on the PATH.
    config.command[:1] = [sys.executable, "-P", "-m", "ansible", "playbook"]
    added = {name: value for name, value in config.env.items() if value != os.environ.get(name)}
    inherited = {name: value for name, value in os.environ.items() if name in _INHERITED or "PYTHON" in name}
    config.env = {**inherited, **added, **own}


class _Watcher:
    def __init__(self, log: IO[str], progress: Callable[[str], None], is_ours: bool) -> None:
        self.failures: list[str] = []
        self.remarks: list[str] = []  # what Ansible said outside any task
        self._log = log
        self._progress = progress
        self._is_ours = is_ours

    def see(self, event: dict[str, Any]) -> bool:
        kind, details, text = event["event"], event.get("event_data", {}), event.get("stdout", "")
        if text:
            print(text.replace("\r", ""), file=self._log)
        if kind == "playbook_on_task_start":
            # Our tasks' names mean nothing to a user, and those of their own playbook do.
            self._progress(
                details["play"].lower() if self._is_ours else f"{details['play']}: {details['task']}"
            )
        elif kind == "runner_on_failed" and details.get("ignore_errors"):
            if self._is_ours:
                warn(f"{details['host']} goes on after “{details['task']}” failed: {_cause(details['res'])}")
        elif kind == "runner_on_failed":
            self.failures.append(f"{details['host']} failed at “{details['task']}”: {_cause(details['res'])}")
        elif kind == "runner_on_unreachable":
            self.failures.append(
                f"{details['host']} was lost at “{details['task']}”: {_cause(details['res'])}"
            )
        elif kind == "playbook_on_no_hosts_matched" and not self._is_ours:
            warn(
                f"the play “{details['play']}” matches no host. "
                "The groups are origins, caches, edges, proxies, clients and machines."
            )
        elif kind in ("verbose", "error") and text.strip():
            self.remarks.append(text.strip())
        return False  # the runner need not keep the event


def _cause(result: dict[str, Any]) -> str:
    if failed_items := [
        item for item in result.get("results", []) if isinstance(item, dict) and item.get("failed")
    ]:
        return "\n".join(map(_cause, failed_items))
    message = str(result.get("msg", "")).removeprefix("Task failed: ").strip()
    errors = str(result.get("stderr") or result.get("module_stderr") or "").strip()
    return message if errors in message else f"{message}\n{errors}".strip()
