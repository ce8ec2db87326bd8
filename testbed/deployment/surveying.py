"""Reaching the hosts, learning what each has, and giving them their ports."""

import sys
from collections.abc import Collection
from dataclasses import replace
from ipaddress import IPv4Address
from typing import Any

from optimizer.inputs.errors import InputError
from testbed.deployment.deployed import programs_of
from testbed.deployment.state import Site, State
from testbed.errors import Failure
from testbed.network import ports
from testbed.progress import step, warn
from testbed.providers.base import Provider
from testbed.scenario import Scenario
from testbed.transport import openssh
from testbed.transport.host import Host
from testbed.transport.remote import Remote, each

Facts = dict[str, Any]  # the agent's survey of one host


def reach(state: State, provider: Provider[Any], hosts: list[Host]) -> None:
    """Wait until every host takes a command."""

    def wait(host: Host) -> None:
        try:
            Remote(state, host).wait(provider.ssh_wait_s, provider.key_wait_s)
        except Failure as error:
            raise type(error)(f"{error}\n{provider.diagnose(host)}".strip()) from None

    if any(host.access for host in hosts):
        openssh.require_client()
        with step(f"Reaching {len(hosts)} hosts"):
            each(wait, hosts)


def survey(state: State, hosts: list[Host], scenario: Scenario | None = None) -> dict[str, Facts]:
    """Put the agent on each host, and give its findings by the host's name."""
    surveys = each(lambda host: _survey(state, host, scenario), hosts)
    facts = {host.name: own for host, own in zip(hosts, surveys, strict=True)}
    _check_addresses(facts)
    return facts


def sites_for(
    scenario: Scenario,
    state: State,
    facts: dict[str, Facts],
    first_port: int | None,
    leaving: Collection[str] = (),
) -> list[Site]:
    """Each host with its ports. Those that `leaving` hosts hold count as free."""
    previous = {
        name: range(each.first_port, each.first_port + each.port_count)
        for name, each in state.record.sites.items()
    }
    freed = {port for name in leaving for port in previous.get(name, ())}
    requests = [
        ports.PortRequest(
            name,
            own["machine"],
            count,
            frozenset(own["busy_ports"]) - freed,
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


def warn_of_public_addresses(hosts: list[Host], facts: dict[str, Facts]) -> None:
    """Of those that nobody chose: they are just where SSH arrived."""
    exposed = []
    for host in hosts:
        own = facts[host.name]
        if not host.address and host.role != "client" and IPv4Address(own["address"]).is_global:
            also = f"; it also has {', '.join(own['private_addresses'])}" if own["private_addresses"] else ""
            exposed.append(f"{host.name} ({own['address']}{also})")
    if exposed:
        warn(
            f"the videos will be sent over the public address of {', '.join(exposed)}. Anyone may be able "
            "to reach it, and on a shared testbed such as CloudLab it is the control network, where "
            "experiments are forbidden. Give each machine's data_address in the scenario, which also ends "
            "this warning."
        )


def _survey(state: State, host: Host, scenario: Scenario | None) -> Facts:
    remote = Remote(state, host, sys.executable if host.on_controller else "python3")
    remote.install_agent()
    facts = remote.call(
        "survey", address=host.address, programs=programs_of(host, scenario), on_controller=host.on_controller
    )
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
