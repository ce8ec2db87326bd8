"""The one table of figures. Points, `compare`, the report and `--require` all take a figure from its row."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from optimizer.model.system import Floats
from optimizer.simulation.intervals import (
    SCATTER,
    WAITS,
    Episodes,
    Interval,
    mean_interval,
    percentile_interval,
    share_interval,
)

_MOST_QOE_FALL = 1.0


class Tolerance(NamedTuple):
    """A gap is within it if it is within either a share of the figure, or an amount in the figure's unit."""

    share: float
    amount: float

    def allows(self, value: float, against: float) -> bool:
        """Whether the value is that near to the other."""
        return bool(abs(value - against) <= self.around(against))

    def around(self, value: float) -> float:
        """The largest gap that it allows from that value."""
        return max(self.share * abs(value), self.amount)


@dataclass(frozen=True)
class Measure:
    """A figure of a set of views."""

    name: str  # in requirements, JSON keys and files' names
    column: str  # of views.csv
    noun: str
    unit: Literal["s", "Mbit/s", "%", ""]  # a figure in % is held as a share of 1
    better: Literal["less", "more"]
    negligible: Tolerance  # a difference within this is too small to matter, however sure it is
    key: str  # the point's field for its own views
    # A mean, a percentile, the share of views with any, or the column's share of the time since play began.
    statistic: Literal["mean", "percentile", "share", "ratio"] = "mean"
    percent: int = 0
    agreement: Tolerance | None = None  # past this from its replay, the simulator does not describe a point
    notable: Tolerance | None = None  # a gap to the replay that is said, even if they still agree
    of_players: bool = False  # shown and compared only where some viewer has a player
    less: str = "less"

    @property
    def title(self) -> str:
        """As a heading, with the unit."""
        return self.noun[0].upper() + self.noun[1:] + (f" ({self.unit})" if self.unit else "")

    @property
    def suffix(self) -> str:
        """The unit, as JSON keys have it."""
        return {"s": "_s", "Mbit/s": "_mbps"}.get(self.unit, "")

    @property
    def columns(self) -> tuple[str, ...]:
        """All that it needs of a table of views."""
        return (self.column, "played_s") if self.statistic == "ratio" else (self.column,)

    @property
    def long_run_key(self) -> str:
        """The point's field for a tail of its long simulation."""
        return f"simulated_{self.key}"

    @property
    def long_run_interval_key(self) -> str:
        """The point's field for the interval of `long_run_key`."""
        return f"{self.long_run_key.removesuffix(self.suffix)}_ci95{self.suffix}"

    def text(self, value: float) -> str:
        """A value with its unit, to three digits."""
        number = float(f"{100 * value if self.unit == '%' else value:.3g}")
        return f"{number:g}%" if self.unit == "%" else f"{number:g} {self.unit}".rstrip()

    def agrees(self, measured: float, replay: float) -> bool:
        """Whether a measured figure is near enough to its replay."""
        return self.agreement is None or self.agreement.allows(measured, replay)

    def values(self, views: pd.DataFrame) -> Floats:
        """Each view's value, in order of arrival. It is NaN for a view that has none, or does not count."""
        counts = column_of(views, "counted") != 0  # a caller's column, to pick one group of viewers
        if self.column != "failed" and not is_load_test(views):
            counts &= column_of(views, "failed") != 1
        return np.where(counts, column_of(views, self.column), np.nan)

    def of(self, views: pd.DataFrame) -> float | None:
        """The figure of these views, or None if they don't give it."""
        values = self._terms(views)
        if not len(known := values[np.isfinite(values)]):
            return None
        return float(np.percentile(known, self.percent) if self.percent else known.mean())

    def interval(self, views: pd.DataFrame) -> Interval | None:
        """A 95% interval for the long run, from these views alone. None if they are too few for one."""
        at_once = overlap(views)
        if self.statistic == "percentile":
            return percentile_interval(self.values(views), self.percent, at_once)
        if self.statistic == "share":
            return share_interval(self._terms(views), at_once)
        if (found := mean_interval(self.values(views), self.episodes(views), at_once)) is None:
            return None
        low, high = found if self is QOE else (max(found[0], 0.0), found[1])
        if self.statistic == "ratio":
            whole_s = self._mean_time_s(views)
            return (low / whole_s, min(high / whole_s, 1.0)) if whole_s > 0 else None
        return low, high

    def episodes(self, views: pd.DataFrame) -> Episodes:
        """How the figure moves while a queue lasts."""
        values = self.values(views)
        if not len(known := values[np.isfinite(values)]):
            return SCATTER
        if self is QOE:  # where views wait at all, a longer queue would empty their buffers
            longest_s = float(np.nanmax(STALL.values(views), initial=0))
            return Episodes(float(known.max()), least_fall=min(longest_s, _MOST_QOE_FALL))
        if self.column == STARTUP.column:
            return WAITS._replace(rest=float(known.min()))
        return WAITS if self.column in (STALL.column, REBUFFER.column) else SCATTER

    def _terms(self, views: pd.DataFrame) -> Floats:
        values = self.values(views)
        if self.statistic == "ratio":
            whole_s = self._mean_time_s(views)
            return values / (whole_s if whole_s > 0 else math.nan)
        return np.sign(values) if self.statistic == "share" else values

    def _mean_time_s(self, views: pd.DataFrame) -> float:
        times_s = self.values(views) + column_of(views, "played_s")
        return float(np.nanmean(times_s)) if np.isfinite(times_s).any() else math.nan


_OF_A_SHARE, _OF_A_WAIT = Tolerance(0.01, 0.0001), Tolerance(0.01, 0.01)

STALL = Measure(
    name="stall",
    column="stall_s",
    noun="stall",
    unit="s",
    better="less",
    negligible=_OF_A_WAIT,
    key="measured_s",
    agreement=Tolerance(0.10, 0.2),
    notable=Tolerance(0.05, 0.1),
)
BITRATE = Measure(
    name="bitrate",
    column="bitrate_mbps",
    noun="bitrate",
    unit="Mbit/s",
    better="more",
    negligible=Tolerance(0, 0.005),
    key="mean_bitrate_mbps",
    agreement=Tolerance(0.05, 0),
    notable=Tolerance(0.02, 0),
)
REBUFFER = Measure(
    "rebuffer", "rebuffer_s", "rebuffering", "s", "less", _OF_A_WAIT, "mean_rebuffer_s", of_players=True
)
STARTUP = Measure(
    name="startup",
    column="startup_delay_s",
    noun="start-up delay",
    unit="s",
    better="less",
    negligible=_OF_A_WAIT,
    key="mean_startup_delay_s",
    notable=Tolerance(0, 0.3),
    of_players=True,
)
SWITCHES = Measure(
    name="switches",
    column="switches",
    noun="switches",
    unit="",
    better="less",
    negligible=Tolerance(0.01, 0.05),
    key="mean_switches",
    of_players=True,
    less="fewer",
)
QOE = Measure("qoe", "qoe", "QoE", "", "more", Tolerance(0, 0.005), "qoe", of_players=True)
FAILED = Measure("failed", "failed", "share of views that fail", "%", "less", _OF_A_SHARE, "", "share")


def _percentile(mean: Measure, percent: int, key: str) -> Measure:
    name, noun = f"{mean.name}_p{percent}", f"{percent}th percentile of {mean.noun}"
    return Measure(
        name,
        mean.column,
        noun,
        "s",
        "less",
        _OF_A_WAIT,
        key,
        "percentile",
        percent,
        of_players=mean.of_players,
    )


STALL_P95, STALL_P99 = _percentile(STALL, 95, "p95_s"), _percentile(STALL, 99, "p99_s")
STARTUP_P95 = _percentile(STARTUP, 95, "startup_p95_s")
STALL_PROBABILITY = Measure(
    "stall_probability",
    "stall_s",
    "share of views that stall",
    "%",
    "less",
    _OF_A_SHARE,
    "stall_probability",
    "share",
)
REBUFFER_RATIO = Measure(
    "rebuffer_ratio",
    "rebuffer_s",
    "rebuffering ratio",
    "%",
    "less",
    _OF_A_SHARE,
    "rebuffer_ratio",
    "ratio",
    of_players=True,
)

MEANS = (STALL, BITRATE, REBUFFER, STARTUP, SWITCHES, QOE)  # on which points are compared
TAILS = (STALL_P95, STALL_P99, STALL_PROBABILITY, STARTUP_P95, REBUFFER_RATIO)
MEASURES = (*MEANS, *TAILS, FAILED)

# Of the mean stall: how near the estimate should be to the long run, and a schedule's replay to be typical.
ESTIMATE_AGREEMENT = Tolerance(0.10, 0.05)
TYPICAL = Tolerance(0.25, 0.05)
ALIKE = Tolerance(0.05, 0.05)  # two points whose difference is surely within this stall alike


def replay_column(column: str) -> str:
    """The column of a table of views that has this figure's replay."""
    return "replay_s" if column == "stall_s" else f"replay_{column}"


def as_replayed(views: pd.DataFrame) -> pd.DataFrame:
    """The views with each figure's replay in its place, where they have one."""
    columns = {column for measure in MEASURES for column in measure.columns}
    return views.assign(**{own: views[name] for own in columns if (name := replay_column(own)) in views})


def column_of(views: pd.DataFrame, name: str) -> Floats:
    """A column's numbers in order of arrival, on which intervals depend. All NaN if there is no such one."""
    if name not in views:
        return np.full(len(views), np.nan)
    values: Floats = views[name].to_numpy(float, na_value=np.nan)
    order = next((views[key] for key in ("arrival", "start_s") if key in views), None)
    if order is None or order.is_monotonic_increasing:
        return values
    return values[np.argsort(order.to_numpy(), kind="stable")]


def is_load_test(views: pd.DataFrame) -> bool:
    """In a load test a failed view counts, up to its failure. Otherwise a hung server would look perfect."""
    return "cut_short" in views


def overlap(views: pd.DataFrame) -> int:
    """About how many of a load test's views played at once. Views that arrive at random give 1."""
    if not is_load_test(views) or views.empty:
        return 1
    start_s = column_of(views, "start_s")
    parts = [column_of(views, name) for name in (STARTUP.column, REBUFFER.column, "played_s")]
    lasted_s = np.nansum(parts, axis=0)
    whole_s = float((start_s + lasted_s).max() - start_s.min())
    # By the video's length, as far as can be. Otherwise only the tests that were lucky would get an interval.
    view_s = max(np.nanmax(parts[-1], initial=0), lasted_s.mean() / 2)
    return max(math.floor(len(views) * view_s / whole_s), 1) if whole_s > 0 else len(views)
