"""`deploy`: get the hosts, survey them, and run the playbooks on those that are not as they should be."""

from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

from optimizer.inputs.errors import InputError, suggestion
from testbed.content import check_content, prepare
from testbed.content.rate_traces import rate_traces
from testbed.deployment import register
from testbed.deployment.ansible import own_playbook
from testbed.deployment.ansible.inventory import Inventory
from testbed.deployment.ansible.playbook import run_own_playbook, run_playbook, stop_playbook
from testbed.deployment.deployed import Deployment, outline
from testbed.deployment.destroying import dismantle
from testbed.deployment.enforcing import install_default_plan
from testbed.deployment.proxy import ProxySetup, check_proxy_here
from testbed.deployment.shipping import jmeter
from testbed.deployment.state import Record, State
from testbed.deployment.surveying import Facts, reach, sites_for, survey, warn_of_public_addresses
from testbed.errors import Failure
from testbed.hosts.agent import processes
from testbed.network import ports, throttle
from testbed.progress import say, step, warn
from testbed.providers.base import Provider
from testbed.providers.kinds import provider_for
from testbed.scenario import Scenario
from testbed.transport import openssh
from testbed.transport.host import Host
from testbed.transport.remote import Remote, each

_PORT_CHOICES = 3


class _PortTaken(Failure):
    """A port that was free at the survey was not when its host came to listen on it."""


def _configure(
    state: State, inventory: Inventory, facts: dict[str, Facts], own_playbook: Path | None
) -> None:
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
            try:
                run_playbook(state, stale, progress)
            except Failure as error:
                if "address already in use" in str(error).lower():
                    raise _PortTaken(error) from None
                raise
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


_STOPS = (KeyboardInterrupt, InputError, Failure, OSError)


def describe(scenario: Scenario, replace: Collection[str] = ()) -> list[str]:
    """What `deploy` would make. Nothing is changed."""
    _check(scenario)
    say(f"Content: {check_content(scenario)}.")
    check_proxy_here(scenario)
    actions = _provider(scenario, State.load(scenario.path), replace).describe(ports.host_names(scenario))
    actions += [f"{name}: all that is on it is removed, and it is set up anew" for name in replace]
    if scenario.deploy.playbook:
        actions.append(f"run the playbook {scenario.deploy.playbook}")
    return actions


def deploy(scenario: Scenario, state: State | None = None, replace: Collection[str] = ()) -> Deployment:
    """Make the scenario's hosts, or bring them up to date.

    `state` is for a caller that holds the deployment's lock. The hosts in `replace` are made anew.
    """
    _check(scenario)
    content = prepare(scenario)
    state = state or State(scenario.path)
    with state.exclusive():
        state.read()
        is_first, lost, provider = state.record.provider is None, register.find(state.id), None
        try:
            provider = _provider(scenario, state, replace)
            stop_playbook(state)
            for choice in range(1, _PORT_CHOICES + 1):
                facts = _get_hosts(scenario, state, provider, replace)
                inventory = Inventory(state, scenario, content, facts)
                try:
                    _configure(state, inventory, facts, scenario.deploy.playbook)
                    break
                except _PortTaken:
                    if provider.first_port or choice == _PORT_CHOICES:
                        raise
                say("Another program took a port meanwhile. Choosing others.")
                provider, replace = _provider(scenario, state, ()), ()
            videos = len(scenario.each_video)
            state.record.deployed = {**outline(scenario), "content": content.digest, "videos": videos}
            state.save()
            deployment = Deployment(state, scenario, content)
            if not scenario.has_only_clients:
                install_default_plan(deployment)
        except _STOPS as error:
            if is_first:
                _undo(state, provider, error, lost)
            raise
    return deployment


def _check(scenario: Scenario) -> None:
    """What can be refused with no host."""
    if not processes.has_proc():
        raise Failure(f"this machine {processes.NO_PROC}")
    throttle.check_loss(scenario, unshaped={})
    rate_traces(scenario)
    jmeter.prepare(scenario.clients)
    if scenario.deploy.playbook:
        own_playbook.check(scenario.path, scenario.deploy.playbook)


def _provider(scenario: Scenario, state: State, replace: Collection[str]) -> Provider[Any]:
    provider, previous = provider_for(scenario.provider, state), state.record.provider
    if previous and previous.kind != scenario.provider.kind:
        raise InputError(
            f'{scenario.path} is deployed with provider.kind = "{previous.kind}". '
            f'Run `testbed destroy` before changing it to "{scenario.provider.kind}".'
        )
    if previous:
        provider.check_change(previous)
    elif (lost := register.find(state.id)) and lost.provider != scenario.provider:
        raise InputError(
            f"{scenario.path} has a deployment, {lost.tag}, whose state is lost and whose [provider] was "
            "another. Run `testbed destroy` first."
        )
    names = ports.host_names(scenario)
    for name in replace:
        if name not in names:
            raise InputError(f"--replace {name}: the scenario has no such host. {suggestion(name, names)}")
        if not previous:
            raise InputError(f"--replace {name}: {scenario.path} is not deployed. Leave the flag out.")
        provider.discard(name)
    return provider


def _undo(
    state: State, provider: Provider[Any] | None, error: BaseException, lost: register.Entry | None
) -> None:
    """After a Failure, what was made stays: for a look at it, and for the next `deploy` to go on from."""
    if provider is None or not (state.resources or state.record.hosts):
        openssh.disconnect(state)
        state.remove()
        if lost:
            register.put(lost)
        else:
            register.forget(state.id)
    elif isinstance(error, (Failure, OSError)):
        say(
            "What was made so far is still there. "
            "`testbed deploy` goes on from it; `testbed destroy` removes it."
        )
    else:
        with step("Removing what was made"):
            dismantle(state, provider)


def _get_hosts(
    scenario: Scenario, state: State, provider: Provider[Any], replace: Collection[str]
) -> dict[str, Facts]:
    record, before = state.record, state.record.model_copy(deep=True)
    record.provider, record.deployed = scenario.provider, None
    state.save()
    hosts, names = None, ports.host_names(scenario)
    dropped = [name for name in before.sites if name not in names and provider.frees_late]
    try:  # Up to its end, no host that was there before is changed, except by the provider.
        hosts = provider.create(names)
        reach(state, provider, hosts)
        places = {host.place for host in hosts}
        old = record.retired + record.hosts
        record.retired = [host for host in old if not host.disposable and host.place not in places]
        record.hosts = hosts
        state.save()
        facts = survey(state, hosts, scenario)
        cleared = [host for host in hosts if host.name in replace]
        leaving = [host.name for host in record.retired + cleared] + dropped
        sites = sites_for(scenario, state, facts, provider.first_port, leaving)
        if proxy := ProxySetup.of(scenario):
            proxy.check_hosts(state, sites, facts)
    except _STOPS:
        if before.provider and _is_untouched(before, record, hosts, dropped):
            _restore(state, before)
        raise
    provider.free_others(names)
    if leaving:
        each(lambda host: _release(state, host), record.retired)
        each(lambda host: Remote(state, host).wipe(), cleared)
        record.retired = []
        facts = survey(state, hosts, scenario)
        sites = sites_for(scenario, state, facts, provider.first_port)
    warn_of_public_addresses(hosts, facts)
    for site in sites:
        # Now, since a neighbour that starts earlier may be given the ports that it leaves.
        has_moved = (was := state.sites.get(site.host.name)) and was.ports != site.ports
        if facts[site.host.name]["has_proxy"] and (has_moved or not proxy):
            Remote(state, site.host, site.python).call("remove_proxy")
        if has_moved:
            Remote(state, site.host, site.python).call("stop")
            facts[site.host.name]["trouble"] = "its ports have moved"
    state.set_sites(sites)
    state.save()
    return facts


def _is_untouched(before: Record, now: Record, hosts: list[Host] | None, dropped: list[str]) -> bool:
    """Whether the provider has left every earlier host as it was. `hosts` is None if it gave none."""
    staying = [host for host in before.hosts if host.disposable and host.name not in dropped]
    is_kept = hosts is None or all(host in hosts for host in staying)
    return is_kept and now.resources == before.resources


def _restore(state: State, before: Record) -> None:
    """Go back to the deployment that was there, so that a refused `deploy` does not block `run`."""
    known = {host.place for host in before.hosts + before.retired}
    # A machine under a new name may be an old one, so only hosts with new names are surely new.
    names = {host.name for host in before.hosts}
    for host in state.record.hosts:
        if host.name not in names:
            with suppress(Failure):
                Remote(state, host).wipe()
        elif host.place not in known and not host.disposable:
            before.retired.append(host)
    state.record = before
    state.save()


def _release(state: State, host: Host) -> None:
    """Clear a machine that the scenario no longer lists."""
    try:
        Remote(state, host).wipe()
    except Failure as error:
        warn(f"the folder {state.prefix}{host.name} stays on a machine that is no longer listed. {error}")
