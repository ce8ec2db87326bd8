"""Options that were played on the same link traces, with equal weight for each trace."""

from typing import NamedTuple

import pandas as pd

from analysis.statistics.measures import QOE, Measure
from optimizer.simulation.intervals import Interval, independent_interval


class Paired(NamedTuple):
    """One option less another, trace by trace. A difference that is too small to matter is a tie."""

    value: float
    ci95: Interval | None
    wins: int
    losses: int
    decided_by: str | None  # a trace without which the mean would have the other sign

    @property
    def is_sure(self) -> bool:
        """Whether the interval leaves out zero."""
        return self.ci95 is not None and self.ci95[0] * self.ci95[1] > 0


class ByTrace:
    """`rows` has the columns `option` and `trace`, and those of measures. Repeats are averaged."""

    def __init__(self, rows: pd.DataFrame) -> None:
        means = rows.pivot_table(index="trace", columns="option", sort=False, dropna=False)
        self._means = means[pd.DataFrame(means[QOE.column]).notna().all(axis=1)]
        self.traces: list[str] = self._means.index.tolist()  # those that every option played
        self.ranked: list[str] = (
            self.of(QOE).mean().sort_values(ascending=False, kind="stable").index.tolist()
        )

    def of(self, measure: Measure) -> pd.DataFrame:
        """A row for each trace, and a column for each option."""
        return pd.DataFrame(self._means[measure.column])

    def wins(self) -> "pd.Series[int]":
        """On how many traces each option has the best QoE, and by enough to matter."""
        qoe = self.of(QOE)
        is_top = qoe.ge(qoe.max(axis=1) - QOE.negligible.amount, axis=0)
        return is_top[is_top.sum(axis=1) == 1].sum()

    def paired(self, a: str, b: str, measure: Measure = QOE) -> Paired:
        """a − b. Its interval takes the traces for an independent sample."""
        values = self.of(measure)
        gaps, least = values[a] - values[b], measure.negligible.amount
        gains, total = gaps if measure.better == "more" else -gaps, gaps.sum()
        heaviest = (gaps * total).idxmax()
        decides = len(gaps) > 2 and abs(gaps.mean()) > least and (total - gaps[heaviest]) * total < 0
        wins, losses = int((gains > least).sum()), int((gains < -least).sum())
        return Paired(
            float(gaps.mean()), independent_interval(gaps), wins, losses, str(heaviest) if decides else None
        )
