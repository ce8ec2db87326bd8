"""The parts that a scenario needs, and the changes that lead there from what the cloud holds."""

import base64
import hashlib
import json
from dataclasses import dataclass
from typing import Any

from optimizer.inputs.errors import InputError
from testbed.providers.openstack.api.kinds import Kind, Part
from testbed.providers.openstack.choices.lookup import Choices
from testbed.providers.openstack.ownership import Owned
from testbed.scenario.openstack import OpenStackSettings
from testbed.transport.host import role_of

KEY_PAIR = Part(Kind.KEY_PAIR, "key")
SECURITY_GROUP = Part(Kind.SECURITY_GROUP, "hosts")
NETWORK = Part(Kind.NETWORK, "network")
SUBNET = Part(Kind.SUBNET, "subnet")
ROUTER = Part(Kind.ROUTER, "router")
FLOATING_IP = Part(Kind.FLOATING_IP, "ssh")

_RECIPE_KEY = "testbed_recipe"
_POLICIES = {"prefer": "soft-anti-affinity", "require": "anti-affinity"}


@dataclass(frozen=True)
class Changes:
    keep: dict[Part, Any]
    remove: list[Owned]
    make: list[Part]


@dataclass(frozen=True)
class Blueprint:
    tag: str
    settings: OpenStackSettings
    choices: Choices
    hosts: list[str]
    public_key: str  # its type and data. Empty in a dry run before the first deploy
    discarded: frozenset[str] = frozenset()  # hosts whose VMs go, whatever their state

    @property
    def parts(self) -> list[Part]:
        own_network = self.settings.network is None
        shared = [
            KEY_PAIR,
            self.server_group,
            SECURITY_GROUP if self.settings.security_group else None,
            *([NETWORK, SUBNET] if own_network else []),
            ROUTER if own_network and self.settings.external_network else None,
        ]
        return [
            *(part for part in shared if part),
            *(Part(Kind.PORT, host) for host in self.hosts if self.settings.make_ports),
            *([FLOATING_IP] if self.settings.wants_floating_ip else []),
            *(Part(Kind.SERVER, host) for host in self.hosts),
        ]

    @property
    def jump_host(self) -> str:
        """It has the floating IP, and the others are reached through it."""
        return "edge-0" if "edge-0" in self.hosts else self.hosts[0]

    @property
    def server_group(self) -> Part | None:
        """Named after its policy, which cannot be changed afterwards."""
        policy = _POLICIES.get(self.settings.spread_caches)
        return Part(Kind.SERVER_GROUP, policy) if policy else None

    @property
    def key_name(self) -> str:
        """Key pairs may not share a name, so this one is a name that nobody else has."""
        return f"{self.tag}-key-{_digest(self.public_key)}"

    @property
    def size(self) -> dict[str, int]:
        flavors = [self.flavor(host) for host in self.hosts]
        vcpus, ram_mb = sum(each.vcpus for each in flavors), sum(each.ram for each in flavors)
        return {"vms": len(flavors), "vcpus": vcpus, "ram_mb": ram_mb}

    def flavor(self, host: str) -> Any:
        return self.choices.flavors[role_of(host)]

    def boots_from_volume(self, host: str) -> bool:
        return self.flavor(host).disk == 0

    def is_spread(self, host: str) -> bool:
        return self.server_group is not None and role_of(host) == "cache"

    def server_request(self, host: str, made: dict[Part, Any]) -> dict[str, Any]:
        request: dict[str, Any] = {
            "flavor_id": self.flavor(host).id,
            "key_name": self.key_name,
            "tags": [self.tag],
            "metadata": self.settings.metadata
            | {"testbed_role": role_of(host), _RECIPE_KEY: self._recipe(host)},
        }
        if self.settings.make_ports:
            request["networks"] = [{"port": made[Part(Kind.PORT, host)].id}]
        else:
            request["networks"] = [{"uuid": self.choices.network.id}]
            if self.settings.security_group:
                request["security_groups"] = [{"name": made[SECURITY_GROUP].id}]
        if self.choices.user_data:
            request["user_data"] = base64.b64encode(self.choices.user_data).decode()
        if self.boots_from_volume(host):
            request["block_device_mapping"] = [self._boot_volume()]
        else:
            request["image_id"] = self.choices.image.id
        if self.settings.availability_zone:
            request["availability_zone"] = self.settings.availability_zone
        spreading = (
            {"group": made[self.server_group].id} if self.server_group and self.is_spread(host) else {}
        )
        if hints := self.settings.scheduler_hints | spreading:
            request["scheduler_hints"] = hints
        if self.settings.network is None and self.settings.external_network is None:
            request["config_drive"] = True  # with no router, the key may have no other way in
        return request

    def _boot_volume(self) -> dict[str, Any]:
        return {
            "boot_index": 0,
            "source_type": "image",
            "uuid": self.choices.image.id,
            "destination_type": "volume",
            "volume_size": self.choices.volume_gb,
            "delete_on_termination": True,
        }

    def _recipe(self, host: str) -> str:
        """From the scenario's words, not ids: a newer image under the same name replaces no VM."""
        settings = self.settings
        at_boot = [settings.scheduler_hints, settings.metadata, (self.choices.user_data or b"").hex()]
        return _digest(
            [
                settings.image,
                self.flavor(host).name,
                settings.availability_zone,
                settings.volume_gb if self.boots_from_volume(host) else None,
                settings.spread_caches if self.is_spread(host) else None,
                self.key_name,
                *(at_boot if any(at_boot) else []),  # left out, the digest is what release 0.1.0 gave its VMs
            ]
        )

    def check_lent_ip(self, owned: list[Owned]) -> None:
        """Neutron would move it from whatever of the user's it leads to now."""
        lent = self.choices.lent_ip
        if lent is None or not lent.port_id:
            return
        ours = {resource.id for _, resource in owned}
        if lent.port_id not in ours and (lent.port_details or {}).get("device_id") not in ours:
            raise InputError(
                f"provider.floating_ip: {lent.floating_ip_address} is in use, for {lent.fixed_ip_address} "
                f"(port {lent.port_id}). Detach it there first, or name another."
            )

    def changes_from(self, owned: list[Owned]) -> Changes:
        """`owned` lists ports before servers. Of two resources for one part, the first sound one stays."""
        wanted = self.parts
        keep: dict[Part, Any] = {}
        remove = []
        for part, resource in owned:
            if part in wanted and part not in keep and self._is_sound(part, resource, keep):
                keep[part] = resource
            else:
                remove.append(Owned(part, resource))
        return Changes(keep, remove, [part for part in wanted if part not in keep])

    def _is_sound(self, part: Part, resource: Any, kept: dict[Part, Any]) -> bool:
        if part.kind is Kind.KEY_PAIR:
            return resource.name == self.key_name
        if part.kind is Kind.PORT:
            return self.settings.network is not None or _is_on(resource, kept.get(SUBNET))
        if part.kind is Kind.SUBNET:
            return NETWORK in kept and resource.network_id == kept[NETWORK].id
        if part.kind is not Kind.SERVER:
            return True
        port = kept.get(Part(Kind.PORT, part.name))
        has_port = port is not None and (port.device_id == resource.id or resource.status == "BUILD")
        return (
            (has_port or not self.settings.make_ports)
            and part.name not in self.discarded
            and resource.status != "ERROR"
            and resource.task_state != "deleting"
            and resource.metadata.get(_RECIPE_KEY) == self._recipe(part.name)
        )


def defaults_of(settings: OpenStackSettings, owned: list[Owned]) -> dict[str, str]:
    """Release 0.1.0 did not record the default flavor, but its VMs tell."""
    by_default = [role for role, own in settings.flavors if not (own or settings.flavor)]
    for part, server in owned:
        if part.kind is Kind.SERVER and role_of(part.name) in by_default:
            return {"image": settings.image, "flavor": server.flavor.original_name}
    return {}


def _is_on(port: Any, subnet: Any | None) -> bool:
    return subnet is not None and any(each["subnet_id"] == subnet.id for each in port.fixed_ips)


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:8]
