"""What a deployment owns: its record on disk, and the resources in the cloud that are provably its own."""

import threading
from collections.abc import Iterable
from typing import Any, NamedTuple

from optimizer.inputs.errors import InputError
from testbed.providers.base import Ledger
from testbed.providers.openstack.api.cloud import Cloud, in_parallel
from testbed.providers.openstack.api.kinds import Kind, Part, list_all, marked_name


class Owned(NamedTuple):
    part: Part
    resource: Any


class CloudRecord:
    """The deployment's tag and project, and each part's id, which is null while the part is being made."""

    def __init__(self, state: Ledger, tag: str | None) -> None:
        self._state = state
        self._lock = threading.Lock()
        self.tag: str = state.resources.get("tag") or tag or f"testbed-{state.id}"

    @property
    def begun(self) -> bool:
        return "tag" in self._state.resources

    @property
    def cloud_entry(self) -> str | None:
        return self._state.resources.get("cloud")

    @property
    def cloud_options(self) -> list[str]:
        """What points the `openstack` command at the same place."""
        options = {"--os-cloud": "cloud", "--os-region-name": "region"}
        known = self._state.resources
        return [word for option, key in options.items() if known.get(key) for word in (option, known[key])]

    def check_project(self, cloud: Cloud) -> None:
        """Elsewhere nothing would be found, and `destroy` would forget VMs that are still running."""
        known = self._state.resources
        if not self.begun:
            return
        other_region = known["region"] and cloud.region and known["region"] != cloud.region
        if known["project_id"] != cloud.project_id or other_region:
            raise InputError(
                f"This deployment is in project {known['project_id']} (region {known['region']}), but the "
                f"credentials are for project {cloud.project_id} (region {cloud.region}). "
                "Use the credentials that it was made with."
            )

    def begin(self, cloud: Cloud) -> None:
        self._state.resources.setdefault("parts", {})
        self._state.resources.update(
            tag=self.tag, cloud=cloud.entry, region=cloud.region, project_id=cloud.project_id
        )
        self._state.save()

    def note(self, part: Part, resource_id: str | None) -> None:
        with self._lock:
            self._state.resources["parts"].setdefault(part.kind.value, {})[part.name] = resource_id
            self._state.save()

    def keep_only(self, kept: Iterable[Owned]) -> None:
        parts: dict[str, dict[str, str]] = {}
        for part, resource in kept:
            parts.setdefault(part.kind.value, {})[part.name] = resource.id
        if parts:
            self._state.resources["parts"] = parts
        else:
            self._state.resources.clear()
        self._state.save()

    def name_of(self, kind: Kind, resource_id: str) -> str | None:
        ids = self._state.resources.get("parts", {}).get(kind.value, {})
        return next((name for name, known in list(ids.items()) if known == resource_id), None)


def find_owned(cloud: Cloud, record: CloudRecord, kind: Kind) -> list[Owned]:
    """A resource is ours by recorded id, by mark or by tag. Its name proves nothing."""
    found = []
    for resource in list_all(cloud, kind):
        name = record.name_of(kind, resource.id) or marked_name(kind, resource, record.tag)
        if name is None and kind.takes_tags and record.tag in (resource.tags or ()):
            name = resource.id
        if name is not None:
            found.append(Owned(Part(kind, name), resource))
    return found


def survey(cloud: Cloud, record: CloudRecord) -> list[Owned]:
    by_kind = in_parallel(lambda kind: find_owned(cloud, record, kind), Kind)
    return [owned for found in by_kind for owned in found]
