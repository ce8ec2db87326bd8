"""`deploy`: get the hosts, survey them, and run the playbooks on those that are not as they should be."""

import sys
from dataclasses import replace
from typing import Any

from optimizer.inputs.errors import InputError
from testbed.content import prepare
from testbed.deployment.ansible.inventory import Inventory, packages_to_install
from testbed.deployment.ansible.playbook import run_playbook, stop_playbook
from testbed.deployment.deployed import Deployment, outline, programs_of
from testbed.deployment.destroying import dismantle
from testbed.deployment.enforcing import install_default_plan
from testbed.deployment.shipping import jmeter
from testbed.deployment.state import Site, State
from testbed.errors import Failure
from testbed.network import ports
from testbed.progress import say, step, warn
from testbed.providers.base import Provider
from testbed.providers.kinds import provider_for
from testbed.scenario import Scenario
from testbed.transport import openssh
from testbed.transport.host import Host
from testbed.transport.remote import Remote, each

Facts = dict[str, Any]  # the agent's survey of one host


def describe(scenario: Scenario) -> list[str]:
    """What `deploy` would make. Nothing is changed."""
    state = State.load(scenario.path)
    return _provider(scenario, state).describe(ports.host_names(scenario))


def deploy(scenario: Scenario) -> Deployment:
    if scenario.clients.jmeter:
        jmeter.locate(scenario.clients.jmeter)
    content = prepare(scenario)
    state = State(scenario.path)
    with state.exclusive():
        state.read()
        provider = _provider(scenario, state)
        is_first = state.record.provider is None
        try:
            stop_playbook(state)
            facts = _get_hosts(scenario, state, provider)
            _configure(state, Inventory(state, scenario, content, facts).write(), facts)
            videos = len(scenario.each_video)
            state.record.deployed = {**outline(scenario), "content": content.digest, "videos": videos}
            state.save()
            deployment = Deployment(state, scenario, content)
            install_default_plan(deployment)
        except (KeyboardInterrupt, InputError, Failure) as error:
            if is_first:
                _undo(state, provider, error)
            raise
    return deployment


def _provider(scenario: Scenario, state: State) -> Provider[Any]:
    provider, previous = provider_for(scenario.provider, state), state.record.provider
    if previous and previous.kind != scenario.provider.kind:
        raise InputError(
            f'{scenario.path} is deployed with provider.kind = "{previous.kind}". '
            f'Run `testbed destroy` before changing it to "{scenario.provider.kind}".'
        )
    if previous:
        provider.check_change(previous)
    return provider


def _undo(state: State, provider: Provider[Any], error: BaseException) -> None:
    """After a Failure, what was made stays: for a look at it, and for the next `deploy` to go on from."""
    if not state.resources and not state.record.hosts:
        openssh.disconnect(state)
        state.remove()
    elif isinstance(error, Failure):
        say(
            "What was made so far is still there. "
            "`testbed deploy` goes on from it; `testbed destroy` removes it."
        )
    else:
        with step("Removing what was made"):
            dismantle(state, provider)


def _get_hosts(scenario: Scenario, state: State, provider: Provider[Any]) -> dict[str, Facts]:
    state.record.provider = scenario.provider
    state.record.deployed = None
    state.save()
    hosts = provider.create(ports.host_names(scenario))
    if any(host.access for host in hosts):
        openssh.require_client()
        with step(f"Reaching {len(hosts)} hosts"):
            each(lambda host: Remote(state, host).wait(provider.ssh_wait_s), hosts)
    _release(state, [host for host in state.record.hosts if not host.disposable], keep=hosts)
    state.record.hosts = hosts
    state.save()
    surveys = each(lambda host: _survey(state, host), hosts)
    facts = {host.name: survey for host, survey in zip(hosts, surveys, strict=True)}
    _check_addresses(facts)
    state.set_sites(_sites(scenario, state, facts, provider.first_port))
    state.save()
    return facts


def _release(state: State, borrowed: list[Host], keep: list[Host]) -> None:
    """Clear the machines that the scenario no longer lists."""

    def place(host: Host) -> tuple[object, ...]:
        access = host.access
        return host.name, host.parent_folder, access and (access.destination, access.port, access.user)

    def wipe(host: Host) -> None:
        try:
            Remote(state, host).wipe()
        except Failure as error:
            warn(f"the folder {state.prefix}{host.name} stays on a machine that is no longer listed. {error}")

    kept = set(map(place, keep))
    each(wipe, [host for host in borrowed if place(host) not in kept])


def _survey(state: State, host: Host) -> Facts:
    remote = Remote(state, host, sys.executable if host.on_controller else "python3")
    remote.install_agent()
    facts = remote.call("survey", address=host.address, programs=programs_of(host))
    if "apache2-bin" in facts["missing_packages"] and not facts["may_install"]:
        raise Failure(
            f"{host.name} has no Apache, and no root or sudo to install it with. Install apache2-bin."
        )
    return facts


def _check_addresses(facts: dict[str, Facts]) -> None:
    if len({own["machine"] for own in facts.values()}) > 1:
        for name, own in facts.items():
            if own["address"].startswith("127.") and not name.startswith("client"):
                raise InputError(
                    f"{name} is reached at {own['address']}, where the other machines can't reach it. "
                    "Give its data_address in the scenario."
                )


def _sites(scenario: Scenario, state: State, facts: dict[str, Facts], first_port: int | None) -> list[Site]:
    previous = {name: site.ports for name, site in state.sites.items()}
    requests = [
        ports.PortRequest(
            name,
            own["machine"],
            count,
            frozenset(own["busy_ports"]),
            previous.get(name, range(0)),
            own["serving"],
        )
        for name, own in facts.items()
        if (count := ports.port_count(scenario, name))
    ]
    blocks = ports.assign_ports(requests, state.id, first_port)
    return [
        Site(
            replace(host, address=own["address"]),
            own["folder"],
            own["python"],
            blocks.get(host.name, range(0)),
        )
        for host, own in zip(state.record.hosts, facts.values(), strict=True)
    ]


def _configure(state: State, stamps: dict[str, str], facts: dict[str, Facts]) -> None:
    remotes = {name: Remote(state, site.host, site.python) for name, site in state.sites.items()}
    stale = [name for name, site in state.sites.items() if _is_stale(site, facts[name], stamps[name])]
    checks = dict(facts)
    if stale:
        each(
            lambda name: remotes[name].call("seal", stamp=None),
            [name for name in stale if facts[name]["stamp"]],
        )
        with step(f"Setting up {len(stale)} of {len(remotes)} hosts with Ansible") as progress:
            run_playbook(state, stale, progress)
        checks |= zip(
            stale, each(lambda name: remotes[name].call("seal", stamp=stamps[name]), stale), strict=True
        )
    else:
        say(f"All {len(remotes)} hosts are as they should be: nothing changed.")
    state.record.unshaped = {name: why for name, own in checks.items() if (why := own["throttle"]["refusal"])}
    for name in stale:
        if name in state.record.unshaped and remotes[name].host.access:
            warn(
                f"{name} is not shaped by tc, so its receivers keep to the rates: "
                f"{state.record.unshaped[name]}"
            )


def _is_stale(site: Site, facts: Facts, stamp: str) -> bool:
    lost_a_class = any(lane["counters"] is None for lane in facts["throttle"]["lanes"])
    troubled = (
        facts["trouble"] or lost_a_class or facts["shaping_changed"] or packages_to_install(site, facts)
    )
    return facts["stamp"] != stamp or bool(troubled)
