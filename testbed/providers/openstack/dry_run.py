"""What `deploy --dry-run` says that it would do."""

from testbed.providers.openstack.api.kinds import Kind, Part
from testbed.providers.openstack.blueprint import JUMP_HOST, Blueprint, Changes
from testbed.providers.openstack.quota import needs


def actions(blueprint: Blueprint, changes: Changes) -> list[str]:
    choices = blueprint.choices
    needed = ", ".join(f"{name} {amount}" for name, amount in needs(blueprint, changes).items())
    lent = [] if choices.lent_ip is None else [choices.lent_ip.floating_ip_address]
    source = "" if blueprint.settings.ssh_user else " (going by the image; provider.ssh_user sets another)"
    return [
        *(f"delete {owned.part}" for owned in changes.remove),
        *(f"make {part}{_details(blueprint, part)}" for part in changes.make),
        *(f"keep {part}" for part in changes.keep),
        *(f"use floating ip {address} (on {JUMP_HOST}; `destroy` leaves it)" for address in lent),
        f"tag: {blueprint.tag}",
        f"more quota needed: {needed or 'none'}; login: {choices.ssh_user}{source}",
    ]


def _details(blueprint: Blueprint, part: Part) -> str:
    settings, choices = blueprint.settings, blueprint.choices
    match part.kind:
        case Kind.SECURITY_GROUP:
            return f" (SSH from {', '.join(settings.ssh_from)})"
        case Kind.SUBNET:
            return f" ({settings.subnet_range})"
        case Kind.ROUTER:
            return f" (to {choices.external_network.name})"
        case Kind.FLOATING_IP:
            return f" (from {choices.external_network.name}, on {JUMP_HOST})"
        case Kind.SERVER:
            volume = f", {choices.volume_gb} GB volume" if blueprint.boots_from_volume(part.name) else ""
            return f" (flavor {blueprint.flavor(part.name).name}, image {choices.image.name}{volume})"
    return ""
