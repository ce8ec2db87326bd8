"""Every deployment in a project, whoever made it, by the marks that its resources bear."""

import time
from collections import defaultdict
from datetime import datetime, timezone
from functools import partial
from typing import Any

from testbed.providers.openstack.api.cloud import Cloud, in_parallel
from testbed.providers.openstack.api.kinds import Kind, list_all, read_mark
from testbed.providers.sighting import Sighting

# Key pairs belong to the user, so one may be of a deployment in another project.
_IN_PROJECT = [kind for kind in Kind if kind is not Kind.KEY_PAIR]


def deployments_in(cloud: Cloud) -> list[Sighting]:
    """One whose VMs are gone still counts, since its router or floating IP takes quota."""
    found: defaultdict[str, list[tuple[Kind, Any]]] = defaultdict(list)
    for kind, resources in zip(_IN_PROJECT, in_parallel(partial(list_all, cloud), _IN_PROJECT), strict=True):
        for resource in resources:
            if marked := read_mark(kind, resource):
                found[marked.tag].append((kind, resource))
    return [_sighting(tag, found[tag]) for tag in sorted(found)]


def _sighting(tag: str, resources: list[tuple[Kind, Any]]) -> Sighting:
    times = [_seconds(made) for _, each in resources if (made := getattr(each, "created_at", None))]
    return Sighting(tag, sum(kind is Kind.SERVER for kind, _ in resources), min(times, default=time.time()))


def _seconds(text: str) -> float:
    """Both services tell the time in UTC, and some releases leave out the Z."""
    moment = datetime.fromisoformat(text)
    return moment.replace(tzinfo=moment.tzinfo or timezone.utc).timestamp()
