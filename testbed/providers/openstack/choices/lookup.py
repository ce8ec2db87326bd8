"""Turning the names in the scenario into the cloud's image, flavors and networks, without guessing."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from optimizer.inputs.errors import InputError, suggestion
from testbed.providers.openstack.api.cloud import Cloud
from testbed.scenario.openstack import OpenStackSettings

_DEFAULT_VCPUS, _DEFAULT_RAM_MB, _DEFAULT_DISK_GB = 1, 2000, 20
_LOGINS = ("ubuntu", "debian")
_MOST_SUGGESTED = 30
_UUID = re.compile(r"[0-9a-f-]{36}")


@dataclass(frozen=True)
class Choices:
    image: Any
    ssh_user: str
    flavors: dict[str, Any]  # by role
    volume_gb: int  # for flavors with no disk
    network: Any  # None where the scenario names none, like the next
    external_network: Any


def look_up(cloud: Cloud, settings: OpenStackSettings, roles: Iterable[str]) -> Choices:
    image = _image(cloud, settings.image)
    offered = cloud.listing("flavors", cloud.compute.flavors)
    flavors = {role: _flavor(offered, settings, role, image) for role in roles}
    _check_zone(cloud, settings.availability_zone)
    return Choices(
        image=image,
        ssh_user=settings.ssh_user or _usual_login(image),
        flavors=flavors,
        volume_gb=max(settings.volume_gb, image.min_disk or 0),
        network=_network(cloud, settings.network) if settings.network else None,
        external_network=_external(cloud, settings.external_network) if settings.external_network else None,
    )


def _only(key: str, wanted: str, what: str, offered: list[Any]) -> Any:
    matches = [each for each in offered if each.id == wanted] or [e for e in offered if e.name == wanted]
    if len(matches) == 1:
        return matches[0]
    if matches:
        ids = ", ".join(sorted(each.id for each in matches))
        raise InputError(
            f"provider.{key}: {len(matches)} {what}s are named {wanted!r}. Give one's id: {ids}."
        )
    names = sorted({each.name for each in offered if each.name})
    advice = suggestion(wanted, names) if names else "The project has none."
    if len(names) > _MOST_SUGGESTED and advice.startswith("Choose"):
        advice = f"`openstack {what.split()[-1]} list` shows them."
    raise InputError(f"provider.{key}: there is no {what} {wanted!r}. {advice}")


def _image(cloud: Cloud, wanted: str) -> Any:
    images = cloud.service("image")
    offered = cloud.listing("images", images.images)
    if _UUID.fullmatch(wanted):  # hidden and community images are in no listing
        unlisted = cloud.fetch(f"image {wanted}", lambda: images.get_image(wanted))
        offered = [unlisted] if unlisted else offered
    image = _only("image", wanted, "image", offered)
    if image.status != "active":
        raise InputError(f"provider.image: {wanted!r} is {image.status}, not active. Choose another image.")
    return image


def _usual_login(image: Any) -> str:
    about = f"{image.os_distro} {image.name}".lower()
    login = image.os_admin_user or next((each for each in _LOGINS if each in about), None)
    if login is None:
        raise InputError(
            f"Set provider.ssh_user: image {image.name!r} does not say which user it logs in as."
        )
    return login


def _flavor(offered: list[Any], settings: OpenStackSettings, role: str, image: Any) -> Any:
    own = getattr(settings.flavors, role)
    key, wanted = (f"flavors.{role}", own) if own else ("flavor", settings.flavor)
    if wanted is None:
        return _default_flavor([each for each in offered if _holds(each, image)])
    flavor = _only(key, wanted, "flavor", offered)
    if not _holds(flavor, image):
        raise InputError(
            f"provider.{key}: {wanted!r} has {flavor.ram} MB and a {flavor.disk} GB disk, but image "
            f"{image.name!r} needs {image.min_ram} MB and {image.min_disk} GB. Choose a larger flavor."
        )
    return flavor


def _holds(flavor: Any, image: Any) -> bool:
    return flavor.ram >= (image.min_ram or 0) and (flavor.disk == 0 or flavor.disk >= (image.min_disk or 0))


def _default_flavor(offered: list[Any]) -> Any:
    """The smallest that is enough. One with no disk boots from a volume, and is the last resort."""
    enough = [
        each
        for each in offered
        if each.vcpus >= _DEFAULT_VCPUS
        and each.ram >= _DEFAULT_RAM_MB
        and not 0 < each.disk < _DEFAULT_DISK_GB
    ]
    if not enough:
        raise InputError("No flavor has 1 vCPU, 2 GB of memory and 20 GB of disk. Set provider.flavor.")
    return min(enough, key=lambda each: (each.disk == 0, each.vcpus, each.ram, each.disk, each.name))


def _check_zone(cloud: Cloud, wanted: str | None) -> None:
    if wanted is None:
        return
    zones = cloud.listing("availability zones", cloud.compute.availability_zones)
    names = [zone.name for zone in zones if zone.state["available"]]
    if wanted not in names:
        raise InputError(
            f"provider.availability_zone: {wanted!r} is not on offer. {suggestion(wanted, names)}"
        )


def _network(cloud: Cloud, wanted: str) -> Any:
    network = _only("network", wanted, "network", cloud.listing("networks", cloud.network.networks))
    if not network.subnet_ids:
        raise InputError(f"provider.network: {wanted!r} has no subnet. Give it one, or omit the key.")
    if network.is_port_security_enabled is False:
        raise InputError(
            f"provider.network: {wanted!r} has port security off, so no security group could close the "
            "hosts' ports. Choose another network, or omit the key."
        )
    return network


def _external(cloud: Cloud, wanted: str) -> Any:
    offered = cloud.listing("external networks", cloud.network.networks, is_router_external=True)
    return _only("external_network", wanted, "external network", offered)
