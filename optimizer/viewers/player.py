"""One viewer's player. Its driver asks what to fetch and when, and tells it when that came."""

from math import inf
from operator import index
from typing import NamedTuple

from optimizer.inputs.errors import InputError
from optimizer.inputs.user_code import what_was_raised
from optimizer.viewers import rules
from optimizer.viewers.interface import Download, Observation, own_rule
from optimizer.viewers.state import Ladder, PlayerState, due_s, prepare_request, receive, transfer_s
from optimizer.viewers.trace import Trace, after_sending, latency_at


class Habits(NamedTuple):
    """How one viewer watches."""

    rule: str
    capacity_s: float
    quality: int = 0  # for `fixed`
    startup_s: float = 0.0  # play starts no sooner
    watch_s: float = inf


class SegmentRequest(NamedTuple):
    """Times are playback seconds from the view's start."""

    segment: int
    quality: int
    mbit: float
    asked_s: float
    buffer_s: float
    due_s: float


class Player:
    """Makes one request at a time, and abandons none."""

    def __init__(self, ladder: Ladder, habits: Habits) -> None:
        self.state = PlayerState(habits.capacity_s, habits.startup_s, habits.watch_s, habits.quality)
        self._ladder = ladder
        self._own = None if habits.rule in rules.BUILT_IN else _OwnRule(habits.rule)
        self._built_in = -1 if self._own else rules.BUILT_IN.index(habits.rule)

    def request(self) -> SegmentRequest | None:
        """The next request, which may lie in the future. None when the view is over."""
        state, ladder = self.state, self._ladder
        if not prepare_request(state, ladder):
            return None
        quality = (
            self._own.choose(state, ladder) if self._own else rules.choose(self._built_in, state, ladder)
        )
        state.quality, mbit = quality, ladder.sizes_mbit[quality][state.segment]
        return SegmentRequest(state.segment, quality, mbit, state.asked_s, state.buffer_s, due_s(state))

    def receive(self, latency_s: float, done_s: float) -> None:
        state = self.state
        if self._own:
            mbit = self._ladder.sizes_mbit[state.quality][state.segment]
            took_s = transfer_s(state, latency_s, done_s)
            self._own.downloads += (Download(state.quality, mbit, latency_s, took_s),)
        receive(state, self._ladder, latency_s, done_s)


def play_alone(ladder: Ladder, habits: Habits, link: Trace) -> tuple[PlayerState, list[int]]:
    """One view from a server that is never busy. Gives the player's last state, and the qualities."""
    player, qualities = Player(ladder, habits), []
    while request := player.request():
        latency_s = latency_at(link, request.asked_s)
        player.receive(latency_s, after_sending(link, request.asked_s + latency_s, request.mbit))
        qualities.append(request.quality)
    return player.state, qualities


def check_buffer(key: str, capacity_s: float, longest_segment_s: float) -> None:
    if not longest_segment_s <= capacity_s:
        raise InputError(
            f"{key} is {capacity_s:g}, which can't hold a segment of {longest_segment_s:g} s. "
            f"Give at least that, such as {max(30, 4 * longest_segment_s):g}."
        )


def check_quality(key: str, quality: int, qualities: int) -> None:
    if not 0 <= quality < qualities:
        raise InputError(f"{key} is {quality}. Give one from 0, the lowest, to {qualities - 1}.")


class _OwnRule:
    """A user's rule, whose slips become messages."""

    def __init__(self, name: str) -> None:
        self.downloads: tuple[Download, ...] = ()
        self._name, rule = name, own_rule(name)
        try:
            self._rule = rule()
        except Exception as error:
            raise InputError(f"{what_was_raised(f'{name}()', error)} Correct the bitrate rule.") from error

    def choose(self, state: PlayerState, ladder: Ladder) -> int:
        seen = Observation(
            state.segment,
            state.buffer_s,
            state.capacity_s,
            state.rate_mbps,
            state.latency_s,
            self.downloads,
            **ladder._asdict(),
        )
        try:
            answer = self._rule.choose(seen)
        except Exception as error:
            raise InputError(f"{what_was_raised(self._name, error)} Correct the bitrate rule.") from error
        top = len(ladder.bitrates_mbps) - 1
        if isinstance(answer, bool) or not hasattr(answer, "__index__") or not 0 <= index(answer) <= top:
            raise InputError(
                f"{self._name} chose {answer!r:.60} for segment {state.segment}. "
                f"Return a quality: a whole number from 0, the lowest, to {top}."
            )
        return index(answer)
