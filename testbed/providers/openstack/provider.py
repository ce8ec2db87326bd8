"""The provider: check, then bring the project in line with the scenario, or empty it again."""

import re
import threading
from dataclasses import replace
from functools import cached_property
from typing import Any

from optimizer.inputs.errors import InputError
from testbed.errors import Failure
from testbed.progress import say, step, warn
from testbed.providers.base import FoundDeployment, Ledger, Provider
from testbed.providers.openstack import messages
from testbed.providers.openstack.addresses import hosts_of
from testbed.providers.openstack.api.cloud import Cloud
from testbed.providers.openstack.api.credentials import load_credentials
from testbed.providers.openstack.api.kinds import Kind, Part
from testbed.providers.openstack.api.servers import Progress
from testbed.providers.openstack.blueprint import Blueprint, Changes, defaults_of
from testbed.providers.openstack.builder import Builder, KeyRefused
from testbed.providers.openstack.choices.lookup import look_up
from testbed.providers.openstack.choices.networks import network_warnings
from testbed.providers.openstack.login_key import LoginKey
from testbed.providers.openstack.messages import actions
from testbed.providers.openstack.ownership import (
    CloudRecord,
    Owned,
    Ownership,
    deployments_in,
    is_in_project,
    survey,
)
from testbed.providers.openstack.quota import check_quotas
from testbed.providers.openstack.teardown import remove
from testbed.scenario.openstack import TAG_PATTERN, OpenStackSettings
from testbed.transport.host import Host, role_of

_FIXED_ONCE_MADE = ("network", "subnet_range", "external_network", "make_ports", "security_group")


class OpenStackProvider(Provider[OpenStackSettings]):
    def __init__(self, settings: OpenStackSettings, state: Ledger) -> None:
        super().__init__(settings, state)
        self.ssh_wait_s = settings.boot_timeout_s
        self._record = CloudRecord(state, settings.tag)
        self._key = LoginKey(state.folder)
        self._discarded: frozenset[str] = frozenset()
        self._diagnosing = threading.Lock()
        self._cloud_trouble: str | None = None

    @cached_property
    def _cloud(self) -> Cloud:
        cloud = Cloud(load_credentials(self.settings, self._record.cloud_entry))
        self._record.check_project(cloud)
        return cloud

    def describe(self, names: list[str]) -> list[str]:
        return actions(*self._check(names))

    def create(self, names: list[str]) -> list[Host]:
        if self._record.begun and not self._key.path.exists():
            warn(f"the deployment's SSH key, {self._key.path}, is gone. Its VMs must all be made anew.")
        self._key.make()
        with step("Checking the OpenStack project"):
            blueprint, changes = self._check(names)
        self._record.begin(self._cloud, blueprint.choices.defaults)
        with step(f"Providing {len(names)} VMs") as progress:
            remove(self._cloud, changes.remove, progress)
            try:
                made, hosts = self._build(blueprint, changes, progress)
            except Failure as failure:
                raise Failure(f"{failure} {self._undo(changes, progress)}") from None
            if changes.make:
                self._remove_all_but(made, progress)  # a request that timed out can land after its retry
            else:
                self._record.keep_only(Owned(*each) for each in made.items())
        self._record.update(size=blueprint.size)
        self._discarded = frozenset()
        return hosts

    def destroy(self) -> None:
        self._empty(self._record.claim, "testbed destroy")
        self._record.keep_only([])

    def destroy_tagged(self, tag: str) -> bool:
        if not re.fullmatch(TAG_PATTERN, tag):
            raise InputError(f"--tag {tag!r} is not a deployment's tag. `testbed list` shows them.")
        if tag not in (each.tag for each in self.deployments()):
            return False
        self._empty(Ownership(tag, {}), f"testbed destroy --tag {tag}")
        return True

    def deployments(self) -> list[FoundDeployment]:
        return deployments_in(self._cloud)

    def sees(self, resources: dict[str, Any]) -> bool:
        return "project_id" in resources and is_in_project(resources, self._cloud)

    def others(self) -> list[str]:
        return [each.tag for each in self.deployments() if each.tag != self._record.tag]

    def discard(self, name: str) -> None:
        self._discarded |= {name}

    def diagnose(self, host: Host) -> str:
        with self._diagnosing:  # hosts fail together, and one try at a cloud that does not answer is enough
            if self._cloud_trouble is None:
                try:
                    return messages.diagnose(self._cloud, host)
                except (InputError, Failure) as error:
                    self._cloud_trouble = f"The cloud could not be asked about it: {error}"
            return f"{self._cloud_trouble}\n{messages.replacing(host)}"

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

    def reminder(self) -> str | None:
        return messages.age_and_size(self._record, self._key.path)

    def notes(self) -> list[str]:
        return [*filter(None, [self.reminder()]), *messages.listing_commands(self._record)]

    def _check(self, names: list[str]) -> tuple[Blueprint, Changes]:
        cloud, settings, tag = self._cloud, self.settings, self._record.tag
        cloud.check_release()
        owned = survey(cloud, self._record.claim).owned
        if owned and not self._record.begun:
            raise InputError(
                f"The project holds {len(owned)} resources tagged {tag}, but their record and key are not "
                f"here. Run `testbed destroy --tag {tag}` to delete them, or set another provider.tag to "
                "leave them be."
            )
        earlier = self._record.get("defaults") or defaults_of(settings, owned)
        choices = look_up(cloud, settings, set(map(role_of, names)), self.state.scenario_path, earlier)
        blueprint = Blueprint(tag, settings, choices, names, self._key.public(), self._discarded)
        blueprint.check_lent_ip(owned)
        changes = blueprint.changes_from(owned)
        check_quotas(cloud, blueprint, changes)
        for warning in network_warnings(cloud, settings, choices.network):
            warn(warning)
        return blueprint, changes

    def _build(
        self, blueprint: Blueprint, changes: Changes, progress: Progress
    ) -> tuple[dict[Part, Any], list[Host]]:
        builder = Builder(self._cloud, self._record, blueprint, changes.keep)
        try:
            made = builder.build(progress)
        except KeyRefused:
            if self._key.is_rsa or any(part.kind is Kind.SERVER for part in changes.keep):
                raise
            say("The cloud refuses an ed25519 key, so an RSA key is made.")
            self._key.change_to_rsa()
            return self._build(replace(blueprint, public_key=self._key.public()), changes, progress)
        return made, hosts_of(blueprint, made, builder.ports, self._key.path)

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
        owned = survey(self._cloud, self._record.claim).owned
        remove(self._cloud, [each for each in owned if each.resource.id not in spared], progress)
        self._record.keep_only(Owned(*each) for each in kept.items())

    def _empty(self, claim: Ownership, command: str) -> None:
        with step(f"Deleting the OpenStack resources of {claim.tag}") as progress:
            try:
                owned, merely_tagged = survey(self._cloud, claim)
                if left := ", ".join(merely_tagged):
                    warn(f"these have the tag, but testbed did not make them and leaves them: {left}")
                remove(self._cloud, owned, progress)
            except Failure as failure:
                raise Failure(f"{failure}\nRun `{command}` again once that is put right.") from None
