"""Making the missing parts of a deployment, and finishing those that a crash left half-made."""

from collections.abc import Callable
from functools import partial
from typing import Any

from testbed.providers.openstack.api.cloud import Cloud, in_parallel
from testbed.providers.openstack.api.kinds import Kind, Part, attached_subnets, mark
from testbed.providers.openstack.api.servers import Progress, await_active
from testbed.providers.openstack.blueprint import JUMP_HOST, NETWORK, SECURITY_GROUP, SUBNET, Blueprint
from testbed.providers.openstack.firewall import set_rules
from testbed.providers.openstack.holdings import CloudRecord, find_owned


class Builder:
    def __init__(
        self, cloud: Cloud, record: CloudRecord, blueprint: Blueprint, kept: dict[Part, Any]
    ) -> None:
        self._cloud = cloud
        self._record = record
        self._blueprint = blueprint
        self._settings = blueprint.settings
        self._made = dict(kept)

    def build(self, progress: Progress) -> dict[Part, Any]:
        """The resource for every part, once all VMs are up."""
        for kind in Kind:
            progress(f"making {kind.value}s")
            in_parallel(self._provide, [part for part in self._blueprint.parts if part.kind is kind])
        servers = {host: self._made[Part(Kind.SERVER, host)] for host in self._blueprint.hosts}
        await_active(self._cloud, servers, self._settings.boot_timeout_s, progress)
        return self._made

    def _provide(self, part: Part) -> None:
        if part not in self._made:
            self._record.note(part, None)
            self._made[part] = self._cloud.create(str(part), self._request(part), partial(self._find, part))
            self._record.note(part, self._made[part].id)
        self._finish(part, self._made[part])

    def _find(self, part: Part) -> Any | None:
        found = find_owned(self._cloud, self._record, part.kind)
        return next((each.resource for each in found if each.part == part), None)

    def _request(self, part: Part) -> Callable[[], Any]:
        compute, network, blueprint = self._cloud.compute, self._cloud.network, self._blueprint
        marked = mark(blueprint.tag, part.name)
        label = {"name": f"{blueprint.tag}-{part.name}", "description": marked}
        match part.kind:
            case Kind.KEY_PAIR:
                key = f"{blueprint.public_key} {marked}"
                return partial(compute.create_keypair, name=blueprint.key_name, public_key=key)
            case Kind.SERVER_GROUP:
                return partial(compute.create_server_group, name=marked, policy=part.name)
            case Kind.SECURITY_GROUP:
                return partial(network.create_security_group, **label)
            case Kind.NETWORK:
                return partial(network.create_network, **label)
            case Kind.SUBNET:
                fields = {"cidr": self._settings.subnet_range, "dns_nameservers": self._settings.dns}
                return partial(
                    network.create_subnet, network_id=self._network_id, ip_version=4, **fields, **label
                )
            case Kind.ROUTER:
                gateway = {"network_id": self._external_id}
                return partial(network.create_router, external_gateway_info=gateway, **label)
            case Kind.PORT:
                groups = [self._made[SECURITY_GROUP].id]
                return partial(
                    network.create_port, network_id=self._network_id, security_group_ids=groups, **label
                )
            case Kind.FLOATING_IP:
                # Attached by the request that allocates it, so a refusal leaves no address behind.
                ends = {"floating_network_id": self._external_id, "port_id": self._jump_port_id}
                return partial(network.create_ip, description=marked, **ends)
            case Kind.SERVER:
                return partial(
                    compute.create_server, **blueprint.server_request(part.name, self._made), **label
                )

    def _finish(self, part: Part, resource: Any) -> None:
        """The steps after the first request. Each does nothing if it has been done."""
        cloud, tag = self._cloud, self._blueprint.tag
        if part.kind.takes_tags and part.kind is not Kind.SERVER and tag not in resource.tags:
            cloud.call(f"tag {part}", partial(cloud.network.set_tags, resource, [*resource.tags, tag]))
        match part.kind:
            case Kind.SECURITY_GROUP:
                set_rules(cloud, resource, self._settings.ssh_from)
            case Kind.SUBNET if sorted(resource.dns_nameservers) != sorted(self._settings.dns):
                change = partial(cloud.network.update_subnet, resource.id, dns_nameservers=self._settings.dns)
                cloud.call("set the name servers", change)
            case Kind.ROUTER:
                cloud.call("attach the subnet to the router", partial(self._attach_subnet, resource))
            case Kind.FLOATING_IP if resource.port_id != self._jump_port_id:
                change = partial(cloud.network.update_ip, resource.id, port_id=self._jump_port_id)
                cloud.call("attach the floating IP", change)
            case Kind.SERVER if resource.status == "SHUTOFF":
                cloud.call(f"start {part}", partial(self._start, resource.id))

    def _attach_subnet(self, router: Any) -> None:
        subnet_id = self._made[SUBNET].id
        if subnet_id not in attached_subnets(self._cloud, router):
            self._cloud.network.add_interface_to_router(router, subnet=subnet_id)

    def _start(self, server_id: str) -> None:
        server = self._cloud.compute.get_server(server_id)
        if server.status == "SHUTOFF" and server.task_state is None:
            self._cloud.compute.start_server(server)

    @property
    def _network_id(self) -> str:
        return (self._made[NETWORK] if self._settings.network is None else self._blueprint.choices.network).id

    @property
    def _external_id(self) -> str:
        return self._blueprint.choices.external_network.id

    @property
    def _jump_port_id(self) -> str:
        return self._made[Part(Kind.PORT, JUMP_HOST)].id
