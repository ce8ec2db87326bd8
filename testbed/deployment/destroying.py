"""`destroy`: remove all that was recorded or tagged, whatever has happened to the scenario file."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from optimizer.inputs.errors import InputError
from optimizer.inputs.files import writing
from testbed.deployment import identity, register
from testbed.deployment.ansible.playbook import stop_playbook
from testbed.deployment.state import Damaged, Record, State
from testbed.errors import Failure
from testbed.hosts.agent import FOLDER_NAME, Trouble, processes
from testbed.progress import say, warn
from testbed.providers.base import Provider
from testbed.providers.kinds import provider_for
from testbed.scenario import load_any_scenario
from testbed.scenario.providers import ProviderSettings
from testbed.transport import openssh
from testbed.transport.host import Host
from testbed.transport.remote import Remote, Unreachable, each


def destroy(scenario_path: Path, forget_unreachable: bool = False) -> bool:
    """Remove a scenario's deployment, and give whether its state was there.

    With no state it removes what surely was made from this file, and warns of other deployments that it sees.
    """
    state = State(scenario_path)
    with state.exclusive():
        try:
            state.read()
        except Damaged as error:
            warn(str(error))
        if recorded := state.record.provider:
            dismantle(state, _provider(recorded, state), forget_unreachable)
            return True
        try:
            provider = _registered_provider(state) or _provider_in_scenario(state)
            others = _search_machines(state, provider, forget_unreachable)
            others += provider.others() if provider else []
            dismantle(state, provider, forget_unreachable)
        finally:
            if state.folder.exists() and not (state.folder / identity.STATE_FILE).exists():
                openssh.disconnect(state)
                state.remove()
    others += [entry.tag for entry in register.entries() if entry.scenario == state.scenario_path]
    if others:
        warn(
            f"these deployments were left alone, since they may be in use from another folder: "
            f"{', '.join(sorted(set(others)))}. `testbed destroy --tag TAG` removes one."
        )
    return False


def destroy_tagged(scenario_path: Path, tag: str, forget_unreachable: bool = False) -> None:
    """Remove the deployment with this tag: one of this machine's, or one on the scenario's provider."""
    with suppress(InputError):
        State.load(scenario_path).register()
    entry = _entry_meant(scenario_path, tag)
    named = re.fullmatch("testbed-([0-9a-f]{12})", tag)
    deployment_id = entry.id if entry else named[1] if named else None
    if deployment_id:
        places = [entry and entry.scenario, identity.running_from(deployment_id)]
        if home := next((path for path in places if path and identity.holds(path, deployment_id)), None):
            destroy(home, forget_unreachable)
            return
    is_there = entry is not None and entry.scenario.exists()
    with _stand_in(entry.scenario if entry and is_there else scenario_path, deployment_id) as state:
        if provider := _registered_provider(state):
            _search_machines(state, provider, forget_unreachable)
            dismantle(state, provider, forget_unreachable)
            return
        provider = _provider_in_scenario(state)
        others = _search_machines(state, provider, forget_unreachable)
        is_found = bool(state.record.hosts or processes.tagged(state.prefix))
        if not ((provider and provider.destroy_tagged(tag)) or is_found):
            others += provider.others() if provider else []
            others += [f"{each.tag} (of {each.scenario})" for each in register.entries()]
            raise InputError(
                f"--tag {tag}: no deployment with that tag can be reached from {scenario_path}. "
                f"Found: {', '.join(sorted(set(others))) or 'none'}."
            )
        dismantle(state, None, forget_unreachable)


def dismantle(state: State, provider: Provider[Any] | None, forget_unreachable: bool = False) -> None:
    """The state goes last, so that a `destroy` that fails or is killed can be run again."""

    def wipe(name: str) -> None:
        # Machines that share a home all show the folder, and any of them may have its processes.
        places = [host for host in hosts if host.name == name and not host.disposable]
        for keep_folder in (True, False) if len(places) > 1 else (False,):
            for host in places:
                with _giving_up(forget_unreachable, f"The folder {state.prefix}{name} and its processes"):
                    Remote(state, host).wipe(keep_folder)

    # The path of a key beside the scenario has changed if its folder was moved.
    listed = {host.place: host for host in provider.borrowed()} if provider else {}
    hosts = [listed.get(host.place, host) for host in state.record.retired + state.record.hosts]
    if state.record.deployed:
        state.record.deployed = None
        state.save()
    try:
        stop_playbook(state)
        each(wipe, dict.fromkeys(host.name for host in hosts))
        openssh.disconnect(state)
        if provider:
            _free(provider, forget_unreachable)
        processes.end_tagged(state.prefix)
    except Trouble as trouble:
        raise Failure(str(trouble)) from None
    register.forget(state.id)
    state.remove()


def _free(provider: Provider[Any], forced: bool) -> None:
    try:
        provider.destroy()
    except Failure as failure:
        if forced:
            raise Failure(
                f"{failure}\n--force gives up only on listed machines, never on what the provider made."
            ) from None
        raise


@contextmanager
def _giving_up(forced: bool, what_stays: str) -> Iterator[None]:
    try:
        yield
    except Unreachable as error:
        if not forced:
            raise Failure(f"{error}. Destroy again once it is back, or give it up with --force.") from None
        warn(f"{error}. {what_stays} may still be there.")


def _search_machines(state: State, provider: Provider[Any] | None, forced: bool) -> list[str]:
    """Record the deployment's hosts on the borrowed machines, under any name. Gives the others' tags."""

    def search(machine: Host) -> list[str]:
        with _giving_up(forced, f"Folders named {state.prefix}* and their processes"):
            return Remote(state, machine).neighbours()
        return []

    listed = provider.borrowed() if provider else []
    machines = list({(host.access, host.parent_folder): host for host in reversed(listed)}.values())
    if places := sorted({host.access.destination for host in machines if host.access}):
        say(f"There is no state to go by, so these machines are searched over SSH: {', '.join(places)}.")
    others, state.record.hosts = [], []
    for machine, names in zip(machines, each(search, machines), strict=True):
        for owner, name in (re.findall(FOLDER_NAME, name)[0] for name in names):
            if owner != state.id:
                others.append(f"testbed-{owner}")
            else:
                state.record.hosts.append(replace(machine, name=name))
    return others


@contextmanager
def _stand_in(scenario_path: Path, deployment_id: str | None) -> Iterator[State]:
    """A state for a deployment that has none here. The scenario's own is not touched."""
    with tempfile.TemporaryDirectory() as top:
        state = State(scenario_path)
        pins = state.folder / "known_hosts"
        state.folder = Path(top, "state")
        state.folder.mkdir()
        if pins.exists():
            with writing(state.folder / pins.name):
                (state.folder / pins.name).write_bytes(pins.read_bytes())
        unused = identity.id_for(state.folder)
        state.record = Record(id=deployment_id or unused, scenario=str(state.scenario_path))
        try:
            yield state
        finally:
            if state.folder.exists():
                openssh.disconnect(state)
                state.remove()


def _provider(settings: ProviderSettings, state: State) -> Provider[Any]:
    """A tag in the settings proves nothing until the state records it: a copied scenario has it too."""
    if getattr(settings, "tag", None) and "tag" not in state.resources:
        settings = settings.model_copy(update={"tag": None})
    return provider_for(settings, state)


def _entry_meant(scenario_path: Path, tag: str) -> register.Entry | None:
    """A tag of the user's choice may be in several projects. Then the scenario says which is meant."""
    entries = [entry for entry in register.entries() if entry.tag == tag]
    if own := [entry for entry in entries if tag == f"testbed-{entry.id}"]:
        return own[0]
    state = State(scenario_path)
    with suppress(InputError):
        state.read()
    if own := [entry for entry in entries if entry.id == state.id]:
        return own[0]
    if entries and (state.record.provider or scenario_path.exists()):
        settings = state.record.provider or load_any_scenario(scenario_path).provider
        if alike := [entry for entry in entries if entry.kind == settings.kind]:
            provider = provider_for(settings, state)
            entries = [entry for entry in alike if provider.sees(entry.resources)]
    if len(entries) > 1:
        places = " and ".join(str(entry.scenario) for entry in entries)
        raise InputError(f"--tag {tag}: the deployments of {places} have that tag. Name one with -s.")
    return entries[0] if entries else None


def _registered_provider(state: State) -> Provider[Any] | None:
    """As it was deployed, whatever the scenario says now."""
    if (entry := register.find(state.id)) is None:
        return None
    state.resources = {**entry.resources, **state.resources}
    return _provider(entry.provider, state)


def _provider_in_scenario(state: State) -> Provider[Any] | None:
    try:
        return _provider(load_any_scenario(state.scenario_path).provider, state)
    except InputError as error:
        warn(
            "only this machine is searched, since there is no state and no scenario to go by: "
            f"{error}{state.word_of_others()}"
        )
        return None
