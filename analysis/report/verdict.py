"""Whether model and measurement agree, in plain words. Only valid points count."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from analysis.comparing.cases import is_withdrawn, long_run
from analysis.comparing.wording import counted, figure_text
from analysis.report.provenance import latency_caveat
from analysis.runs.point import Point, point_label
from analysis.statistics.steady_state import AGREEMENT_S, AGREEMENT_SHARE, departs

_SHARE, _ESTIMATE_S = 0.10, 0.05
_VISIBLE_SHARE = 0.15  # a reader sees a gap of this size in the figure
_BITRATE_SHARE = 0.05
_WIDE_FROM_S = 0.2
_MOST_NAMED = 3

Level = Literal["agree", "mixed", "disagree", "none"]
_Named = list[tuple[str, Point]]


@dataclass(frozen=True)
class Verdict:
    """The level is `agree` only if every check passed and the figure shows no gap."""

    level: Level
    headline: str
    findings: list[str]
    caveats: list[str]

    @property
    def reasons(self) -> list[str]:
        """The findings, and then their caveats."""
        return [*self.findings, *self.caveats]


def replay_agrees(point: Point) -> bool | None:
    """None where there is nothing to compare, as in the other checks."""
    measured, replay = point["measured_s"], point.get("replay_s")
    if not point["valid"] or measured is None or replay is None:
        return None
    return not (departs(measured, replay) or is_withdrawn(point))


def bitrate_agrees(point: Point) -> bool | None:
    """Players choose their own quality, so for them the bitrate tests the simulator too."""
    measured, replay = point.get("mean_bitrate_mbps"), point.get("replay_bitrate_mbps")
    if replay_agrees(point) is None or not point.get("experience") or not measured or not replay:
        return None
    return abs(measured - replay) <= _BITRATE_SHARE * replay


def estimate_agrees(point: Point) -> bool | None:
    """Whether the estimate is in the long-run interval, or near it."""
    estimate, claim = point.get("estimate_s"), long_run(point)
    if estimate is None or claim is None:
        return None
    slack = max(_SHARE * estimate, _ESTIMATE_S)
    return bool(claim[1][0] - slack <= estimate <= claim[1][1] + slack)


def estimate_doubt(point: Point) -> str | None:
    """A word or two for an estimate that is visibly off the long-run figure, even if it passes its check."""
    if not _is_off_estimate(point):
        return None
    return "can't tell" if _is_wide(point) else "near"


def bound_holds(point: Point) -> bool | None:
    """Whether the bound reaches the long-run interval."""
    bound, claim = point.get("bound_s"), long_run(point)
    return None if bound is None or claim is None else bool(bound >= claim[1][0])


_CHECKS = {
    replay_agrees: (
        f"Measured stall is within {AGREEMENT_SHARE:.0%} or {AGREEMENT_S} s of the replay of the same views"
    ),
    bitrate_agrees: f"The players' mean bitrate is within {_BITRATE_SHARE:.0%} of the replay's",
    estimate_agrees: f"The estimate is within {_SHARE:.0%} or {_ESTIMATE_S} s of the long-run 95% interval",
    bound_holds: "The bound holds",
}


def judge(points: Sequence[Point], labels: Sequence[str] | None = None) -> Verdict:
    """The verdict on these points, which it calls by their labels."""
    named = list(zip(labels or map(point_label, points), points, strict=True))
    gaps = [*filter(None, [latency_caveat(points)]), *_gaps(named)]
    level, headline = _headline(points)
    if all(point.get("simulate_only") for point in points):
        level, headline = "none", "Simulated only: nothing was measured."
    level = "mixed" if level == "agree" and gaps else level
    return Verdict(level, headline, _findings(named), [*gaps, *_under_loss(named), *_limits(points)])


def _headline(points: Sequence[Point]) -> tuple[Level, str]:
    points = [point for point in points if not point.get("simulate_only")]
    outcomes = [[check(point) for check in _CHECKS] for point in points]
    judged = [row for row in outcomes if row != [None] * len(_CHECKS)]
    if not judged:
        any_valid = any(point["valid"] for point in points)
        return "none", f"No verdict: {'there is nothing to compare' if any_valid else 'no point is valid'}."
    modelled = any(
        estimate_agrees(point) is not None or (is_withdrawn(point) and point.get("estimate_s") is not None)
        for point in points
    )
    pair = "Model and measurement" if modelled else "Simulation and measurement"
    agreeing = sum(False not in row for row in judged)
    if agreeing == 0 or set(map(estimate_agrees, points)) - {None} == {False}:
        return "disagree", f"{pair} disagree."
    if agreeing == len(judged) and any(_is_wide(point) and _is_off_estimate(point) for point in points):
        return "mixed", f"Too few views to tell whether {pair.lower()} agree."
    if agreeing == len(points):
        return "agree", f"{pair} agree."
    among = counted(len(judged), "point")
    among += "" if len(judged) == len(points) else f" that can be judged, out of {len(points)}"
    return "mixed", f"{pair} agree at {'the' if agreeing == len(judged) else f'{agreeing} of the'} {among}."


def _findings(named: _Named) -> list[str]:
    findings = []
    for check, claim in _CHECKS.items():
        if compared := [(label, point) for label, point in named if check(point) is not None]:
            missed = [label for label, point in compared if not check(point)]
            where = f" Not at: {_first_few(missed)}." if missed else ""
            findings.append(
                f"{claim} at {len(compared) - len(missed)} of {counted(len(compared), 'point')}.{where}"
            )
    return findings


def _gaps(named: _Named) -> list[str]:
    """Each gap that a reader would see in the figure, with its two sides."""
    kinds: list[tuple[str, Callable[[Point], bool], Callable[[Point], tuple[float | None, float | None]]]] = [
        (
            "The long-run claim is withdrawn where measured departs from replay, as the simulator does not "
            "describe what happened",
            is_withdrawn,
            lambda point: (point["measured_s"], point["replay_s"]),
        ),
        (
            f"The long-run figure is over {_VISIBLE_SHARE:.0%} from the estimate",
            _is_off_estimate,
            lambda point: (_long_run_s(point), point["estimate_s"]),
        ),
        (
            f"The mean of the run's own views is over {_VISIBLE_SHARE:.0%} from the long run's, so quote the "
            "long-run figure",
            lambda point: _is_visible(_own_mean_s(point), _long_run_s(point)),
            lambda point: (_own_mean_s(point), _long_run_s(point)),
        ),
    ]
    gaps = []
    for text, applies, sides in kinds:
        places = [
            f"{label} ({' s against '.join(map(figure_text, sides(point)))} s)"
            for label, point in named
            if applies(point)
        ]
        gaps += [f"{text}: {_first_few(places)}."] if places else []
    return gaps


def _under_loss(named: _Named) -> list[str]:
    """How far off the replay is at each point that had loss, however little."""
    places = [
        f"{label} ({measured_s - replay_s:+.2f} s"
        + (f", or {measured_s / replay_s - 1:+.0%})" if replay_s > _ESTIMATE_S else ")")
        for label, point in named
        if point["valid"] and any(network["loss_by"] for network in point.get("networks") or ())
        if (measured_s := point["measured_s"]) is not None and (replay_s := point["replay_s"]) is not None
    ]
    said = "The model leaves packet loss out. With it, measured stall is this far from the replay"
    return [f"{said}: {_first_few(places)}."] if places else []


def _limits(points: Sequence[Point]) -> list[str]:
    valid = [point for point in points if point["valid"]]
    counts = {
        "Not valid, and left out of this verdict": len(points) - len(valid),
        "No estimate is judged (no steady state, few views, players, or routing that sees the queues)": sum(
            estimate_agrees(point) is None and not is_withdrawn(point) for point in valid
        ),
        "Weak evidence, as the interval spans more than a factor of two": sum(map(_is_wide, valid)),
        "Weak evidence, as no view stalled": sum(
            point["measured_s"] == 0 and not point.get("experience") for point in valid
        ),
    }
    return [f"{caveat}: {counted(count, 'point')}." for caveat, count in counts.items() if count]


def _own_mean_s(point: Point) -> float | None:
    return point["replay_s"] if point.get("simulate_only") else point["measured_s"]


def _long_run_s(point: Point) -> float | None:
    return claim[0] if (claim := long_run(point)) else None


def _is_wide(point: Point) -> bool:
    claim = long_run(point)
    return claim is not None and claim[1][1] > max(2 * claim[1][0], _WIDE_FROM_S)


def _is_off_estimate(point: Point) -> bool:
    return _is_visible(_long_run_s(point), point.get("estimate_s"))


def _is_visible(value: float | None, against: float | None) -> bool:
    if value is None or against is None:
        return False
    return abs(value - against) > max(_VISIBLE_SHARE * against, _ESTIMATE_S)


def _first_few(places: list[str]) -> str:
    more = f"; and {len(places) - _MOST_NAMED} more" if len(places) > _MOST_NAMED else ""
    return "; ".join(places[:_MOST_NAMED]) + more
