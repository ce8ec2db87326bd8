"""From the resources that were made to hosts: their addresses, and the way in by SSH."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from testbed.providers.openstack.api.kinds import Kind, Part, ipv4_of
from testbed.providers.openstack.blueprint import FLOATING_IP, Blueprint
from testbed.transport.host import Access, Host


def hosts_of(blueprint: Blueprint, made: dict[Part, Any], ports: dict[str, Any], key: Path) -> list[Host]:
    """`ports` is by host name."""
    addresses = {name: ipv4_of(ports[name]) for name in blueprint.hosts}
    access = {
        name: Access(
            destination=addresses[name],
            user=blueprint.choices.ssh_user,
            key_file=str(key),
            machine_id=made[Part(Kind.SERVER, name)].id,
            proxy_command=blueprint.settings.proxy_command,
        )
        for name in blueprint.hosts
    }
    if floating := made.get(FLOATING_IP) or blueprint.choices.lent_ip:
        jump = replace(access[blueprint.jump_host], destination=floating.floating_ip_address)
        access = {name: replace(each, proxy_command=None, jump=jump) for name, each in access.items()}
        access[blueprint.jump_host] = jump
    return [Host(name, addresses[name], access[name]) for name in blueprint.hosts]
