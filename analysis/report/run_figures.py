"""Which figures a run's page has, with their titles and captions."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from analysis.comparing.cases import Case
from analysis.report.figures import links, quality, stalls, viewers
from analysis.report.figures.distributions import cdf_figure
from analysis.report.figures.drawing import COLUMN_WIDTH_IN, WIDTH_IN, shown_of
from analysis.report.figures.load_test import load_figure
from analysis.report.figures.means import Mark, curves_figure, rows_figure
from analysis.report.page import Chart, Gallery
from analysis.report.results import (
    BASES,
    Results,
    basis_of,
    case_views,
    has_views,
    measured_table,
    run_of,
    video_name,
)
from analysis.report.run_answer import hit_ratio
from analysis.report.series import MOST_CURVES, looks
from analysis.statistics.measures import BITRATE, QOE, REBUFFER, STALL, STARTUP, SWITCHES, Measure

_MOST_CATEGORIES = 12
_MOST_TIMELINES = 4
_FILES = {STALL: "msd", BITRATE: "mean-bitrate"}  # the others go by their measure's name
# A function of the width in inches, the title and the caption.
_Drawing = tuple[Callable[..., Figure | None], str, str]


def draw_charts(results: Results, gallery: Gallery) -> tuple[Chart | None, dict[str, Chart | None]]:
    """The figure that leads, which is also the one for a paper, and the others by name."""
    drawings = _means(results) | _distributions(results)
    if results.is_load_test:
        drawings["load"] = _load(results)
    elif has_views(results.focus):
        drawings |= _details(results) | _cache(results)
    lead = _lead(results)
    with gallery.drawing():
        charts = {name: gallery.add(name, draw(), *words) for name, (draw, *words) in drawings.items()}
    if charts[lead] is None:
        lead = "msd"
    with gallery.drawing(for_paper=True):
        gallery.add_for_paper(drawings[lead][0](width_in=COLUMN_WIDTH_IN))
    return charts.pop(lead), charts


def measure_figure(results: Results, measure: Measure, width_in: float = WIDTH_IN) -> Figure:
    """The figure to quote for each case, with the model's beside the stall."""

    def mark(case: Case) -> Mark:
        found, point = case.estimate(measure), case.summary
        basis = basis_of(case, found).replace(
            "long run", "long run, measured + simulated", not point["simulate_only"]
        )
        model = {"model's estimate": point["estimate_s"]} if measure is STALL else {}
        value, ci95 = (found.value, found.ci95) if found else (None, None)
        return Mark(value, ci95, basis, point["valid"], model)

    return _of_each_case(results, mark, "mean stall (s)" if measure is STALL else _label(measure), width_in)


def _lead(results: Results) -> str:
    if results.is_load_test:
        return "load"
    if results.lead.measure is STALL:
        return "msd"
    return "cdf-qoe" if len(results.axis.values) == 1 and len(results.series) <= MOST_CURVES else "qoe"


def _in_rows(results: Results) -> bool:
    axis = results.axis
    has_too_many = len(results.series) > MOST_CURVES or (
        not axis.is_numeric and len(axis.values) > _MOST_CATEGORIES
    )
    return len(axis.values) == 1 or has_too_many


def _of_each_case(
    results: Results, mark: Callable[[Case], Mark], label: str, width_in: float = WIDTH_IN
) -> Figure:
    if _in_rows(results):
        cases = [
            case
            for case in results.cases
            if results.load_of(case) == results.load_of(results.lead.rows[0].case)
        ]
        names = [results.name_of(case) + " (overloaded)" * (not has_views(case)) for case in cases]
        rows = [
            (replace(results.look_of(case), label=name), mark(case))
            for case, name in zip(cases, names, strict=True)
        ]
        return rows_figure(rows, label, width_in)
    key = results.axis.key
    series = [(own.look, {case.place[key]: mark(case) for case in own.cases}) for own in results.series]
    return curves_figure(results.axis, series, label, width_in)


def _along(results: Results) -> str:
    if _in_rows(results):
        return f"at {results.where(results.lead.rows[0].case)}"
    return "against " + {"lambda": "arrival rate", "viewers": "viewers"}.get(
        results.axis.key, results.axis.name
    )


def _label(measure: Measure) -> str:
    return measure.noun + f" ({measure.unit})" * bool(measure.unit)


def _means(results: Results) -> dict[str, _Drawing]:
    measures = [STALL, *[QOE, BITRATE, REBUFFER, STARTUP, SWITCHES] * results.has_players]
    if results.is_load_test:  # its stall is its rebuffering
        measures = [STALL, *[QOE, BITRATE, STARTUP] * (len(results.cases) > 1)]
    return {
        _FILES.get(each, each.name): (
            partial(measure_figure, results, each),
            f"Mean {each.noun} {_along(results)}",
            f"{'Higher' if each.better == 'more' else 'Lower'} is better.",
        )
        for each in measures
    }


def _at_focus(results: Results) -> str:
    return f"At {results.where(results.focus)}."


def _distributions(results: Results) -> dict[str, _Drawing]:
    cases = [(look, case) for look, case in results.rivals if case.has_players]
    basis = BASES[results.simulated_only, False][0]
    return {
        f"cdf-{each.name}": (
            partial(
                cdf_figure,
                [(look, each.values(case_views(case))) for look, case in cases],
                _label(each),
                f"{basis} views",
            ),
            f"The distribution of {each.noun}",
            f"{_at_focus(results)} A curve further {'right' if each.better == 'more' else 'left'} is better."
            + shown_of(len(cases)),
        )
        for each in (QOE, BITRATE, REBUFFER)
        if results.has_players
    }


def _load(results: Results) -> _Drawing:
    """The best at each load, from the highest down, and then their rivals."""
    rows = [
        (place, row.case) for ranking in reversed(results.rankings) for place, row in enumerate(ranking.rows)
    ]
    cases = [case for _, case in sorted(rows, key=lambda row: row[0])][:_MOST_TIMELINES]
    labels = [results.label_of(case) if len(results.series) > 1 else results.where(case) for case in cases]
    labels = [
        label + " (not valid)" * (not case.summary["valid"])
        for label, case in zip(labels, cases, strict=True)
    ]
    timelines: list[pd.DataFrame] = [measured_table(case.points[0], "timeline") for case in cases]
    more = f" It shows {len(cases)} of the {len(results.points)} points." * (len(cases) < len(results.points))
    draw = partial(load_figure, list(zip(looks(labels), timelines, strict=True)))
    return draw, "The test over time", f"Measured at the viewers.{more}"


def _details(results: Results) -> dict[str, _Drawing]:
    focus, point = results.focus, results.focus_point
    at_place = _at_focus(results) + shown_of(len(results.rivals))
    at_point = f"At {results.label_of(focus, point)}{'' if focus.summary['valid'] else ' (not valid)'}."
    drawers = {
        "distribution": (
            stalls.distribution_figure,
            "The distribution of stall",
            f"{at_place} Each curve starts at the share of views that stall at all.",
        ),
        "quality": (
            quality.quality_figure,
            "Stall against quality",
            f"{at_place} A larger mark stands for more of the views.",
        ),
        "bitrate": (
            quality.bitrate_figure,
            "Bitrate against stall",
            "Up and to the left is better. No plan can stay above the links' limit."
            + shown_of(len(results.series)),
        ),
        "replay": (stalls.replay_figure, "Measured against replay", f"{at_place} A mark for each view."),
        "arrivals": (
            stalls.arrivals_figure,
            "The run, view by view",
            f"{at_point} Views that queue together stall together.",
        ),
        "streams": (
            links.streams_figure,
            "Stream loads and rates",
            f"{at_point} Load is the share of the time that a stream was busy.",
        ),
        "chunk-times": (
            links.chunk_times_figure,
            "The fit of chunk times",
            "Chunks timed through the real path. The lines are what the model was given.",
        ),
    }
    found: dict[str, _Drawing] = {
        name: (partial(draw, results), title, caption) for name, (draw, title, caption) in drawers.items()
    }
    if (view := stalls.timeline_view(results)) is not None:
        found["timeline"] = (
            partial(stalls.timeline_figure, results, view),
            "One view's download and play",
            f"{at_point} View {view['view']} of {video_name(run_of(point), view['video'])} stalled for "
            f"{view['stall_s']:.2f} s. None {'that met a fault ' if view['met'] else ''}stalled for longer.",
        )
    if (view := viewers.eventful_view(results)) is not None:
        link = f", on the link {view['link']}" if isinstance(view.get("link"), str) else ""
        found["player"] = (
            partial(viewers.player_figure, results, view),
            "One player's buffer and quality",
            f"{at_point} View {view['view']} of the group {view['group']}{link}, rebuffered for "
            f"{view['rebuffer_s']:.2f} s and switched {view['switches']:.0f} times. None rebuffered more.",
        )
    return found


def _cache(results: Results) -> dict[str, _Drawing]:
    if all(hit_ratio(case) is None for case in results.cases):
        return {}

    def hits(case: Case) -> Mark:
        point = case.summary
        beside = {"Che's estimate": point["estimate_hit_ratio"]}
        beside |= {} if point["simulate_only"] else {"replay": point["replay_hit_ratio"]}
        return Mark(hit_ratio(case), None, basis_of(case, None), point["valid"], beside)

    def traffic(case: Case) -> Mark:
        return Mark(case.summary["backend_mbps"], None, basis_of(case, None), case.summary["valid"])

    return {
        "hit-ratio": (
            partial(_of_each_case, results, hits, "hit ratio"),
            f"Hit ratio {_along(results)}",
            "The share of segments that the cache served.",
        ),
        "backend": (
            partial(_of_each_case, results, traffic, "back-end Mbit/s"),
            f"Back-end traffic {_along(results)}",
            "What the cache left to the servers.",
        ),
    }
