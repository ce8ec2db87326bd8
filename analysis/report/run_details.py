"""The tables that a run's answer leaves out: folded away in the page, and behind a flag in the terminal."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from analysis.comparing.cases import long_run
from analysis.comparing.comparison import Comparison, differences, with_groups
from analysis.comparing.wording import figure_text, interval_text, percent_text
from analysis.report.answer import NONE, Row, Table
from analysis.report.results import Results, flaw_of
from analysis.runs.point import Point

_MOST_ROWS = 60
_SHARES = ("probability", "_cpu", "_cpu_share", "hit_ratio", "rebuffer_ratio")
_Columns = Mapping[str, str | Callable[[Point], str]]  # a heading, and its field or what makes its text

_SPREAD = {
    "Stall at all": "stall_probability",
    "Median (s)": "p50_s",
    "95% (s)": "p95_s",
    "99% (s)": "p99_s",
    "Longest (s)": "max_s",
    "Stalls a view": "mean_stalls",
    "Start-up (s)": "mean_startup_delay_s",
}
_CHECKS = {
    "Views": "views",
    "Failed": "failed_views",
    "Late starts, 95% (s)": "start_late_p95_s",
    "Request gaps, 95% (s)": "request_gap_p95_s",
    "Edge CPU": "edge_cpu",
    "Client CPU": "client_cpu",
    "Edge memory (MB)": "edge_peak_memory_mb",
    "Generator CPU": "client_cpu_share",
    "Generator lag, 95% (s)": "client_timer_lag_p95_s",
}
_SERVER = {
    "Requests": "requests",
    "First byte, median (s)": "first_byte_p50_s",
    "First byte, 95% (s)": "first_byte_p95_s",
    "Playlist, 95% (s)": "playlist_p95_s",
    "Segment, median (s)": "segment_p50_s",
    "Segment, 99% (s)": "segment_p99_s",
    "Longest stale (s)": "longest_stale_s",
}
_PARTS = {
    "by-video": {
        "Video": "name",
        "Views": "views",
        "Failed": "failed_views",
        "Mbit/s": "mean_bitrate_mbps",
        "Mean stall (s)": "stall_s",
        **_SPREAD,
    },
    "calibration": {
        "Server": "server",
        "Planned Mbit/s": "planned_mbps",
        "Fitted Mbit/s": "rate_mbps",
        "Round trip (s)": "round_trip_s",
        "Latency (s)": "latency_s",
        "Random share": "random_share",
        "R²": "r_squared",
    },
}


def figures_table(results: Results) -> Table:
    """Every mean stall that each point has."""

    def of_long_run(point: Point) -> str:
        claim = long_run(point)
        return _with_interval(*claim) if claim else "withdrawn" if point["departs_from_replay"] else NONE

    columns: _Columns = {
        "Measured": lambda point: _with_interval(point["measured_s"], point["ci95_s"]),
        "Simulated" if results.simulated_only else "Replay": "replay_s",
        "Long run": of_long_run,
        "Estimate": "estimate_s",
        "Bound": "bound_s",
        "Paper's bound": "paper_bound_s",
        "Load": "max_load",
    }
    note = "Measured and replay are of the same views. The estimate and the bounds are of the long run."
    return _of_points(
        results,
        "Mean stall in seconds, with 95% intervals",
        columns,
        note
        * any(
            point["measured_s"] is not None and point["replay_s"] is not None for point in results.summaries
        ),
    )


def players_table(results: Results) -> Table:
    """What each point's players got, beside its replay."""
    columns = {
        "QoE": "qoe",
        "Replay's QoE": "replay_qoe",
        "Mbit/s": "mean_bitrate_mbps",
        "Replay's Mbit/s": "replay_bitrate_mbps",
        "Rebuffer (s)": "mean_rebuffer_s",
        "Replay's rebuffer (s)": "replay_rebuffer_s",
        "Switches": "mean_switches",
        "Skipped (s)": "mean_skipped_s",
    }
    return _of_points(
        results, "Players, as measured", columns if results.has_players and not results.simulated_only else {}
    )


def spread_table(results: Results) -> Table:
    """How each point's stalls are spread over its views."""
    if not results.simulated_only:
        return _of_points(results, "Stall beyond the mean (measured)", _SPREAD)
    columns = {
        "Stall at all": "simulated_stall_probability",
        "95% (s)": "simulated_p95_s",
        "99% (s)": "simulated_p99_s",
    }
    return _of_points(results, "Stall beyond the mean (simulated long run)", columns)


def cache_table(results: Results) -> Table:
    """The proxy's own count, beside the simulator's and the model's."""
    columns = {
        "Measured hits": "hit_ratio",
        "Measured byte hits": "byte_hit_ratio",
        "Simulated hits": "replay_hit_ratio",
        "Che's estimate": "estimate_hit_ratio",
        "Back-end Mbit/s": "backend_mbps",
    }
    return _of_points(results, "Hit ratios", columns)


def server_table(results: Results) -> Table:
    """What a load test's viewers saw of the server, with failed requests by cause."""

    def errors(cause: str) -> Callable[[Point], str]:
        return lambda point: figure_text((point["errors"] or {}).get(cause, 0))

    causes = dict.fromkeys(cause for _, point in results.points for cause in point["errors"] or {})
    columns: _Columns = {**_SERVER, **{f"Errors: {cause}": errors(cause) for cause in causes}}
    return _of_points(results, "The server, as the viewers saw it", columns)


def checks_table(results: Results) -> Table:
    """The readings behind each point's validity."""
    return _of_points(results, "Checks", {} if results.simulated_only else _CHECKS)


def pairs_table(results: Results, comparisons: Sequence[Comparison]) -> Table:
    """Each pair's differences."""
    pairs = with_groups(comparisons)
    measures = list(dict.fromkeys(measure for pair in pairs for measure in pair.differences))
    rows = []
    for pair in pairs:
        gaps = [pair.differences.get(measure) for measure in measures]
        cells = [_with_interval(gap.value, gap.ci95) if gap else NONE for gap in gaps]
        rows.append(Row([pair.where, " − ".join(pair.names), *cells], flaw="not valid" * (not pair.is_valid)))
    note = (
        "Each interval is for its own pair: among twenty pairs that are really alike, expect one to differ."
    )
    headers = ["At", "Pair", *(measure.title for measure in measures)]
    title = f"{'Simulated differences' if results.simulated_only else 'Differences'}, with 95% intervals"
    return Table(title, headers, rows, 2, note, files={"CSV": "tables/comparisons.csv"})


def with_short_names(results: Results, comparison: Comparison) -> Comparison:
    """The pair, under the names that the ranked table has."""
    apart = differences(comparison.a, comparison.b)
    shared = [key for key in dict.fromkeys([results.load_axis, *results.varying]) if key not in apart]
    where = results.naming.words(comparison.a.place, shared)
    names = (results.naming.words(comparison.a.place, apart), results.naming.words(comparison.b.place, apart))
    groups = [
        replace(each, where=f"{where}, for {each.a.group}".lstrip(", "), names=names)
        for each in comparison.groups
    ]
    return replace(comparison, where=where, names=names, groups=groups)


def pair_sentences(comparisons: Sequence[Comparison]) -> list[str]:
    """One for each pair, and for each of its viewer groups."""
    return [f"At {each.where}: " * bool(each.where) + each.sentence for each in with_groups(comparisons)]


def part_table(name: str, title: str, frame: pd.DataFrame) -> Table:
    """The first rows of one of `tables.point_tables`."""
    columns = _PARTS[name]
    records = [row | {"stall_s": _first_known(row)} for row in frame.head(_MOST_ROWS).to_dict("records")]
    rows = [Row([_cell(key, record.get(key)) for key in columns.values()]) for record in records]
    note = f"The first {len(rows)} of {len(frame):,} rows." * (len(frame) > len(rows))
    return Table(
        title, list(columns), rows, note=note, files={"CSV": f"tables/{name}.csv"}
    ).without_empty_columns()


def _of_points(results: Results, title: str, columns: _Columns, note: str = "") -> Table:
    """A row for each point. If none has any of these figures, there are no rows."""
    rows = []
    for case, point in results.points:
        fields: dict[str, Any] = {**point["checks"], **(point["server"] or {}), **point}
        cells = [
            _cell(own, fields.get(own)) if isinstance(own, str) else own(point) for own in columns.values()
        ]
        name = results.label_of(case, point).removeprefix(f"{results.where(case)}, ")
        rows.append(Row([results.load_of(case), name, *cells], results.look_of(case), flaw_of(point)))
    headers = [results.naming.axis(results.load_axis), "Series", *columns]
    table = Table(title, headers, rows, 2, note, files={"CSV": "tables/points.csv"}).without_empty_columns()
    return table if len(table.headers) > table.labels else replace(table, rows=[])


def _first_known(row: dict[Any, Any]) -> Any:
    return row.get("replay_s") if row.get("measured_s") is None else row["measured_s"]


def _cell(key: str, value: Any) -> str:
    return (
        value
        if isinstance(value, str)
        else percent_text(value)
        if key.endswith(_SHARES)
        else figure_text(value)
    )


def _with_interval(value: float | None, ends: Sequence[float] | None) -> str:
    return figure_text(value) + (f" ({interval_text(ends)})" if ends else "")
