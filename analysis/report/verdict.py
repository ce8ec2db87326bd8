"""Whether to trust a run: were its points valid, and how near did the simulator and the model come?"""

from collections.abc import Callable, Sequence

from analysis.comparing.cases import is_withdrawn, long_run
from analysis.comparing.wording import counted, figure_text, first_few
from analysis.report.answer import Level, Trust
from analysis.report.provenance import latency_caveat
from analysis.runs.point import Point, is_load_test, point_label
from analysis.statistics.measures import BITRATE, ESTIMATE_AGREEMENT, STALL, Tolerance

_UNSEEN = Tolerance(0.15, 0.02)  # a reader sees a gap past this in the figure
_WIDE_FROM_S = 0.2
_MOST_NAMED = 3

_Named = list[tuple[str, Point]]


def replay_agrees(point: Point) -> bool | None:
    """None where there is nothing to compare, as in the other checks."""
    measured, replay = point["measured_s"], point.get("replay_s")
    if not point["valid"] or measured is None or replay is None:
        return None
    return STALL.agrees(measured, replay) and not is_withdrawn(point)


def bitrate_agrees(point: Point) -> bool | None:
    """Players choose their own quality, so for them the bitrate tests the simulator too."""
    measured, replay = point.get("mean_bitrate_mbps"), point.get("replay_bitrate_mbps")
    if replay_agrees(point) is None or not point.get("groups") or not measured or not replay:
        return None
    return BITRATE.agrees(measured, replay)


def estimate_agrees(point: Point) -> bool | None:
    """Whether the estimate is in the long-run interval, or near it."""
    estimate, claim = point.get("estimate_s"), long_run(point)
    if estimate is None or claim is None:
        return None
    slack = ESTIMATE_AGREEMENT.around(estimate)
    return bool(claim[1][0] - slack <= estimate <= claim[1][1] + slack)


def bound_holds(point: Point) -> bool | None:
    """Whether the bound reaches the long-run interval."""
    bound, claim = point.get("bound_s"), long_run(point)
    return None if bound is None or claim is None else bool(bound >= claim[1][0])


def _within(tolerance: Tolerance | None) -> str:
    assert tolerance is not None
    return f"within {tolerance.share:.0%}" + f" or {tolerance.amount} s" * bool(tolerance.amount)


_CHECKS = {
    replay_agrees: f"Measured stall is {_within(STALL.agreement)} of the replay of the same views",
    bitrate_agrees: f"The players' mean bitrate is {_within(BITRATE.agreement)} of the replay's",
    estimate_agrees: f"The estimate is {_within(ESTIMATE_AGREEMENT)} of the long-run 95% interval",
    bound_holds: "The bound holds",
}


def judge(points: Sequence[Point], labels: Sequence[str] | None = None, without_interval: int = 0) -> Trust:
    """The verdict on these points, which it calls by their labels. An overloaded one is no flaw."""
    every = zip(labels or map(point_label, points), points, strict=True)
    named = [(label, point) for label, point in every if not point.get("overloaded")]
    points = [point for _, point in named]
    if points and is_load_test(points[0]):
        return _judge_load_test(named)
    gaps = [*filter(None, [latency_caveat(points)]), *_gaps(named)]
    wide, refused = sum(map(_is_wide, points)), sum(map(is_withdrawn, points))
    doubts = {
        _first_flaw(named): True,
        "The links lacked a declared latency.": latency_caveat(points),
        f"Too few views for an interval at {counted(without_interval, 'point')}.": without_interval,
        f"The interval spans more than a factor of two at {counted(wide, 'point')}.": wide,
        f"No long run is claimed at {counted(refused, 'point')}.": refused,
    }
    said = [text for text, applies in doubts.items() if text and applies]
    level, headline = _headline(points)
    if all(point.get("simulate_only") for point in points):
        level, headline = "simulated", "Simulated only: nothing was measured."
    level, doubt = ("care", said.pop(0)) if level == "good" and said else (level, "")
    details = [*_findings(named), *gaps, *_under_loss(named), *_limits(points)]
    return Trust(level, headline, " ".join([*said, _nearness(points)]).strip(), details, doubt)


def _judge_load_test(named: _Named) -> Trust:
    """It has no model. What can go wrong is the generator, or a test that ended too soon."""
    valid = [(label, point) for label, point in named if point["valid"]]
    if len(valid) < len(named):
        share = f"{len(named) - len(valid)} of {counted(len(named), 'point')}"
        return Trust("care" if valid else "bad", f"{share} can't speak for the server.", _first_flaw(named))
    if draining := [label for label, point in valid if point["buffers_draining"]]:
        cure = f"A longer --duration would stall more at {first_few(draining, 2, '; ')}."
        return Trust("care", "Buffers were still draining at the end.", cure)
    if waiting := [label for label, point in valid if point["waiting_views"]]:
        cure = f"A longer --duration would show whether they fail at {first_few(waiting, 2, '; ')}."
        return Trust("care", "Views that were still waiting are not yet counted as failed.", cure)
    warned = len({warning for _, point in named for warning in point["warnings"]})
    reminder = f"Read the warning{'s' * (warned > 1)} too." if warned else ""
    return Trust("good", "The load generator kept up.", reminder)


def _headline(points: Sequence[Point]) -> tuple[Level, str]:
    points = [point for point in points if not point.get("simulate_only")]
    outcomes = [[check(point) for check in _CHECKS] for point in points]
    judged = [row for row in outcomes if row != [None] * len(_CHECKS)]
    if not judged:
        if any(point["valid"] for point in points):
            return "care", "No verdict: there is nothing to compare."
        return "bad", "No verdict: no point is valid."
    modelled = any(
        estimate_agrees(point) is not None or (is_withdrawn(point) and point.get("estimate_s") is not None)
        for point in points
    )
    pair = "Model and measurement" if modelled else "Simulation and measurement"
    agreeing = sum(False not in row for row in judged)
    # A valid measurement stands even so. It is the model that must not be quoted.
    if agreeing == 0 or set(map(estimate_agrees, points)) - {None} == {False}:
        return "care", f"{pair} disagree."
    if agreeing == len(judged) and (off := [point for point in points if _is_off_estimate(point)]):
        if any(map(_is_wide, off)):
            return "care", f"Too few views to tell whether {pair.lower()} agree."
        return "care", f"{pair} are near, but differ."
    if agreeing == len(points):
        return "good", f"{pair} agree."
    among = counted(len(judged), "point")
    among += "" if len(judged) == len(points) else f" that can be judged, out of {len(points)}"
    return "care", f"{pair} agree at {'the' if agreeing == len(judged) else f'{agreeing} of the'} {among}."


def _first_flaw(named: _Named) -> str:
    """A point's first warning says why it is not valid."""
    label, point = next(((label, point) for label, point in named if not point["valid"]), ("", None))
    if point is None:
        return ""
    why = "".join(f" {warning.partition('. ')[0].rstrip('.')}." for warning in point.get("warnings", [])[:1])
    return f"Not valid: {label}.{why}"


def _nearness(points: Sequence[Point]) -> str:
    """The largest gaps, as numbers: of the estimate to the long run, and of the replay to the measurement."""
    sides = {
        "the model's estimate": [(point.get("estimate_s"), _long_run_s(point)) for point in points],
        "the simulator's replay": [
            (point.get("replay_s"), point["measured_s"]) for point in points if point["valid"]
        ],
    }
    said = []
    for name, pairs in sides.items():
        if known := [
            (ours - theirs, theirs) for ours, theirs in pairs if ours is not None and theirs is not None
        ]:
            gap_s, against_s = max(known, key=lambda pair: abs(pair[0]) / _UNSEEN.around(pair[1]))
            share = f" ({abs(gap_s) / against_s:.1%})" if against_s > _UNSEEN.amount else ""
            amount = figure_text(abs(gap_s))
            said.append(
                f"{name} is "
                + ("exact" if amount == "0" else f"{amount} s{share} {'low' if gap_s < 0 else 'high'}")
            )
    sentence = ", and ".join(said)
    return sentence and (f"At worst, {sentence}." if len(points) > 1 else f"T{sentence[1:]}.")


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
    """Each gap that a reader would see in the figures, with its two sides."""
    kinds: list[tuple[str, Callable[[Point], bool], Callable[[Point], tuple[float | None, float | None]]]] = [
        (
            "The long-run claim is withdrawn where measured departs from replay, as the simulator does not "
            "describe what happened",
            is_withdrawn,
            lambda point: (point["measured_s"], point["replay_s"]),
        ),
        (
            f"The long-run figure is over {_UNSEEN.share:.0%} from the estimate",
            _is_off_estimate,
            lambda point: (_long_run_s(point), point["estimate_s"]),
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
        + (f", or {measured_s / replay_s - 1:+.0%})" if replay_s > _UNSEEN.amount else ")")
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
        "No estimate is judged (no steady state, few views, players, a cache or another routing)": sum(
            estimate_agrees(point) is None and not is_withdrawn(point) for point in valid
        ),
        "Weak evidence, as the interval spans more than a factor of two": sum(map(_is_wide, valid)),
        "Weak evidence, as no view stalled": sum(
            point["measured_s"] == 0 and not point.get("groups") for point in valid
        ),
    }
    return [f"{caveat}: {counted(count, 'point')}." for caveat, count in counts.items() if count]


def _long_run_s(point: Point) -> float | None:
    return claim[0] if (claim := long_run(point)) else None


def _is_wide(point: Point) -> bool:
    claim = long_run(point)
    return claim is not None and claim[1][1] > max(2 * claim[1][0], _WIDE_FROM_S)


def _is_off_estimate(point: Point) -> bool:
    value_s, estimate_s = _long_run_s(point), point.get("estimate_s")
    return value_s is not None and estimate_s is not None and not _UNSEEN.allows(value_s, estimate_s)


def _first_few(places: list[str]) -> str:
    return first_few(places, _MOST_NAMED, "; ")
