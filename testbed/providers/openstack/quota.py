"""Checking, before anything is made, that the project has room for it all."""

from collections import Counter
from typing import Any

from optimizer.inputs.errors import InputError
from testbed.errors import Failure
from testbed.providers.openstack.api.cloud import Cloud, CloudError
from testbed.providers.openstack.api.kinds import Kind, Part, list_all, read_mark
from testbed.providers.openstack.blueprint import Blueprint, Changes
from testbed.providers.openstack.choices.networks import unused_addresses

# Quotas go by their names in `openstack quota show`.
_QUOTA_OF = {
    Kind.KEY_PAIR: "key-pairs",
    Kind.SERVER_GROUP: "server-groups",
    Kind.SECURITY_GROUP: "secgroups",
    Kind.NETWORK: "networks",
    Kind.SUBNET: "subnets",
    Kind.ROUTER: "routers",
    Kind.PORT: "ports",
    Kind.FLOATING_IP: "floating-ips",
    Kind.SERVER: "instances",
}
_NEUTRON_FIELDS = {
    "secgroups": "security_groups",
    "secgroup-rules": "security_group_rules",
    "networks": "networks",
    "subnets": "subnets",
    "routers": "routers",
    "ports": "ports",
    "floating-ips": "floating_ips",
}
_USE_A_NETWORK = "To use a network that is already there, name it in provider.network."
# For a kind that the cloud has no room for, or does not let a member make.
WAYS_ROUND = {
    Kind.SERVER_GROUP: 'To do without a server group, set provider.spread_caches = "no".',
    Kind.SECURITY_GROUP: "To do without a security group, set provider.security_group = false.",
    Kind.NETWORK: _USE_A_NETWORK,
    Kind.SUBNET: _USE_A_NETWORK,
    Kind.ROUTER: _USE_A_NETWORK,
    Kind.PORT: "Where only Nova may make ports, set provider.make_ports = false.",
    Kind.FLOATING_IP: "To use a floating IP of the project's, give its address in provider.floating_ip.",
}
_RULES_BESIDE_SSH = 3  # two that every group starts with, and one for the hosts among themselves

Usage = dict[str, tuple[int, int]]  # quota -> (limit, used). A negative limit is no limit


def needs(blueprint: Blueprint, changes: Changes) -> Counter[str]:
    """How much more of each quota the changes take, allowing for what they free first."""
    total: Counter[str] = Counter()
    for part in changes.make:
        total.update(_cost_to_make(blueprint, part))
    for part, resource in changes.remove:
        total.subtract(_freed_by(blueprint, part, resource))
    return +total


def _cost_to_make(blueprint: Blueprint, part: Part) -> dict[str, int]:
    cost = {_QUOTA_OF[part.kind]: 1}
    if part.kind is Kind.SECURITY_GROUP:
        cost["secgroup-rules"] = _RULES_BESIDE_SSH + len(set(blueprint.settings.ssh_from))
    if part.kind in (Kind.SUBNET, Kind.ROUTER):
        cost["ports"] = 1  # for DHCP, and for the router's interface
    if part.kind is Kind.SERVER:
        cost |= _server_cost(blueprint, blueprint.flavor(part.name))
    return cost


def _freed_by(blueprint: Blueprint, part: Part, resource: Any) -> dict[str, int]:
    freed = {_QUOTA_OF[part.kind]: 1}
    return freed | _server_cost(blueprint, resource.flavor) if part.kind is Kind.SERVER else freed


def _server_cost(blueprint: Blueprint, flavor: Any) -> dict[str, int]:
    cost = {"cores": flavor.vcpus, "ram": flavor.ram}
    if not blueprint.settings.make_ports:
        cost["ports"] = 1
    if flavor.disk == 0:
        cost |= {"volumes": 1, "gigabytes": blueprint.choices.volume_gb}
    return cost


def check_quotas(cloud: Cloud, blueprint: Blueprint, changes: Changes) -> None:
    if not changes.make:
        return
    needed = needs(blueprint, changes)
    if blueprint.server_group:
        needed["server-group-members"] = sum(map(blueprint.is_spread, blueprint.hosts))
    usage = _compute_usage(cloud) | _network_usage(cloud)
    if "volumes" in needed:
        usage |= _volume_usage(cloud)
    short = {
        name: f"{name}: {needed[name]} needed, {max(limit - used, 0)} free of {limit}"
        for name, (limit, used) in usage.items()
        if limit >= 0 and needed[name] > max(limit - used, 0)
    }
    if short:
        kinds = [kind for kind in WAYS_ROUND if _QUOTA_OF[kind] in short and kind is not Kind.PORT]
        ways = " ".join(dict.fromkeys(WAYS_ROUND[kind] + _candidates(cloud, kind) for kind in kinds))
        raise Failure(
            f"The project's quota is too small ({'; '.join(short.values())}). Nothing was made. "
            f"Free some, ask for more, or make the scenario smaller. {ways}".rstrip()
        )


def _candidates(cloud: Cloud, kind: Kind) -> str:
    if kind is Kind.FLOATING_IP:
        return f" Unused: {', '.join(unused_addresses(list_all(cloud, kind))) or 'none'}."
    if WAYS_ROUND[kind] != _USE_A_NETWORK:
        return ""
    networks = cloud.listing("networks", cloud.network.networks)
    usable = (each for each in networks if each.is_shared or not each.is_router_external)
    names = sorted(each.name or each.id for each in usable if not read_mark(Kind.NETWORK, each))
    return f" The project can use: {', '.join(names[:10]) or 'none'}."


def _compute_usage(cloud: Cloud) -> Usage:
    limits = cloud.call("read the compute quota", cloud.compute.get_limits).absolute
    return {
        "instances": (limits.instances, limits.instances_used),
        "cores": (limits.total_cores, limits.total_cores_used),
        "ram": (limits.total_ram, limits.total_ram_used),
        "key-pairs": (limits.keypairs, len(list_all(cloud, Kind.KEY_PAIR))),
        "server-groups": (limits.server_groups, limits.server_groups_used),
        "server-group-members": (limits.server_group_members, 0),
    }


def _network_usage(cloud: Cloud) -> Usage:
    try:
        quota = cloud.call(
            "read the network quota", lambda: cloud.network.get_quota(cloud.project_id, details=True)
        )
    except CloudError as error:
        if error.status in (403, 404):  # not shown on this cloud: a shortage is then met, and undone, later
            return {}
        raise
    details = {name: getattr(quota, field) for name, field in _NEUTRON_FIELDS.items()}
    return {name: (each["limit"], each["used"] + each["reserved"]) for name, each in details.items() if each}


def _volume_usage(cloud: Cloud) -> Usage:
    if not cloud.offers("block-storage"):
        raise InputError(
            "A flavor with no disk boots from a volume, but this cloud has no block storage. "
            "Set provider.flavor to one with a disk."
        )
    limits = cloud.call("read the volume quota", cloud.service("block-storage").get_limits).absolute
    return {
        "volumes": (limits.max_total_volumes, limits.total_volumes_used),
        "gigabytes": (limits.max_total_volume_gigabytes, limits.total_gigabytes_used),
    }
