"""Who watches what and when. It is fixed before a run, and is the same under every plan and routing."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from optimizer.inputs.columns import read_columns
from optimizer.inputs.errors import InputError
from optimizer.inputs.files import write_text
from optimizer.model.plan import view_shares
from optimizer.model.system import Floats, Ints, System

FORMAT = 1
MOST_VIEWS = 20_000_000
LIMIT_MB = 100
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
    table = read_columns(Path(path), LIMIT_MB, required=("start_s",), optional=("video",))
    start_s = np.array(table.seconds("start_s"))
    check_views(len(start_s))
    order = np.argsort(start_s, kind="stable")
    video = np.array(table.integers("video", system.videos))[order] if "video" in table else None
    return _complete(system, start_s[order], video, 0, _generators(seed)[1:])


def default_warmup(views: int) -> int:
    """Enough for queues that start empty to fill at a moderate load; no more, as a real run pays for it."""
    return min(max(math.ceil(views / 5), 30), views)


def check_views(views: int) -> None:
    if not 1 <= views <= MOST_VIEWS:
        raise InputError(f"views is {views:,}. Give a number from 1 to {MOST_VIEWS:,}.")


def _generators(seed: int) -> list[np.random.Generator]:
    """One for each column, so that a longer schedule begins as the shorter one does."""
    if seed < 0:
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
