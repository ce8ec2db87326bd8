"""A scenario's viewer groups as the model has them, with their rules found and their traces read."""

from functools import lru_cache
from pathlib import Path
from statistics import fmean

from optimizer.inputs.errors import InputError
from optimizer.viewers.groups import PLANNED_QUALITY, Group
from optimizer.viewers.interface import resolve_rule
from optimizer.viewers.player import check_buffer, check_quality
from optimizer.viewers.rules import BUILT_IN
from optimizer.viewers.trace import Trace, mean_mbps, steady_trace, with_latency
from optimizer.viewers.trace_files import read_traces
from testbed.content.cache import fingerprint
from testbed.progress import say, warn_once
from testbed.scenario import Scenario
from testbed.scenario.viewers import Viewers, group_names

DEFAULT_BUFFER_S = 30.0


def viewer_groups(scenario: Scenario, longest_segment_s: float) -> tuple[Group, ...]:
    total = sum(entry.share for entry in scenario.viewers)
    groups = []
    for number, (entry, name) in enumerate(zip(scenario.viewers, group_names(scenario.viewers), strict=True)):
        key = f"{scenario.path}: viewers[{number}]"
        rule = resolve_rule(entry.rule, f"{key}.rule", (PLANNED_QUALITY, *BUILT_IN))
        capacity_s = entry.buffer_s or (None if rule == PLANNED_QUALITY else DEFAULT_BUFFER_S)
        if capacity_s:
            check_buffer(f"{key}.buffer_s", capacity_s, longest_segment_s)
        check_quality(f"{key}.quality", entry.quality or 0, len(scenario.catalog.bitrates_mbps))
        if entry.quality is not None and rule != "fixed":
            warn_once(f'{key}.quality = {entry.quality} is for the rule "fixed", and has no part in {rule}.')
        quality = (entry.quality or 0) if rule == "fixed" else 0
        links, share = _links(key, entry), entry.share / total
        habits = (rule, capacity_s, tuple(links.values()), quality, entry.watch_s)
        groups.append(Group(name, share, *habits, link_names=tuple(links)))
    return tuple(groups)


def _links(key: str, entry: Viewers) -> dict[str, Trace]:
    """By name."""
    if isinstance(entry.link, Path):
        files = [each for each in (entry.link, *sorted(entry.link.rglob("*"))) if each.is_file()]
        try:
            links = _read(entry.link, fingerprint(files))
        except InputError as error:
            raise InputError(f"{key}.link: {error}") from None
    elif entry.link:
        links = {f"{entry.link:g} Mbit/s": steady_trace(entry.link)}
    else:
        links = {"": steady_trace()} if entry.latency_ms else {}
    if entry.latency_ms is None:
        return links
    return {name: with_latency(link, entry.latency_ms / 1000) for name, link in links.items()}


@lru_cache(maxsize=32)
def _read(path: Path, version: str) -> dict[str, Trace]:
    """`version` changes with the files, so that an edited trace is read again."""
    found = read_traces(path)
    if len(found) == 1:
        say(f"Link {found[0].describe()}")
    else:
        formats = ", ".join(sorted({each.format for each in found}))
        length_s = fmean(each.trace.starts_s[-1] for each in found)
        rate_mbps = fmean(mean_mbps(each.trace) for each in found)
        say(
            f"Links {path.name}: {len(found)} traces ({formats}), "
            f"{length_s:,.0f} s long and {rate_mbps:.4g} Mbit/s on average"
        )
    top = path if path.is_dir() else path.parent
    return {str(each.path.relative_to(top)): each.trace for each in found}
