"""What a deployment owns: its record on disk, and the resources in the cloud that are provably its own."""

import threading
import time
from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime, timezone
from functools import partial
from itertools import compress
from typing import Any, NamedTuple

from optimizer.inputs.errors import InputError
from testbed.errors import Failure
from testbed.providers.base import FoundDeployment, Ledger
from testbed.providers.openstack.api.cloud import Cloud, CloudError, in_parallel
from testbed.providers.openstack.api.kinds import Kind, Part, list_all, read_mark
from testbed.providers.openstack.api.servers import fetch_server


class Owned(NamedTuple):
    part: Part
    resource: Any


def is_in_project(resources: dict[str, Any], cloud: Cloud) -> bool:
    """Whether the deployment with this record is in the project and region that `cloud` is signed in to."""
    region = resources.get("region")
    other_region = region and cloud.region and region != cloud.region
    return resources["project_id"] == cloud.project_id and not other_region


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
    def untagged(self) -> list[str]:
        """The kinds on which this cloud takes no tags."""
        return self._state.resources.get("untagged", [])

    @property
    def cloud_options(self) -> list[str]:
        """What points the `openstack` command at the same place."""
        options = {"--os-cloud": "cloud", "--os-region-name": "region"}
        known = self._state.resources
        return [word for option, key in options.items() if known.get(key) for word in (option, known[key])]

    def check_project(self, cloud: Cloud) -> None:
        """Elsewhere nothing would be found, and `destroy` would forget VMs that are still running."""
        known = self._state.resources
        if self.begun and not is_in_project(known, cloud):
            raise InputError(
                f"This deployment is in project {known['project_id']} (region {known.get('region')}), but "
                f"the credentials are for project {cloud.project_id} (region {cloud.region}). "
                "Use the credentials that it was made with."
            )

    def get(self, key: str, default: Any = None) -> Any:
        return self._state.resources.get(key, default)

    def update(self, **fields: Any) -> None:
        with self._lock:
            self._state.resources.update(fields)
            self._state.save()

    def begin(self, cloud: Cloud, defaults: dict[str, str]) -> None:
        if not self.begun:
            self._state.resources["created"] = time.time()
        self._state.resources.setdefault("parts", {})
        place = {"cloud": cloud.entry, "region": cloud.region, "project_id": cloud.project_id}
        self.update(tag=self.tag, defaults=defaults, **place)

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

    @property
    def claim(self) -> "Ownership":
        with self._lock:
            parts = self._state.resources.get("parts", {})
            return Ownership(
                self.tag, {(kind, id): name for kind in parts for name, id in parts[kind].items()}
            )


class Ownership(NamedTuple):
    """What tells a deployment's resources from all others."""

    tag: str
    recorded: dict[tuple[str, str], str]  # names by kind and id. Empty for a deployment made elsewhere

    def name_of(self, kind: Kind, resource: Any) -> str | None:
        """Ours by recorded id, or by the mark that we gave it. Anyone can reuse a name or a tag."""
        marked = read_mark(kind, resource)
        by_mark = marked.name if marked and marked.tag == self.tag else None
        return self.recorded.get((kind.value, resource.id)) or by_mark


class Holdings(NamedTuple):
    owned: list[Owned]
    merely_tagged: list[str]  # what has our tag but nothing else of ours, as "kind id"


def find_owned(cloud: Cloud, claim: Ownership, kind: Kind) -> Holdings:
    found = Holdings([], [])
    for resource in list_all(cloud, kind):
        if name := claim.name_of(kind, resource):
            found.owned.append(Owned(Part(kind, name), resource))
        elif kind.takes_tags and claim.tag in (resource.tags or ()):
            found.merely_tagged.append(f"{kind.value} {resource.id}")
    return found


def survey(cloud: Cloud, claim: Ownership) -> Holdings:
    by_kind = in_parallel(lambda kind: find_owned(cloud, claim, kind), Kind)
    owned = [each for found in by_kind for each in found.owned]
    _check_cells(cloud, claim, owned)
    return Holdings(owned, [each for found in by_kind for each in found.merely_tagged])


def _check_cells(cloud: Cloud, claim: Ownership, owned: list[Owned]) -> None:
    """Nova lists the VMs of a cell that is down as UNKNOWN, with no mark, or leaves them out.

    They may be running well, so they must not be taken for lost, or for someone else's.
    """
    listed = {resource.id: resource for part, resource in owned if part.kind is Kind.SERVER}
    recorded = {id for kind, id in claim.recorded if kind == Kind.SERVER.value}
    at_ports = {resource.device_id for part, resource in owned if part.kind is Kind.PORT}
    ours = set(filter(None, {*listed, *recorded, *at_ports}))
    may_be_any = bool(owned and not at_ports and not (recorded and all(recorded)))
    if may_be_any or ours - listed.keys():
        listed |= {each.id: each for each in list_all(cloud, Kind.SERVER) if may_be_any or each.id in ours}
    unknown = [id for id, server in listed.items() if server.status == "UNKNOWN"]
    if unknown := unknown or _unknown_among(cloud, sorted(ours - listed.keys())):
        raise Failure(
            f"The cloud does not know the state of VM {', '.join(unknown)}, as when a Nova cell is down. "
            "What may be running is left as it is. Ask the cloud's operators, or try later."
        )


def _unknown_among(cloud: Cloud, server_ids: list[str]) -> list[str]:
    """Asked for by id, a VM that is gone gives 404, and one in a cell that is down gives UNKNOWN or 500."""

    def is_unknown(server_id: str) -> bool:
        try:
            server = fetch_server(cloud, server_id)
        except CloudError as error:
            if error.status != 500:
                raise
            return True
        return server is not None and server.status == "UNKNOWN"

    return list(compress(server_ids, in_parallel(is_unknown, server_ids)))


# Key pairs belong to the user, so one may be of a deployment in another project.
_IN_PROJECT = [kind for kind in Kind if kind is not Kind.KEY_PAIR]


def deployments_in(cloud: Cloud) -> list[FoundDeployment]:
    """One whose VMs are gone still counts, since its router or floating IP takes quota."""
    found: defaultdict[str, list[tuple[Kind, Any]]] = defaultdict(list)
    for kind, resources in zip(_IN_PROJECT, in_parallel(partial(list_all, cloud), _IN_PROJECT), strict=True):
        for resource in resources:
            if marked := read_mark(kind, resource):
                found[marked.tag].append((kind, resource))
    return [_sighting(tag, found[tag]) for tag in sorted(found)]


def _sighting(tag: str, resources: list[tuple[Kind, Any]]) -> FoundDeployment:
    times = [_seconds(made) for _, each in resources if (made := getattr(each, "created_at", None))]
    return FoundDeployment(
        tag, sum(kind is Kind.SERVER for kind, _ in resources), min(times, default=time.time())
    )


def _seconds(text: str) -> float:
    """Both services tell the time in UTC, and some releases leave out the Z."""
    moment = datetime.fromisoformat(text)
    return moment.replace(tzinfo=moment.tzinfo or timezone.utc).timestamp()
