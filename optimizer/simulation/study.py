"""Every bitrate rule on every link, each with a server that is never busy."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from optimizer.inputs.errors import InputError
from optimizer.viewers.player import Habits, play_alone
from optimizer.viewers.rules import BUILT_IN
from optimizer.viewers.state import Ladder, PlayerState, mean_bitrate_mbps, qoe
from optimizer.viewers.trace import Trace, mean_mbps

# Python plays about this many segments while numba is imported and the kernel loaded.
WORTH_COMPILING = 20_000


class Play(NamedTuple):
    """One rule on one trace. The names are keys of `play --json`."""

    rule: str
    trace: str
    startup_delay_s: float
    rebuffer_s: float
    mean_bitrate_mbps: float
    switches: int
    qoe: float
    qualities: list[int]
    trace_s: float
    trace_mbps: float


def play_study(
    ladder: Ladder, viewers: Sequence[Habits], links: Iterable[tuple[str, Trace]], compiled: bool
) -> Iterator[list[Play]]:
    """For each link, the play of each viewer. With `compiled`, built-in rules give the same but sooner."""
    quick = [habits for habits in viewers if compiled and habits.rule in BUILT_IN]
    if quick:
        from optimizer.simulation.kernels.alone import play_each  # numba is slow to import
        from optimizer.simulation.kernels.player import player_records

        fresh, rules = player_records(quick), np.array([BUILT_IN.index(habits.rule) for habits in quick])
        arrays: Any = Ladder._make(np.array(part, float, order="C") for part in ladder)
    for name, link in links:
        ends: dict[Habits, tuple[PlayerState, list[int]]] = {}
        if quick:
            players = fresh.copy()
            qualities = play_each(players, rules, arrays, Trace._make(np.array(part, float) for part in link))
            states = (PlayerState(*record) for record in players.tolist())
            ends = dict(zip(quick, zip(states, qualities.tolist(), strict=True), strict=True))
        try:
            ended = [ends.get(habits) or play_alone(ladder, habits, link) for habits in viewers]
        except InputError as error:
            raise InputError(f"On the link {name}: {error}") from error
        yield [
            Play(habits.rule, name, *_figures(state), chosen, link.starts_s[-1], mean_mbps(link))
            for habits, (state, chosen) in zip(viewers, ended, strict=True)
        ]


def _figures(state: PlayerState) -> tuple[float, float, float, int, float]:
    return state.start_s, state.rebuffer_s, mean_bitrate_mbps(state), state.switches, qoe(state)
