"""What the paper says of each figure, as tests on the points."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from analysis.reproduce.points import SWEEPS

_NOISE = 0.02  # figures that differ by less than this share count as equal
_CLOSE = 0.25  # what "close" is taken to mean
_NO_STALL_S = 0.01
_PAPER_STEPS = 2000
_STALLS = {"bound_s": "bound", "simulated_s": "simulated"}

Verdict = tuple[bool, str]


@dataclass(frozen=True)
class Claim:
    """One of the paper's claims, and whether the points bear it out."""

    figure: str
    claim: str
    holds: bool
    evidence: str

    def __str__(self) -> str:
        return f"{'holds' if self.holds else 'FAILS'}  {self.figure}: {self.claim} ({self.evidence})"


def judge(figure: str, points: pd.DataFrame) -> list[Claim]:
    """Test the paper's claims about that figure on its points."""
    if figure == "convergence":
        verdicts = _convergence(points)
    else:
        tests = {"streams": _streams, "trade-off": _trade_off}.get(figure, _rising_load)
        stable = points[points["stable"]]
        verdicts = tests(stable.pivot(index=SWEEPS[figure].column, columns="policy"))
    return [Claim(figure, claim, bool(holds), evidence) for claim, (holds, evidence) in verdicts]


def _convergence(points: pd.DataFrame) -> Iterator[tuple[str, Verdict]]:
    objective = points.loc[points["solver"] == "nova", "objective"]
    gap = objective - objective.iloc[-1]
    settled = int((gap > 0.001 * gap.iloc[0]).sum())
    holds = objective.is_monotonic_decreasing and settled < 0.9 * _PAPER_STEPS
    evidence = (
        f"99.9% of its gain by step {settled}; it ends at an objective of {objective.iloc[-1]:.4g}, "
        f"and the fast solver at {points['objective'].iloc[-1]:.4g}"
    )
    yield f"the algorithm descends, and settles within about {_PAPER_STEPS:,} steps", (holds, evidence)


def _rising_load(wide: pd.DataFrame) -> Iterator[tuple[str, Verdict]]:
    """The paper says the same of a rising request rate and of a rising video length."""
    quality = wide[["quality_mbps"]].droplevel(0, axis=1)
    for column, how in _STALLS.items():
        stall = wide[[column]].droplevel(0, axis=1)
        yield f"the optimised plan's stall rises, {how}", _trend(stall["optimized"], +1, "s")
        yield f"lowest-quality stalls least, {how}", _leads(-stall, "lowest-quality")
        yield f"highest-quality stalls most, {how}", _leads(stall, "highest-quality")
        others = stall.drop(columns="lowest-quality")
        yield f"optimized stalls less than all but lowest-quality, {how}", _leads(-others, "optimized")
        yield f"optimized stalls about as little as lowest-quality, {how}", _close(stall)
    if wide.index.name == "duration_s":
        yield "the optimised plan's quality falls", _trend(quality["optimized"], -1, "Mbit/s")
    rivals = quality.drop(columns=["highest-quality", "equal-quality"], errors="ignore")
    yield "optimized has the best quality but for highest- and equal-quality", _leads(rivals, "optimized")


def _streams(wide: pd.DataFrame) -> Iterator[tuple[str, Verdict]]:
    for column, how in _STALLS.items():
        stall = wide[column, "optimized"]
        yield f"more streams lower the stall, {how}", _trend(stall, -1, "s")
        worst = stall[stall.index > 50].max()
        yield f"above 50 streams there is no stall, {how}", (worst < _NO_STALL_S, f"up to {worst:.3g} s")
    holds, evidence = _trend(wide["quality_mbps", "optimized"], +1, "Mbit/s")
    live = wide["live_streams", "optimized"].max()
    yield (
        "more streams raise the quality",
        (holds, f"{evidence}; live streams per server: at most {live:.2g}"),
    )


def _trade_off(wide: pd.DataFrame) -> Iterator[tuple[str, Verdict]]:
    yield "a larger theta raises the quality", _trend(wide["quality_mbps", "optimized"], +1, "Mbit/s")
    for column, how in _STALLS.items():
        yield f"a larger theta raises the stall, {how}", _trend(wide[column, "optimized"], +1, "s")


def _trend(values: pd.Series, direction: int, unit: str) -> Verdict:
    """Whether the values end clearly beyond where they began, and never clearly turn back."""
    steps = direction * values.diff().iloc[1:]
    first, last = values.iloc[0], values.iloc[-1]
    steady = (steps >= -_NOISE * values.max()).all()
    evidence = f"{first:.3g} to {last:.3g} {unit}" + ("" if steady else ", with a turn on the way")
    return steady and direction * (last - first) > _NOISE * first, evidence


def _leads(scores: pd.DataFrame, policy: str) -> Verdict:
    """Whether no policy scores clearly higher, wherever this one is stable."""
    if policy not in scores:
        return False, "it is overloaded at every point"
    scores = scores.dropna(subset=[policy])
    beaten = scores.gt(scores[policy] + _NOISE * scores[policy].abs(), axis=0)
    won = int((~beaten.any(axis=1)).sum())
    rivals = ", ".join(beaten.columns[beaten.any()])
    return won == len(scores), f"at {won} of {len(scores)} points" + (
        f"; not against {rivals}" if rivals else ""
    )


def _close(stall: pd.DataFrame) -> Verdict:
    ours, least = stall["optimized"].to_numpy(), stall["lowest-quality"].to_numpy()
    excess = ours - (1 + _CLOSE) * least
    at = excess.argmax()
    return excess[at] <= _NO_STALL_S, f"at worst {ours[at]:.3g} s against {least[at]:.3g} s"
