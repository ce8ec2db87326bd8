"""The networks and the floating IP that the scenario names, and what the user should know of them."""

from collections.abc import Iterator
from typing import Any

from optimizer.inputs.errors import InputError
from testbed.providers.openstack.api.cloud import Cloud
from testbed.providers.openstack.api.kinds import Kind, list_all, read_mark
from testbed.providers.openstack.choices.naming import the_one
from testbed.scenario.openstack import OpenStackSettings

_NO_PACKAGES = "so apt will reach no mirror, and the image must already have Apache and Java"


def named_network(cloud: Cloud, settings: OpenStackSettings) -> Any:
    """None where the scenario names none, like the next two."""
    if (wanted := settings.network) is None:
        return None
    network = the_one("network", wanted, "network", cloud.listing("networks", cloud.network.networks))
    if not network.subnet_ids and settings.make_ports:
        raise InputError(
            f"provider.network: {wanted!r} has no subnet. If the cloud picks the real network when a VM "
            "boots, as Nectar does, set provider.make_ports = false. Otherwise give the network a subnet, "
            "or omit the key."
        )
    if network.is_port_security_enabled is False and settings.security_group:
        raise InputError(
            f"provider.network: {wanted!r} has port security off, so no security group could close the "
            "hosts' ports. Set provider.security_group = false to leave them open, or choose another network."
        )
    return network


def external_network(cloud: Cloud, settings: OpenStackSettings) -> Any:
    if settings.external_network is None:
        return None
    offered = cloud.listing("external networks", cloud.network.networks, is_router_external=True)
    return the_one("external_network", settings.external_network, "external network", offered)


def lent_floating_ip(cloud: Cloud, settings: OpenStackSettings) -> Any:
    if not isinstance(wanted := settings.floating_ip, str):
        return None
    held = list_all(cloud, Kind.FLOATING_IP)
    found = next((each for each in held if each.floating_ip_address == wanted), None)
    if found is None:
        unused = ", ".join(unused_addresses(held)) or "none"
        raise InputError(
            f"provider.floating_ip: the project has no floating IP {wanted}. Its unused ones: {unused}. "
            "Set floating_ip = true to have a new one allocated."
        )
    if marked := read_mark(Kind.FLOATING_IP, found):
        raise InputError(
            f"provider.floating_ip: {wanted} was allocated by the deployment {marked.tag}, and is released "
            "with it. Name an address of your own, or set floating_ip = true."
        )
    return found


def unused_addresses(floating_ips: list[Any]) -> list[str]:
    """Those that the scenario could name."""
    free = (each for each in floating_ips if not each.port_id and not read_mark(Kind.FLOATING_IP, each))
    return sorted(each.floating_ip_address for each in free)


def network_warnings(cloud: Cloud, settings: OpenStackSettings, network: Any) -> Iterator[str]:
    """What may go wrong on this network, though it need not."""
    if network is None and settings.external_network is None:
        yield f"the VMs' network has no router, {_NO_PACKAGES}. Set provider.external_network for a way out."
        if settings.proxy_command is None:
            yield (
                "this machine may not reach the VMs either. "
                "If so, set provider.external_network, provider.network or provider.proxy_command."
            )
    if network is not None and _is_closed(cloud, network):
        yield f"network {network.name!r} has no router that leads out of the cloud, {_NO_PACKAGES}."
    if settings.security_group:
        return
    if network is not None and network.is_port_security_enabled is False:
        yield (
            "with no security group, whoever can reach the VMs can read the videos and control the edges. "
            "Prefer a private network."
        )
    else:
        yield "if the cloud gives the VMs the project's default security group, that must let SSH in."


def _is_closed(cloud: Cloud, network: Any) -> bool:
    """Only a network that the project made shows all of its routers."""
    is_private = network.project_id == cloud.project_id and not network.is_shared
    if not is_private or network.is_router_external or not network.subnet_ids:
        return False
    leading_out = {router.id for router in list_all(cloud, Kind.ROUTER) if router.external_gateway_info}
    ports = cloud.listing("ports", cloud.network.ports, network_id=network.id)
    return not any(port.device_id in leading_out for port in ports)
