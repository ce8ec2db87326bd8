"""Making the missing parts of a deployment, and finishing those that a crash left half-made."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from testbed.errors import Failure
from testbed.providers.openstack.api.cloud import Cloud, CloudError, in_parallel
from testbed.providers.openstack.api.kinds import Kind, Mark, Part, attached_subnets
from testbed.providers.openstack.api.servers import Progress, await_active
from testbed.providers.openstack.blueprint import (
    FLOATING_IP,
    NETWORK,
    SECURITY_GROUP,
    SUBNET,
    Blueprint,
)
from testbed.providers.openstack.ownership import CloudRecord, find_owned
from testbed.providers.openstack.quota import WAYS_ROUND

_SSH_PORT = 22
_ANYWHERE = "0.0.0.0/0"


class Rule(NamedTuple):
    direction: str
    ethertype: str = "IPv4"
    protocol: str | None = None
    port_range_min: int | None = None
    port_range_max: int | None = None
    remote_ip_prefix: str | None = None
    remote_group_id: str | None = None


def set_rules(cloud: Cloud, group: Any, ssh_from: list[str]) -> None:
    wanted = {
        Rule("egress", remote_ip_prefix=_ANYWHERE),
        Rule("ingress", remote_group_id=group.id),
        *(Rule("ingress", "IPv4", "tcp", _SSH_PORT, _SSH_PORT, source) for source in ssh_from),
    }

    def bring_in_line() -> None:
        listed = cloud.network.get_security_group(group.id).security_group_rules
        present = {_as_rule(each): each["id"] for each in listed}
        for rule in present.keys() - wanted:
            if rule.direction == "ingress":
                cloud.network.delete_security_group_rule(present[rule])
        for rule in wanted - present.keys():
            fields = {key: value for key, value in rule._asdict().items() if value is not None}
            cloud.network.create_security_group_rule(security_group_id=group.id, **fields)

    cloud.call("set the security group's rules", bring_in_line)


def _as_rule(listed: dict[str, Any]) -> Rule:
    rule = Rule(*(listed[field] for field in Rule._fields))
    return (
        rule if rule.remote_ip_prefix or rule.remote_group_id else rule._replace(remote_ip_prefix=_ANYWHERE)
    )


_NO_SUCH_CALL = (403, 404, 405, 501)
_NO_ROUTER = "Join the network to the external one with a router, or set provider.floating_ip = false."


class KeyRefused(Failure):
    """The cloud does not take a public key of this type."""


class Builder:
    def __init__(
        self, cloud: Cloud, record: CloudRecord, blueprint: Blueprint, kept: dict[Part, Any]
    ) -> None:
        self._cloud = cloud
        self._record = record
        self._blueprint = blueprint
        self._settings = blueprint.settings
        self._made = dict(kept)
        self.ports: dict[str, Any] = {}  # by host, with their addresses once `build` is done

    def build(self, progress: Progress) -> dict[Part, Any]:
        """The resource for every part, once all VMs are up."""
        for kind in Kind:
            if kind is not Kind.FLOATING_IP or self._may_float():
                progress(f"making {kind.value}s")
                in_parallel(self._provide, [part for part in self._blueprint.parts if part.kind is kind])
        hosts = self._blueprint.hosts
        has_floated = self._may_float()
        servers = {host: self._made[Part(Kind.SERVER, host)] for host in hosts}
        await_active(self._cloud, servers, self._settings.boot_timeout_s, progress)
        in_parallel(self._read_port, [host for host in hosts if not self._has_address(host)])
        self._return_lent_ip()
        if FLOATING_IP in self._blueprint.parts and not has_floated:
            self._provide(FLOATING_IP)
        if (lent := self._blueprint.choices.lent_ip) is not None:
            self._record.update(lent_ip=lent.id)
            self._attach(lent)
        return self._made

    def _may_float(self) -> bool:
        """On a routed network a port gets its address only at boot. Or it may still hold the user's."""
        return self._has_address(self._blueprint.jump_host) and not self._record.get("lent_ip")

    def _has_address(self, host: str) -> bool:
        return host in self.ports and any(":" not in ip["ip_address"] for ip in self.ports[host].fixed_ips)

    def _read_port(self, host: str) -> None:
        server = self._made[Part(Kind.SERVER, host)]
        ports = self._cloud.listing("ports", self._cloud.network.ports, device_id=server.id)
        if not ports:
            raise Failure(f"VM {host} has no port. `testbed deploy --replace {host}` makes it anew.")
        self.ports[host] = min(ports, key=lambda port: (not port.fixed_ips, port.created_at or "", port.id))

    def _provide(self, part: Part) -> None:
        if part not in self._made:
            self._record.note(part, None)
            self._made[part] = self._create(part)
            self._record.note(part, self._made[part].id)
        if part.kind is Kind.PORT:
            self.ports[part.name] = self._made[part]
        self._finish(part, self._made[part])

    def _create(self, part: Part) -> Any:
        try:
            return self._cloud.create(str(part), self._request(part), partial(self._find, part))
        except CloudError as error:
            if part.kind is Kind.KEY_PAIR and error.status == 400:
                raise KeyRefused(str(error)) from None
            if part.kind is Kind.FLOATING_IP and error.status == 404:
                raise Failure(f"{error}. {_NO_ROUTER}") from None
            is_over_quota = "Quota exceeded" in str(error) and part.kind is not Kind.PORT
            if part.kind in WAYS_ROUND and (error.status in _NO_SUCH_CALL or is_over_quota):
                raise Failure(f"{error}. {WAYS_ROUND[part.kind]}") from None
            raise

    def _find(self, part: Part) -> Any | None:
        found = find_owned(self._cloud, self._record.claim, part.kind).owned
        return next((each.resource for each in found if each.part == part), None)

    def _request(self, part: Part) -> Callable[[], Any]:
        compute, network, blueprint = self._cloud.compute, self._cloud.network, self._blueprint
        marked = str(Mark(blueprint.tag, part.name))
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
                group = self._made.get(SECURITY_GROUP)
                guarded = {"security_group_ids": [group.id]} if group else {}
                return partial(network.create_port, network_id=self._network_id, **guarded, **label)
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
        cloud = self._cloud
        if part.kind.takes_tags and part.kind is not Kind.SERVER:
            self._tag(part, resource)
        match part.kind:
            case Kind.SECURITY_GROUP:
                set_rules(cloud, resource, self._settings.ssh_from)
            case Kind.SUBNET if sorted(resource.dns_nameservers) != sorted(self._settings.dns):
                change = partial(cloud.network.update_subnet, resource.id, dns_nameservers=self._settings.dns)
                cloud.call("set the name servers", change)
            case Kind.ROUTER:
                cloud.call("attach the subnet to the router", partial(self._attach_subnet, resource))
            case Kind.FLOATING_IP:
                self._attach(resource)
            case Kind.SERVER if resource.status == "SHUTOFF":
                cloud.call(f"start {part}", partial(self._start, resource.id))

    def _tag(self, part: Part, resource: Any) -> None:
        """Only so that the user can list by tag. It is the mark that makes a resource ours."""
        tag, tags = self._blueprint.tag, resource.tags or []
        if tag in tags or part.kind.value in self._record.untagged:
            return
        try:
            self._cloud.call(f"tag {part}", partial(self._cloud.network.set_tags, resource, [*tags, tag]))
        except CloudError as error:
            if error.status not in _NO_SUCH_CALL:
                raise
            self._record.update(untagged=sorted({*self._record.untagged, part.kind.value}))

    def _attach(self, floating_ip: Any) -> None:
        if floating_ip.port_id != self._jump_port_id:
            change = partial(self._cloud.network.update_ip, floating_ip.id, port_id=self._jump_port_id)
            self._cloud.call("attach the floating IP", change)

    def _return_lent_ip(self) -> None:
        """Detach the user's address once the scenario no longer names it. A port can have only one."""
        earlier_id, lent = self._record.get("lent_ip"), self._blueprint.choices.lent_ip
        if earlier_id is None or (lent is not None and lent.id == earlier_id):
            return
        network = self._cloud.network
        earlier = self._cloud.fetch("the floating IP", partial(network.get_ip, earlier_id))
        if earlier is not None and earlier.port_id in {port.id for port in self.ports.values()}:
            self._cloud.call("detach the floating IP", partial(network.update_ip, earlier_id, port_id=None))
        self._record.update(lent_ip=None)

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
        return self.ports[self._blueprint.jump_host].id
