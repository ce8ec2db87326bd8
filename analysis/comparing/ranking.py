"""The cases at each load, best first, with ties shown as ties."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from analysis.comparing.cases import Case
from analysis.comparing.comparison import Workload, matters
from analysis.comparing.wording import place_words
from analysis.statistics.comparison import Difference, Estimate, difference
from analysis.statistics.measures import Measure


@dataclass(frozen=True)
class RankedCase:
    """One row of a ranking."""

    case: Case
    estimate: Estimate | None
    rank: int | None = None  # from 1; None if it is not valid or lacks the figure
    tied: bool = False  # whether another row has the same rank
    behind: Difference | None = None  # it less the first row; None for that row, or with too few views


@dataclass(frozen=True)
class Ranking:
    """Cases that can be compared with each other."""

    where: str  # their load, in words
    measure: Measure
    rows: list[RankedCase]

    @property
    def winner(self) -> RankedCase | None:
        """The first row, if it is ahead of at least one other and tied with none."""
        ranked = [row for row in self.rows if row.rank]
        return ranked[0] if len(ranked) > 1 and not ranked[0].tied else None


def rank(cases: Sequence[Case], measure: Measure | None = None) -> list[Ranking]:
    """A ranking for each load, by one of the means. By default that is the one that leads their results.

    A case shares the rank of the first in a tie unless it is surely behind it, by an amount that matters.
    """
    groups: list[tuple[Any, Workload, list[Case]]] = []
    for case in cases:
        load, workload = case.place[case.load_axis], Workload.of(case)
        alike = [members for at, own, members in groups if at == load and not own.obstacle(workload)]
        if alike:
            alike[0].append(case)
        else:
            groups.append((load, workload, [case]))
    return [_ranking(members, measure or _leading(members)) for _, _, members in groups]


def _leading(cases: list[Case]) -> Measure:
    """Where only some have players, all still have a stall. One that was never played has no say."""
    played = [case for case in cases if not case.summary["overloaded"]] or cases
    return min(played, key=lambda case: case.has_players).headline


def _ranking(cases: list[Case], measure: Measure) -> Ranking:
    sign = 1 if measure.better == "less" else -1
    rows = [RankedCase(case, case.estimate(measure)) for case in cases]
    values = {
        row.case: sign * row.estimate.value for row in rows if row.estimate and row.case.summary["valid"]
    }
    ranked = sorted((row for row in rows if row.case in values), key=lambda row: values[row.case])
    samples = {row.case: row.case.samples(measure) for row in ranked}

    def is_behind(case: Case, other: Case) -> bool:
        gap = difference(samples[case], samples[other])
        return gap is not None and sign * gap.value > 0 and matters(measure, gap, case, other)

    ranks = [1]
    for place, row in enumerate(ranked[1:], 2):
        ranks.append(place if is_behind(row.case, ranked[ranks[-1] - 1].case) else ranks[-1])
    for place, row in enumerate(ranked):
        behind = difference(samples[row.case], samples[ranked[0].case]) if place else None
        ranked[place] = replace(row, rank=ranks[place], tied=ranks.count(ranks[place]) > 1, behind=behind)
    where = place_words(cases[0].place, [cases[0].load_axis])
    return Ranking(where, measure, [*ranked, *(row for row in rows if row.case not in values)])
