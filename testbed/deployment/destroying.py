"""`destroy`: remove all that was recorded or tagged, whatever has happened to the scenario file."""

from pathlib import Path
from typing import Any

from optimizer.inputs.errors import InputError
from testbed.deployment.ansible.playbook import stop_playbook
from testbed.deployment.state import Damaged, State
from testbed.errors import Failure
from testbed.hosts.agent import Trouble, processes
from testbed.progress import warn
from testbed.providers.base import Provider
from testbed.providers.kinds import provider_for
from testbed.scenario import load_scenario
from testbed.transport import openssh
from testbed.transport.host import Host
from testbed.transport.remote import Remote, Unreachable, each


def destroy(scenario_path: Path, forget_unreachable: bool = False) -> bool:
    """Gives whether a deployment was recorded. If none was, it still looks for one by its tag."""
    state = State(scenario_path)
    with state.exclusive():
        try:
            state.read()
        except Damaged as error:
            warn(str(error))
        if recorded := state.record.provider:
            dismantle(state, provider_for(recorded, state), forget_unreachable)
            return True
        try:
            provider = _provider_in_scenario(state)
            state.record.hosts = provider.borrowed() if provider else []
            dismantle(state, provider, forget_unreachable=True)
        finally:
            if state.folder.exists() and not (state.folder / "state.json").exists():
                state.remove()
        return False


def dismantle(state: State, provider: Provider[Any] | None, forget_unreachable: bool = False) -> None:
    """The state goes last, so that a `destroy` that fails or is killed can be run again."""

    def wipe(host: Host) -> None:
        try:
            Remote(state, host).wipe()
        except Unreachable as error:
            if not forget_unreachable:
                raise Failure(
                    f"{error}. Destroy again once it is back, or give it up with --force."
                ) from None
            warn(f"{error}. The folder {state.prefix}{host.name} and its processes may still be there.")

    if state.record.deployed:
        state.record.deployed = None
        state.save()
    try:
        stop_playbook(state)
        each(wipe, [host for host in state.record.hosts if not host.disposable])
        openssh.disconnect(state)
        if provider:
            provider.destroy()
        processes.end_tagged(state.prefix)
    except Trouble as trouble:
        raise Failure(str(trouble)) from None
    state.remove()


def _provider_in_scenario(state: State) -> Provider[Any] | None:
    try:
        return provider_for(load_scenario(state.scenario_path).provider, state)
    except InputError as error:
        warn(
            "only this machine is searched, since there is no state and no scenario to go by: "
            f"{error}{state.word_of_others()}"
        )
        return None
