"""The provider: check, then bring the project in line with the scenario, or empty it again."""

import shlex
from dataclasses import replace
from functools import cached_property
from typing import Any

from optimizer.inputs.errors import InputError
from testbed.errors import Failure
from testbed.progress import step, warn
from testbed.providers.base import Ledger, Provider
from testbed.providers.keys import make_key
from testbed.providers.openstack.api.cloud import Cloud
from testbed.providers.openstack.api.credentials import load_credentials
from testbed.providers.openstack.api.kinds import Kind, Part
from testbed.providers.openstack.api.servers import Progress
from testbed.providers.openstack.blueprint import FLOATING_IP, JUMP_HOST, Blueprint, Changes
from testbed.providers.openstack.builder import Builder
from testbed.providers.openstack.choices.lookup import look_up
from testbed.providers.openstack.holdings import CloudRecord, Owned, survey
from testbed.providers.openstack.quota import check_quotas, needs
from testbed.providers.openstack.teardown import remove
from testbed.scenario.openstack import OpenStackSettings
from testbed.transport.host import Access, Host, role_of

_FIXED_ONCE_MADE = ("network", "subnet_range", "external_network")


class OpenStackProvider(Provider[OpenStackSettings]):
    def __init__(self, settings: OpenStackSettings, state: Ledger) -> None:
        super().__init__(settings, state)
        self.ssh_wait_s = settings.boot_timeout_s
        self._record = CloudRecord(state, settings.tag)
        self._key_file = state.folder / "id_ed25519"

    @cached_property
    def _cloud(self) -> Cloud:
        cloud = Cloud(load_credentials(self.settings, self._record.cloud_entry))
        self._record.check_project(cloud)
        return cloud

    def describe(self, names: list[str]) -> list[str]:
        public_key = make_key(self._key_file) if self._key_file.exists() else ""
        blueprint, changes = self._check(names, public_key)
        needed = ", ".join(f"{name} {amount}" for name, amount in needs(blueprint, changes).items())
        return [
            *(f"delete {owned.part}" for owned in changes.remove),
            *(f"make {part}{_details(blueprint, part)}" for part in changes.make),
            *(f"keep {part}" for part in changes.keep),
            f"tag: {blueprint.tag}",
            f"more quota needed: {needed or 'none'}",
        ]

    def create(self, names: list[str]) -> list[Host]:
        with step("Checking the OpenStack project"):
            blueprint, changes = self._check(names, make_key(self._key_file))
        self._record.begin(self._cloud)
        with step(f"Providing {len(names)} VMs") as progress:
            remove(self._cloud, changes.remove, progress)
            try:
                made = Builder(self._cloud, self._record, blueprint, changes.keep).build(progress)
                hosts = self._hosts(blueprint, made)
            except Failure as failure:
                raise Failure(f"{failure} {self._undo(changes, progress)}") from None
            if changes.make:
                self._remove_all_but(made, progress)  # a request that timed out can land after its retry
            else:
                self._record.keep_only(Owned(*each) for each in made.items())
        return hosts

    def destroy(self) -> None:
        with step(f"Deleting the OpenStack resources of {self._record.tag}") as progress:
            try:
                self._remove_all_but({}, progress)
            except Failure as failure:
                raise Failure(f"{failure}\nRun `testbed destroy` again once that is put right.") from None

    def check_change(self, previous: OpenStackSettings) -> None:
        if not self._record.begun:
            return
        # Now, before these settings replace the recorded ones that `destroy` would sign in with.
        self._record.check_project(self._cloud)
        changed = [key for key in _FIXED_ONCE_MADE if getattr(previous, key) != getattr(self.settings, key)]
        if self.settings.tag not in (None, self._record.tag):
            changed.append("tag")
        if changed:
            raise InputError(
                f"provider.{changed[0]} cannot change while deployed. Run `testbed destroy` first."
            )

    def notes(self) -> list[str]:
        tag, command = self._record.tag, shlex.join(["openstack", *self._record.cloud_options])
        untagged = {Kind.KEY_PAIR: f"| grep {tag}-key-", Kind.SERVER_GROUP: f"| grep {tag}:"}
        return [
            f"OpenStack tag: {tag}. To list its resources:",
            *(
                f"  {command} {kind.value} list {untagged.get(kind, f'--tags {tag}')}"
                for kind in reversed(Kind)
            ),
        ]

    def _check(self, names: list[str], public_key: str) -> tuple[Blueprint, Changes]:
        settings, tag = self.settings, self._record.tag
        choices = look_up(self._cloud, settings, set(map(role_of, names)))
        owned = survey(self._cloud, self._record)
        if owned and not self._record.begun:
            raise InputError(
                f"The project holds {len(owned)} resources tagged {tag}, but their record and key are not "
                "here. Run `testbed destroy` to delete them, or set another provider.tag to leave them be."
            )
        blueprint = Blueprint(tag, settings, choices, names, " ".join(public_key.split()[:2]))
        changes = blueprint.changes_from(owned)
        check_quotas(self._cloud, blueprint, changes)
        if not (settings.network or settings.external_network or settings.proxy_command):
            warn(
                "the VMs' network has no router, so this machine may not reach them. "
                "If so, set provider.external_network, provider.network or provider.proxy_command."
            )
        return blueprint, changes

    def _undo(self, changes: Changes, progress: Progress) -> str:
        """Delete what a failed `create` made, and say how that went."""
        try:
            self._remove_all_but(changes.keep, progress)
        except Failure:
            return (
                "Some resources remain: `testbed deploy` goes on from them, `testbed destroy` deletes them."
            )
        return "What this deploy had made was deleted."

    def _remove_all_but(self, kept: dict[Part, Any], progress: Progress) -> None:
        spared = {resource.id for resource in kept.values()}
        doomed = [owned for owned in survey(self._cloud, self._record) if owned.resource.id not in spared]
        remove(self._cloud, doomed, progress)
        self._record.keep_only(Owned(*each) for each in kept.items())

    def _hosts(self, blueprint: Blueprint, made: dict[Part, Any]) -> list[Host]:
        access = {
            name: Access(
                destination=_fixed_address(made[Part(Kind.PORT, name)]),
                user=blueprint.choices.ssh_user,
                key_file=str(self._key_file),
                machine_id=made[Part(Kind.SERVER, name)].id,
                proxy_command=self.settings.proxy_command,
            )
            for name in blueprint.hosts
        }
        addresses = {name: each.destination for name, each in access.items()}
        if FLOATING_IP in made:
            jump = replace(access[JUMP_HOST], destination=made[FLOATING_IP].floating_ip_address)
            access = {name: replace(each, proxy_command=None, jump=jump) for name, each in access.items()}
            access[JUMP_HOST] = jump
        return [Host(name, addresses[name], access[name]) for name in blueprint.hosts]


def _fixed_address(port: Any) -> str:
    for each in port.fixed_ips:
        if ":" not in each["ip_address"]:
            return each["ip_address"]
    raise Failure(f"Port {port.name} got no IPv4 address. Set provider.network to one with an IPv4 subnet.")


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
