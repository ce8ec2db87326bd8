"""Who watches what and when. It is fixed before a run, and is the same under every plan and routing."""

import math
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from optimizer.inputs.errors import InputError, InputWarning
from optimizer.inputs.files import write_text
from optimizer.model.plan import view_shares
from optimizer.model.system import Floats, Ints, System

FORMAT = 1
MOST_VIEWS = 20_000_000
LIMIT_MB = 100
_LATEST_S = 1e8  # three years; a Unix time is larger
_SEEDS = 2**53  # survives JSON and JavaScript
_COLUMNS = ("format", "view", "start_s", "video", "edge", "seed", "measured")


@dataclass(frozen=True, eq=False)
class Schedule:
    """Views in order of their start, warm-up views first. A view's number is its position."""

    start_s: Floats
    video: Ints
    edge: Ints
    seed: Ints
    measured: NDArray[np.bool_]

    def __len__(self) -> int:
        return len(self.start_s)

    def to_csv(self, path: Path) -> None:
        """Write the schedule as a point's `schedule.csv`."""
        columns = (self.start_s, self.video, self.edge, self.seed, self.measured.astype(int))
        rows = zip(*(column.tolist() for column in columns), strict=True)
        lines = [",".join(map(repr, (FORMAT, view, *row))) for view, row in enumerate(rows)]
        write_text(path, "\n".join([",".join(_COLUMNS), *lines, ""]))


def poisson_schedule(system: System, views: int, seed: int, warmup: int | None = None) -> Schedule:
    """Poisson arrivals at the system's rates. Other rates stretch the same schedule in time."""
    check_views(views)
    rate_per_s = float(system.rates_per_s.sum())
    if rate_per_s == 0:
        raise InputError("lambda is 0, so no view would ever start. Give a rate above 0.")
    warmup = default_warmup(views) if warmup is None else warmup
    gaps, *others = _generators(seed)
    start_s = gaps.standard_exponential(warmup + views).cumsum()
    start_s = (start_s - start_s[0]) / rate_per_s
    return _complete(system, start_s, None, warmup, others)


def trace_schedule(system: System, path: Path, seed: int) -> Schedule:
    """Arrivals from a CSV with the column `start_s` and, optionally, `video`. All are measured."""
    start_s, video = _read_trace(Path(path), system.videos)
    check_views(len(start_s))
    order = np.argsort(start_s, kind="stable")
    return _complete(
        system, start_s[order], None if video is None else video[order], 0, _generators(seed)[1:]
    )


def _read_trace(path: Path, videos: int) -> tuple[Floats, Ints | None]:
    from optimizer.inputs.columns import read_columns  # pandas is slow to import

    table = read_columns(path, LIMIT_MB, ["start_s"], ["video"], row_word="line")
    for warning in table.warnings:
        warnings.warn(warning, InputWarning, stacklevel=1)

    def checked(name: str, whole: bool, most: float, wanted: str) -> Floats:
        values = table.numbers(name, whole)
        if (bad := ~values.between(0, most)).any():
            table.refuse(table.text(name).astype(object).fillna(""), bad, f"Give {wanted}.")
        return values.to_numpy(float)

    start_s = checked("start_s", False, _LATEST_S, f"seconds from the start, from 0 to {_LATEST_S:,.0f}")
    if "video" not in table:
        return start_s, None
    if (named := table.text("video").str.contains(r"[^\W\d_]", na=False)).any():
        cure = f"Write each video's number in the scenario, from 0 to {videos - 1}, or drop the column."
        table.refuse(
            table.text("video"), named, f"which is a name, and a scenario's videos have none. {cure}"
        )
    video = checked("video", True, videos - 1, f"a whole number from 0 to {videos - 1}")
    return start_s, video.astype(np.int64)


def default_warmup(views: int) -> int:
    """Enough for queues that start empty to fill at a moderate load; no more, as a real run pays for it."""
    return min(max(math.ceil(views / 5), 30), views)


def check_views(views: int) -> None:
    """Refuse a number of views that no schedule can have."""
    if not isinstance(views, int | np.integer):
        raise InputError(f"views is {views!r}. Give a whole number, such as 100_000.")
    if not 1 <= views <= MOST_VIEWS:
        raise InputError(f"views is {views:,}. Give a number from 1 to {MOST_VIEWS:,}.")


def _generators(seed: int) -> list[np.random.Generator]:
    """One for each column, so that a longer schedule begins as the shorter one does."""
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed is {seed}. Give a whole number, 0 or more.")
    return np.random.default_rng(seed).spawn(4)


def _complete(
    system: System, start_s: Floats, video: Ints | None, warmup: int, generators: list[np.random.Generator]
) -> Schedule:
    videos, edges, seeds = generators
    count = len(start_s)
    if video is None:
        video = videos.choice(system.videos, count, p=view_shares(system))
    # Edges are drawn, not taken in turn, so that each sees Poisson arrivals as the model says.
    edge = edges.integers(system.edges, size=count)
    return Schedule(start_s, video, edge, seeds.integers(_SEEDS, size=count), np.arange(count) >= warmup)
