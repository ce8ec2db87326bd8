"""Running the playbooks on the hosts that need it, and sealing each with the stamp of what it then has."""

from pathlib import Path

from testbed.deployment.ansible.inventory import Inventory
from testbed.deployment.ansible.playbook import run_own_playbook, run_playbook
from testbed.deployment.state import State
from testbed.deployment.surveying import Facts
from testbed.errors import Failure
from testbed.progress import say, step, warn
from testbed.transport.remote import Remote, each


def configure(state: State, inventory: Inventory, facts: dict[str, Facts], own_playbook: Path | None) -> None:
    """The user's own playbook runs every time and on every host, since nothing tells what it depends on."""
    stamps = inventory.write()
    remotes = {name: Remote(state, site.host, site.python) for name, site in state.sites.items()}
    stale = [name for name in remotes if name in inventory.unprepared or _is_stale(facts[name], stamps[name])]
    touched = list(remotes) if own_playbook else stale
    if stale:
        (state.folder / "calibration.json").unlink(missing_ok=True)  # it tells of the hosts as they were
        sealed = [name for name in stale if facts[name]["stamp"]]
        each(lambda name: remotes[name].call("seal", stamp=None), sealed)
        with step(f"Setting up {len(stale)} of {len(remotes)} hosts with Ansible") as progress:
            run_playbook(state, stale, progress)
    else:
        say(f"All {len(remotes)} hosts are as they should be{'.' if own_playbook else ': nothing changed.'}")
    if own_playbook:
        (state.folder / "calibration.json").unlink(missing_ok=True)
        with step(f"Running {own_playbook.name}") as progress:
            run_own_playbook(state, own_playbook, progress)
    seals = each(lambda name: remotes[name].call("seal", stamp=stamps[name]), touched)
    checks = facts | dict(zip(touched, seals, strict=True))
    if own_playbook and (altered := [name for name in touched if checks[name]["stamp"] is None]):
        raise Failure(
            f"{own_playbook} changed files that testbed copied to {', '.join(altered)}. "
            "Have it keep out of the folders code, libraries, catalog, jmeter and www there."
        )
    state.record.stamps = stamps
    state.record.unshaped = {name: why for name, own in checks.items() if (why := own["throttle"]["refusal"])}
    for name in stale:
        if name in state.record.unshaped and remotes[name].host.access:
            warn(
                f"{name} is not shaped by tc, so its receivers keep to the rates: "
                f"{state.record.unshaped[name]}"
            )


def _is_stale(facts: Facts, stamp: str) -> bool:
    lost_a_class = any(lane["counters"] is None for lane in facts["throttle"]["lanes"])
    return facts["stamp"] != stamp or bool(facts["trouble"] or lost_a_class or facts["shaping_changed"])
