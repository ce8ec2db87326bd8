"""Turning the names in the scenario into the cloud's image, flavors and networks, without guessing."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from optimizer.inputs.errors import InputError, suggestion
from testbed.providers.openstack.api.cloud import Cloud
from testbed.providers.openstack.choices import networks
from testbed.providers.openstack.choices.naming import the_one
from testbed.providers.openstack.choices.user_data import read_user_data
from testbed.scenario.openstack import OpenStackSettings

_DEFAULT_VCPUS, _DEFAULT_RAM_MB, _DEFAULT_DISK_GB = 1, 2000, 20
_LOGINS = ("ubuntu", "debian")
_UUID = re.compile(r"[0-9a-f-]{36}")


@dataclass(frozen=True)
class Choices:
    image: Any
    ssh_user: str
    flavors: dict[str, Any]  # by role
    volume_gb: int  # for flavors with no disk
    user_data: bytes | None  # None where the scenario names none, like the next three
    network: Any
    external_network: Any
    lent_ip: Any
    defaults: dict[str, str]  # what the scenario left open and this look settled, for the next one


def look_up(
    cloud: Cloud,
    settings: OpenStackSettings,
    roles: Iterable[str],
    scenario_path: Path,
    earlier: dict[str, str],
) -> Choices:
    """`earlier` is the `defaults` of the last deploy, which hold for as long as `image` is the same."""
    user_data = read_user_data(settings.user_data, scenario_path)
    defaults = dict(earlier) if earlier.get("image") == settings.image else {"image": settings.image}
    image = _image(cloud, settings.image, defaults.get("image_id"))
    defaults["image_id"] = image.id
    offered = cloud.listing("flavors", cloud.compute.flavors)
    flavors = {role: _flavor(offered, settings, role, image, defaults) for role in roles}
    _check_zone(cloud, settings.availability_zone)
    if not settings.ssh_user and "login" not in defaults:
        defaults["login"] = _usual_login(image)
    return Choices(
        image=image,
        ssh_user=settings.ssh_user or defaults["login"],
        flavors=flavors,
        volume_gb=max(settings.volume_gb, image.min_disk or 0),
        user_data=user_data,
        network=networks.named_network(cloud, settings),
        external_network=networks.external_network(cloud, settings),
        lent_ip=networks.lent_floating_ip(cloud, settings),
        defaults=defaults,
    )


def _image(cloud: Cloud, wanted: str, earlier_id: str | None) -> Any:
    """A VM that is added later gets the image of the others, for as long as the cloud keeps it."""
    images = cloud.service("image")
    earlier = cloud.fetch(f"image {wanted}", lambda: images.get_image(earlier_id)) if earlier_id else None
    if earlier is not None and earlier.status == "active":
        return earlier
    offered = cloud.listing("images", images.images)
    if _UUID.fullmatch(wanted):  # hidden and community images are in no listing
        unlisted = cloud.fetch(f"image {wanted}", lambda: images.get_image(wanted))
        offered = [unlisted] if unlisted else offered
    image = the_one("image", wanted, "image", offered)
    if image.status != "active":
        raise InputError(f"provider.image: {wanted!r} is {image.status}, not active. Choose another image.")
    return image


def _usual_login(image: Any) -> str:
    about = f"{image.os_distro} {image.name}".lower()
    usual = "cc" if (image.name or "").startswith("CC-") else None  # Chameleon's images
    login = image.os_admin_user or usual or next((each for each in _LOGINS if each in about), None)
    if login is None:
        raise InputError(
            f"Set provider.ssh_user: image {image.name!r} does not say which user it logs in as."
        )
    return login


def _flavor(
    offered: list[Any], settings: OpenStackSettings, role: str, image: Any, defaults: dict[str, str]
) -> Any:
    own = getattr(settings.flavors, role)
    key, wanted = (f"flavors.{role}", own) if own else ("flavor", settings.flavor)
    if wanted is None:
        if "flavor" not in defaults:
            defaults["flavor"] = _default_flavor([each for each in offered if _holds(each, image)]).name
        return _recorded_flavor(offered, defaults["flavor"])
    flavor = the_one(key, wanted, "flavor", offered)
    if not _holds(flavor, image):
        raise InputError(
            f"provider.{key}: {wanted!r} has {flavor.ram} MB and a {flavor.disk} GB disk, but image "
            f"{image.name!r} needs {image.min_ram} MB and {image.min_disk} GB. Choose a larger flavor."
        )
    return flavor


def _recorded_flavor(offered: list[Any], name: str) -> Any:
    for flavor in offered:
        if flavor.name == name:
            return flavor
    raise InputError(
        f"The VMs were given flavor {name!r} by default, and the cloud no longer offers it. "
        "Set provider.flavor to another, and `testbed deploy` will make them all anew with that."
    )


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
