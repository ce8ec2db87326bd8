"""A scenario's viewer groups as the model has them, with their rules found and their traces read."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

from optimizer.inputs.errors import InputError
from optimizer.viewers.groups import PLANNED_QUALITY, Group
from optimizer.viewers.interface import resolve_rule
from optimizer.viewers.player import check_buffer, check_quality
from optimizer.viewers.rules import BUILT_IN
from optimizer.viewers.trace import Trace, steady_trace
from optimizer.viewers.trace_columns import Naming
from testbed.content.cache import fingerprint
from testbed.content.links import Links
from testbed.progress import warn_once
from testbed.scenario import Scenario
from testbed.scenario.viewers import Viewers, group_names

DEFAULT_BUFFER_S = 30.0


def viewer_groups(
    scenario: Scenario, longest_segment_s: float, bitrates_mbps: Sequence[float] = ()
) -> tuple[Group, ...]:
    """`bitrates_mbps` are those of a stream that is not the scenario's own."""
    ladder = tuple(bitrates_mbps or scenario.catalog.bitrates_mbps)
    total = sum(entry.share for entry in scenario.viewers)
    groups = []
    for number, (entry, name) in enumerate(zip(scenario.viewers, group_names(scenario.viewers), strict=True)):
        key = f"{scenario.path}: viewers[{number}]"
        rule = resolve_rule(entry.rule, f"{key}.rule", (PLANNED_QUALITY, *BUILT_IN))
        capacity_s = entry.buffer_s or (None if rule == PLANNED_QUALITY else DEFAULT_BUFFER_S)
        if capacity_s:
            check_buffer(f"{key}.buffer_s", capacity_s, longest_segment_s)
        check_quality(f"{key}.quality", entry.quality or 0, len(ladder))
        if entry.quality is not None and rule != "fixed":
            warn_once(f'{key}.quality = {entry.quality} is for the rule "fixed", and has no part in {rule}.')
        quality = (entry.quality or 0) if rule == "fixed" else 0
        links, share = _links(key, entry, ladder), entry.share / total
        habits = (rule, capacity_s, tuple(links.values()), quality, entry.watch_s)
        groups.append(Group(name, share, *habits, link_names=tuple(links)))
    return tuple(groups)


def _links(key: str, entry: Viewers, bitrates_mbps: tuple[float, ...]) -> dict[str, Trace]:
    """By name."""
    if entry.link is None:
        return {"": steady_trace(latency_s=entry.latency_ms / 1000)} if entry.latency_ms else {}
    files = [entry.link, *sorted(entry.link.rglob("*"))] if isinstance(entry.link, Path) else []
    version = f"{files} {fingerprint(filter(Path.is_file, files))}" if files else ""
    try:
        return _read(entry.link, version, entry.link_columns, entry.latency_ms, bitrates_mbps)
    except InputError as error:
        raise InputError(f"{key}.link: {error}") from None


@lru_cache(maxsize=32)
def _read(
    link: float | Path, version: str, columns: str | None, latency_ms: float | None, ladder: tuple[float, ...]
) -> dict[str, Trace]:
    """`version` changes with the files, so that an edited trace is read again."""
    return Links(link, Naming(columns, "link_columns"), latency_ms, ladder).all()
