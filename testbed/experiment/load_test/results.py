"""From what the viewers saw to a load test's point: its tables, its figures, and whether to trust them."""

from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from analysis.runs.point import blank_point
from analysis.statistics.summary import experience_fields, experience_table, summarise
from optimizer.inputs.files import write_json, write_text
from testbed.experiment.load_test.generators import Generated
from testbed.hosts.client.records import MASTER, PLAYLIST, SEGMENT
from testbed.hosts.hls.errors import CUT_OFF, NO_FILES, NO_MEMORY, NO_PORTS
from testbed.hosts.hls.load import Load
from testbed.hosts.hls.urls import parse_url

_FULLY_BUSY, _MOST_BUSY_SECONDS = 0.9, 0.2  # a share of a second, and a share of the seconds
_MOST_TIMER_LAG_S = 0.1
_DRAINING = 0.01  # seconds of buffer lost in a second
_SHORTEST_ODD_WAIT_S = 1.0
_LEAST_SIZE_SHARE = 0.25  # a declared rate may be a peak, which is seldom four times the mean
_MORE_HOSTS = "play from more hosts with -s"
_OUR_LIMITS = {
    NO_FILES: f"ran out of open files. Raise `ulimit -Hn`, or {_MORE_HOSTS}.",
    NO_PORTS: f"ran out of ports. Widen net.ipv4.ip_local_port_range, or {_MORE_HOSTS}.",
    NO_MEMORY: f"ran out of memory for sockets. Ask for fewer viewers, or {_MORE_HOSTS}.",
}


def moment(sums: Counter[str]) -> dict[str, Any]:
    """A row of the timeline, from one second's sums."""
    playing = sums["viewers"] - sums["starting"]
    return {
        **{name: sums[name] for name in ("viewers", "starting", "stalled")},
        **{name: sums[name] / playing if playing else None for name in ("bitrate_mbps", "buffer_s")},
        "traffic_mbps": sums["bytes"] * 8e-6,
        **{name: sums[name] for name in ("requests", "errors")},
    }


def write_point(folder: Path, load: Load, rule: str, generated: Generated) -> None:
    """The folder has the hosts' tables already."""
    ended_s = max(report["ended_s"] for report in generated.reports)
    views, segments = _views(folder, load), _segments(folder)
    requests = pd.read_csv(
        folder / "requests.csv",
        usecols=["kind", "began_s", "first_byte_s", "ended_s", "bytes", "error"],
        dtype={"kind": "category", "error": "category", "first_byte_s": "float64"},
    )
    errors = {str(cause): int(n) for cause, n in requests["error"].value_counts().items() if cause != CUT_OFF}
    for name, table in (("views", views), ("timeline", _timeline(generated, ended_s))):
        write_text(folder / f"{name}.csv", table.round(4).to_csv(index=False))
    checks = _checks(generated, ended_s)
    limits = list(_our_limits(checks, errors, generated))
    point = blank_point() | summarise(views) | experience_fields(views)
    point |= {
        "seed": load.seed,
        "client": "builtin",
        "speedup": 1.0,
        "urls": [parse_url(stream.url).shown for stream in load.target.streams],
        "viewers": load.viewers,
        "rule": rule,
        "duration_s": round(ended_s, 1),
        "traffic_mbps": float(requests["bytes"].sum() * 8e-6 / ended_s),
        "errors": errors,
        "mean_skipped_s": _number(views["skipped_s"].mean()),
        "behind_live_s": _number(views["behind_live_s"].mean()),
        "waiting_views": _waiting(views),
        "buffers_draining": _are_draining(segments, views, (min(load.ramp_s, ended_s) + ended_s) / 2),
        "server": _server(requests, views) | {"size_share": _size_share(segments)},
        "groups": _groups(load, views) if len(load.groups) > 1 else None,
        "valid": not limits and bool((views["failed"] | views["rebuffer_s"].notna()).any()),
        "checks": checks | {"client_was_the_limit": bool(limits)},
    }
    point["warnings"] = [
        *_unfinished(point, load, generated, views),
        *(limits or _of_the_server(point, views)),
    ]
    del point["dir"]
    write_json(folder / "point.json", point)


def _views(folder: Path, load: Load) -> pd.DataFrame:
    kinds: dict[Any, Any] = {
        "failed": bool,
        "cut_short": bool,
        "failure": str,
        "start_s": float,
        "rebuffer_s": float,
    }
    views = pd.read_csv(folder / "views.csv", dtype=kinds).sort_values("start_s", ignore_index=True)
    # A wait that the end of the test cut short tells something only if it was long already.
    waits_s, has_played = views["startup_delay_s"], views["rebuffer_s"].notna()
    views["startup_delay_s"] = waits_s.where(
        has_played | views["failed"] | (waits_s > waits_s[has_played].mean())
    )
    groups = [load.groups[number] for number in views["group"]]
    links = [
        "" if np.isnan(n) else each.link_names[int(n)] for each, n in zip(groups, views["link"], strict=True)
    ]
    return views.assign(group=[each.name for each in groups], link=links, stall_s=views["rebuffer_s"])


def _segments(folder: Path) -> pd.DataFrame:
    numbers = ["view", "bitrate_mbps", "asked_s", "buffer_s", "done_s", "duration_s", "bytes"]
    kinds: dict[Any, Any] = dict.fromkeys(numbers, float)
    return pd.read_csv(folder / "segments.csv", usecols=[*kinds, "link_limited"], dtype=kinds)


def _waiting(views: pd.DataFrame) -> int:
    """Views that are kept out have no rebuffering, so the others alone would make the server look sound."""
    waits_s, has_played = views["startup_delay_s"], views["rebuffer_s"].notna()
    usual_s = waits_s[has_played].mean() if has_played.any() else 0.0
    return int((~has_played & ~views["failed"] & (waits_s > max(2 * usual_s, _SHORTEST_ODD_WAIT_S))).sum())


def _timeline(generated: Generated, ended_s: float) -> pd.DataFrame:
    seconds = sorted(generated.sums)
    timeline = pd.DataFrame([{"time_s": min(n, ended_s), **moment(generated.sums[n])} for n in seconds])
    timeline["traffic_mbps"] /= timeline["time_s"].diff().fillna(timeline["time_s"]).clip(lower=0.1)
    return timeline


def _groups(load: Load, views: pd.DataFrame) -> list[dict[str, Any]]:
    return [
        {
            "name": group.name,
            "rule": group.rule,
            "views": len(own := views[views["group"] == group.name]),
            "failed_views": int(own["failed"].sum()),
            "experience": experience_table(own),
        }
        for group in load.groups
    ]


def _server(requests: pd.DataFrame, views: pd.DataFrame) -> dict[str, Any]:
    """Times are of the requests that were answered whole, and include a viewer's own link."""
    good = requests[requests["error"].isna()]
    took_s = good["ended_s"] - good["began_s"]
    times_s = {
        "first_byte": good["first_byte_s"] - good["began_s"],
        "playlist": took_s[good["kind"].isin([MASTER, PLAYLIST])],
        "segment": took_s[good["kind"] == SEGMENT],
    }
    return {
        "requests": len(requests),
        "bytes": int(requests["bytes"].sum()),
        **{
            f"{name}_p{percent}_s": _number(values.quantile(percent / 100))
            for name, values in times_s.items()
            for percent in (50, 95, 99)
        },
        "stale_reloads": int(views["stale_reloads"].sum()),
        "longest_stale_s": _number(views["longest_stale_s"].max()),
    }


def _size_share(segments: pd.DataFrame) -> float | None:
    """The segments' bytes, over those that their declared bitrates come to."""
    declared_mbit = (segments["bitrate_mbps"] * segments["duration_s"]).sum()
    return float(segments["bytes"].sum() * 8e-6 / declared_mbit) if declared_mbit else None


def small_segments(point: Mapping[str, Any]) -> Iterator[str]:
    if (share := point["server"]["size_share"]) is not None and share < _LEAST_SIZE_SHARE:
        yield (
            f"The segments had {100 * share:.2g}% of the bytes that their bitrates declare, so the load was "
            "that much lighter. If they are a testbed edge's filler, deploy it with catalog.size_scale = 1."
        )


def _are_draining(segments: pd.DataFrame, views: pd.DataFrame, from_s: float) -> bool:
    """Whether the server was falling behind the crowd from this time on. Full buffers would hide that."""
    views = views.set_index("view")
    segments = segments.assign(took_s=segments["done_s"] - segments["asked_s"])
    segments = segments[segments["done_s"] + segments["view"].map(views["start_s"]) >= from_s]
    of_server = segments[~segments["link_limited"].astype(bool)]
    by_view, overdue_s = of_server.groupby("view"), views["overdue_s"][views["overdue_s"] > 0]
    spare_s = (by_view["duration_s"].sum() - by_view["took_s"].sum()).sub(overdue_s, fill_value=0)
    # A viewer with time to spare keeps up, and gains only what their buffer has room for.
    risen_s = (by_view["buffer_s"].last() - by_view["buffer_s"].first()).clip(lower=0)
    gained_s = spare_s.where(spare_s < 0, risen_s).sum()
    return bool(gained_s < -_DRAINING * (segments["duration_s"].sum() + overdue_s.sum()))


def _checks(generated: Generated, ended_s: float) -> dict[str, Any]:
    reports = generated.reports
    busy = [np.mean(np.array(busy_s) > _FULLY_BUSY) for busy_s in generated.busy_s]
    return {
        "client_processes": len(reports),
        "client_cpu_s": sum(report["cpu_s"] for report in reports),
        "client_cpu_share": max(report["cpu_s"] for report in reports) / ended_s,
        "client_busy_share": float(max(busy)),
        "client_timer_lag_p95_s": max(report["timer_lag_p95_s"] for report in reports),
        "client_peak_memory_mb": sum(report["peak_memory_mb"] for report in reports),
    }


def _our_limits(checks: dict[str, Any], errors: dict[str, int], generated: Generated) -> Iterator[str]:
    limit = "The load generator was the limit, so this point says nothing of the server: it"
    yield from (f"{limit} {what}" for cause, what in _OUR_LIMITS.items() if cause in errors)
    is_here = not generated.is_remote
    cure = f"Ask for fewer viewers, {'stop other work on this machine, ' * is_here}or {_MORE_HOSTS}."
    if (share := checks["client_busy_share"]) > _MOST_BUSY_SECONDS:
        yield f"{limit} had no CPU to spare in {share:.0%} of the seconds. {cure}"
    elif (lag_s := checks["client_timer_lag_p95_s"]) > _MOST_TIMER_LAG_S:
        yield f"{limit} ran {1000 * lag_s:,.0f} ms late, or more, for a twentieth of the time. {cure}"


def _unfinished(
    point: dict[str, Any], load: Load, generated: Generated, views: pd.DataFrame
) -> Iterator[str]:
    if generated.was_stopped:
        yield f"It was stopped after {point['duration_s']:g} s, and its figures are of that time."
    elif load.once and (left := int(views["cut_short"].sum())):
        yield f"{left:,} views had not finished after {load.duration_s:g} s. Give a longer --duration."
    if not point["failed_views"] and views["rebuffer_s"].isna().all():
        yield "No view had begun to play by the end. Give a longer --duration."


def _of_the_server(point: dict[str, Any], views: pd.DataFrame) -> Iterator[str]:
    if point["failed_views"]:
        causes = _counted(views["failure"].value_counts().to_dict())
        yield f"{point['failed_views']:,} of {point['views']:,} views failed: {causes}."
    if waiting := point["waiting_views"]:
        yield f"{waiting:,} of {point['views']:,} views were still waiting to start at the end."
    if point["errors"]:
        yield f"{sum(point['errors'].values()):,} requests failed: {_counted(point['errors'])}."
    if point["buffers_draining"]:
        yield "Buffers were running down at the end, so a longer test would stall more than this one."
    if stale_s := point["server"]["longest_stale_s"]:
        yield f"A live playlist went stale, and did not change for {stale_s:.0f} s."
    yield from small_segments(point)


def _counted(counts: dict[Any, int]) -> str:
    return ", ".join(f"{cause} ({count:,})" for cause, count in Counter(counts).most_common(4))


def _number(value: Any) -> float | None:
    return None if np.isnan(value) else float(value)
