"""The record of one point, as its `point.json` holds it, and the point's place in a sweep.

Times are playback seconds. A figure that does not apply is None. docs/reference/results.md explains each.
"""

import json
from typing import Any, Literal, TypedDict

from analysis.statistics.measures import TYPICAL
from optimizer.model.policies import POLICIES
from optimizer.routing.rules import PLAN_ROUTING

FORMAT = 1
# The axes that every point has. Each `--vary` key is one more.
AXES = ("lambda", "policy", "plan", "routing", "seed")
LOAD_TEST_AXES = ("viewers", "rule", "seed")

Coordinates = dict[str, Any]
ScheduleKind = Literal["random", "balanced", "trace"]
Interval = list[float]

_Rate = TypedDict("_Rate", {"lambda": float})


class Place(_Rate):
    """Where a point is in its sweep."""

    policy: str
    plan: str | None  # the name of the user's plan file, where one was given
    routing: str
    seed: int | None
    vary: dict[str, Any]  # scenario key to value


class UnmetLatency(TypedDict):
    """A server's latency as the scenario declares it, and as calibration found it."""

    server: int
    declared_s: float
    found_s: float


class Figure(TypedDict):
    """A mean over views, beside its replay."""

    measured: float | None
    replay: float | None
    ci95: Interval | None


class GroupFigures(TypedDict):
    """One group of a scenario's viewers."""

    name: str
    rule: str
    views: int
    failed_views: int
    experience: dict[str, Figure]


class Point(Place):
    """All that is known of a point. A new field goes here, and in testbed/experiment/point/record.py."""

    format: int
    dir: str  # its folder; not stored

    experiment_digest: str | None  # only points with the same one are pooled

    schedule: ScheduleKind  # as it was asked for; see `is_balanced`
    schedule_digest: str | None  # points with the same one played the same views
    schedule_candidates: int | None  # how many were drawn, to choose a balanced one
    warmup: int | None
    simulate_only: bool
    speedup: float | None
    client: str | None
    sampler: str | None
    sampler_version: str | None
    faults: list[dict[str, Any]]
    networks: list[dict[str, Any]]  # those that are not ideal, and what applied them

    views: int
    failed_views: int
    measured_s: float | None
    ci95_s: Interval | None
    why_no_interval: str | None
    stall_probability: float | None
    mean_stalls: float | None
    mean_startup_delay_s: float | None
    mean_bitrate_mbps: float | None
    p50_s: float | None
    p90_s: float | None
    p95_s: float | None
    p99_s: float | None
    max_s: float | None
    startup_p95_s: float | None
    mean_rebuffer_s: float | None
    rebuffer_ratio: float | None
    mean_switches: float | None
    qoe: float | None

    replay_s: float | None
    client_delay_s: float | None  # between the edge and a client, as the replay counts it
    replay_bitrate_mbps: float | None
    replay_rebuffer_s: float | None
    replay_startup_delay_s: float | None
    replay_switches: float | None
    replay_qoe: float | None
    departs_from_replay: bool  # if so, the point makes no claim about the long run
    simulated_views: int | None
    simulated_s: float | None
    simulated_ci95_s: Interval | None
    simulated_bitrate_mbps: float | None
    simulated_p95_s: float | None
    simulated_p95_ci95_s: Interval | None
    simulated_p99_s: float | None
    simulated_p99_ci95_s: Interval | None
    simulated_stall_probability: float | None
    simulated_stall_probability_ci95: Interval | None
    steady_s: float | None
    steady_ci95_s: Interval | None
    steady_batches_s: list[float] | None  # for pooling and comparing

    # Only where viewers have players.
    simulated_batches: dict[str, list[float]] | None  # like steady_batches_s, by the columns of views.csv
    simulated_startup_p95_s: float | None
    simulated_startup_p95_ci95_s: Interval | None
    simulated_rebuffer_ratio: float | None
    simulated_rebuffer_ratio_ci95: Interval | None
    wasted_mbit: float | None  # fetched ahead of a player and never asked for, warm-up included
    replay_wasted_mbit: float | None
    experience: dict[str, Figure] | None  # by the column of views.csv
    groups: list[GroupFigures] | None

    # Only in a load test, where `lambda`, `policy` and `routing` are None.
    urls: list[str] | None  # without their secrets
    viewers: int | None
    rule: str | None
    duration_s: float | None
    traffic_mbps: float | None
    errors: dict[str, int] | None  # failed requests, by cause
    mean_skipped_s: float | None
    behind_live_s: float | None
    waiting_views: int | None  # had no picture at the end, after an unusual wait that was not yet a failure
    buffers_draining: bool | None  # if so, a longer test would stall more
    server: dict[str, Any] | None  # request times and stale playlists, as the viewers saw them

    # Only with a proxy.
    hit_ratio: float | None
    byte_hit_ratio: float | None
    backend_mbps: float | None
    replay_hit_ratio: float | None
    estimate_hit_ratio: float | None

    estimate_s: float | None
    bound_s: float | None
    paper_bound_s: float | None
    max_load: float | None
    capacity_mbps: float | None
    storage_ratio: float | None
    overloaded: bool  # if so it was not played, and has no figure and no table

    meets: bool | None  # all of `--require`; None if there was none, or the views can't tell
    requirements: list[dict[str, Any]] | None  # how each fared

    valid: bool
    warnings: list[str]
    unmet_latency: list[UnmetLatency]
    checks: dict[str, Any]


def blank_point() -> dict[str, Any]:
    """Each field as it is where a point does not give it, as one from an earlier release may not."""
    return {
        **dict.fromkeys(Point.__annotations__),
        "format": FORMAT,
        "vary": {},
        "schedule": "random",
        "simulate_only": False,
        "departs_from_replay": False,
        "overloaded": False,
        "faults": [],
        "networks": [],
        "unmet_latency": [],
        "checks": {},
    }


def is_load_test(point: Place) -> bool:
    """Whether a fixed crowd played against a URL, with no plan and no model."""
    return dict(point).get("viewers") is not None


def has_players(point: Point) -> bool:
    """Whether its viewers adapt or have a bounded buffer, so that more than the stall tells points apart."""
    return is_load_test(point) or bool(point.get("groups"))


def is_balanced(point: Point) -> bool:
    """Whether its schedule was chosen among others, and is typical of this very point's long run.

    A point that joins a folder plays views that were chosen for others, and one with faults has no long run.
    """
    replay_s, simulated_s = point.get("replay_s"), point.get("simulated_s")
    was_chosen = point.get("schedule") == "balanced" and point.get("schedule_candidates") != 1
    if not was_chosen or replay_s is None or simulated_s is None:
        return False
    return TYPICAL.allows(replay_s, simulated_s)


def plan_name(point: Place) -> str:
    """Its policy, or the name of its plan file, which is kept apart from a policy of the same name."""
    name = point.get("plan")
    return f"{name} (file)" if name in POLICIES else name or point["policy"]


def coordinates(point: Place) -> Coordinates:
    """The point's value on each axis, by name. A table or a list is given as text, so all can be hashed."""
    fields: dict[str, Any] = dict(point)
    varied = {
        key: value_text(value) if isinstance(value, dict | list) else value
        for key, value in point["vary"].items()
    }
    return {axis: fields[axis] for axis in (LOAD_TEST_AXES if is_load_test(point) else AXES)} | varied


def sweep_order(point: Place) -> list[tuple[str, bool, float, str]]:
    """A key that sorts points by their coordinates, whatever kinds of value those have."""
    return [
        (axis, False, value, "") if isinstance(value, int | float) else (axis, True, 0, value or "")
        for axis, value in coordinates(point).items()
    ]


def value_text(value: Any) -> str:
    """A scenario's value as one would write it after `--vary KEY=`."""
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}={value_text(inner)}" for key, inner in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ",".join(map(value_text, value)) + "]"
    return value if isinstance(value, str) else json.dumps(value)


def point_label(point: Place, with_seed: bool = False) -> str:
    """The point's place in a few words."""
    if is_load_test(point):
        fields: dict[str, Any] = dict(point)
        first = [f"{fields['viewers']:,} viewer{'s' * (fields['viewers'] != 1)}", fields.get("rule")]
    else:
        routing = "" if point["routing"] == PLAN_ROUTING else f"{point['routing']} routing"
        first = [f"λ = {point['lambda']:g}", plan_name(point), routing]
    parts = [
        *first,
        *(f"{key} = {value_text(value)}" for key, value in point.get("vary", {}).items()),
        f"seed {point['seed']}" if with_seed else "",
    ]
    return ", ".join(filter(None, parts))


def fault_label(fault: dict[str, Any]) -> str:
    """One of a point's faults in a few words."""
    factor = f" ×{fault['factor']:g}" if fault["kind"] == "slow" else ""
    return f"{fault['kind']} {fault['host']}{factor} at {fault['at_s']:g} s"


_MOST_NAMED = 4


def network_lines(networks: list[dict[str, Any]]) -> list[str]:
    """One line for each kind of network, with the caches that have it."""
    alike: dict[str, list[dict[str, Any]]] = {}
    for network in networks:
        alike.setdefault(_setting(network), []).append(network)
    return [f"{_caches(same)}: {setting}{_dropped(same)}" for setting, same in alike.items() if setting]


def _setting(network: dict[str, Any]) -> str:
    jitter = f" ± {network['jitter_ms']:g}" if network["jitter_ms"] else ""
    parts = {
        "delay_by": f"delay of {network['delay_ms']:g}{jitter} ms",
        "trace_by": f"the trace {network['trace']}",
        "loss_by": f"loss of {network['loss_percent']:g}%",
    }
    return ", ".join(
        f"{part} by {'the edge' if network[key] == 'edge' else network[key]}"
        for key, part in parts.items()
        if network[key]
    )


def _caches(networks: list[dict[str, Any]]) -> str:
    more = f" and {len(networks) - _MOST_NAMED} more" if len(networks) > _MOST_NAMED else ""
    return ", ".join(f"cache-{network['server']}" for network in networks[:_MOST_NAMED]) + more


def _dropped(networks: list[dict[str, Any]]) -> str:
    dropped, packets = (
        sum(each.get(key) or 0 for each in networks) for key in ("dropped_packets", "packets")
    )
    return f" ({dropped:,} of {packets:,} packets dropped)" if packets else ""
