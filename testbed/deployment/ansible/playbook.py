"""Running the playbooks through ansible-runner."""

import os
import shutil
import sys
from collections.abc import Callable
from typing import IO, Any

from testbed.deployment.ansible import inventory
from testbed.deployment.state import State
from testbed.errors import Failure
from testbed.hosts.agent import TAG, processes
from testbed.paths import bundled

LOG = "ansible.log"
# The runner writes Ansible's environment to disk, and the user's may hold passwords.
_INHERITED = ("PATH", "HOME", "USER", "LOGNAME", "TMPDIR", "SSH_AUTH_SOCK", "KRB5CCNAME", "LD_LIBRARY_PATH")


def run_playbook(state: State, hosts: list[str], progress: Callable[[str], None]) -> None:
    import ansible_runner

    # A new folder each time, or the runner would carry variables over.
    scratch = state.scratch() / "runner"
    shutil.rmtree(scratch, ignore_errors=True)
    scratch.mkdir()
    playbooks = bundled("playbooks")
    own = {
        "ANSIBLE_CONFIG": str(playbooks / "ansible.cfg"),
        "ANSIBLE_HOME": str(scratch),
        "ANSIBLE_NOCOLOR": "1",
        "LC_ALL": "C.UTF-8",
        TAG: _tag(state),
    }
    config = ansible_runner.RunnerConfig(
        str(scratch),
        project_dir=str(playbooks),
        playbook="site.yml",
        inventory=str(shutil.copy(state.folder / inventory.FILE, scratch)),
        limit=",".join(hosts),
        envvars=own,
        quiet=True,
    )
    _prepare(config, own)
    with (state.folder / LOG).open("w", encoding="utf-8", buffering=1) as log:
        watcher = _Watcher(log, progress)
        try:
            # Made directly: `ansible_runner.run` would replace the handlers of Ctrl-C and SIGTERM.
            _, status = ansible_runner.Runner(config, event_handler=watcher.see).run()
        finally:
            stop_playbook(state)
            shutil.rmtree(scratch, ignore_errors=True)
    if status:
        raise Failure("\n".join([*(watcher.failures or watcher.remarks[-5:]), f"The full log is {log.name}"]))


def stop_playbook(state: State) -> None:
    """Its workers are in sessions of their own, and outlive a command that was killed."""
    processes.end_tagged(_tag(state))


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
    def __init__(self, log: IO[str], progress: Callable[[str], None]) -> None:
        self.failures: list[str] = []
        self.remarks: list[str] = []  # what Ansible said outside any task
        self._log = log
        self._progress = progress

    def see(self, event: dict[str, Any]) -> bool:
        kind, details, text = event["event"], event.get("event_data", {}), event.get("stdout", "")
        if text:
            print(text.replace("\r", ""), file=self._log)
        if kind == "playbook_on_task_start":
            self._progress(f"{details['play']}: {details['task']}")
        elif kind == "runner_on_failed":
            self.failures.append(f"{details['host']} failed at “{details['task']}”: {_cause(details['res'])}")
        elif kind == "runner_on_unreachable":
            self.failures.append(
                f"{details['host']} was lost at “{details['task']}”: {_cause(details['res'])}"
            )
        elif kind in ("verbose", "error") and text.strip():
            self.remarks.append(text.strip())
        return False  # the runner need not keep the event


def _cause(result: dict[str, Any]) -> str:
    message = str(result.get("msg", "")).removeprefix("Task failed: ").strip()
    errors = str(result.get("stderr") or result.get("module_stderr") or "").strip()
    return message if errors in message else f"{message}\n{errors}"
