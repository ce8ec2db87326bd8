"""The two kinds of view: one at the plan's quality, and one whose player chooses each segment's."""

from time import monotonic

from optimizer.routing.interface import RuleError
from optimizer.routing.views import whole_view
from testbed.hosts.edge.catalog import ServedVideo
from testbed.hosts.edge.streams.fetcher import Fetcher, Part
from testbed.hosts.edge.views.served import ServedView, ViewName
from testbed.hosts.edge.views.store import Memory

_MISSING, _COMING, _READY = range(3)
# Players with two connections ask for neighbours in either order. A longer jump is a seek.
_LONGEST_SKIP = 1


class WholeView(ServedView):
    """Its fetch follows the player: after a seek or a rest it goes on from the segment that is asked for."""

    def __init__(
        self, number: int, name: ViewName, video: ServedVideo, fetcher: Fetcher, memory: Memory
    ) -> None:
        super().__init__(number, name, video, fetcher, memory)
        assert name.quality is not None
        self._quality = name.quality
        self._states = bytearray(len(video.play_offsets_s))

    def start(self) -> None:
        """Fetch from the first segment, before it is asked for. Raises ViewFailed if the rule does."""
        if not self._fetch_from(0):
            self._raise_failure()

    def sent(self, part: Part) -> None:
        super().sent(part)
        self._states[part[0]] = _MISSING
        if self._waiters:
            self._follow_waiters()

    def not_sent(self, part: Part) -> None:
        self._follow_waiters()

    def drop(self, part: Part) -> None:
        super().drop(part)
        self._states[part[0]] = _MISSING

    def stop_fetching(self) -> None:
        super().stop_fetching()
        self._states = self._states.replace(bytes([_COMING]), bytes([_MISSING]))

    def _want(self, part: Part, due_in_s: float | None) -> None:
        if part not in self._ready_s:
            self._follow_waiters(part[0])
        elif _COMING not in self._states and (first := self._states.find(_MISSING, part[0])) >= 0:
            self._fetch_from(first)

    def _complete(self, part: Part) -> None:
        self._states[part[0]] = _READY
        super()._complete(part)

    def _follow_waiters(self, first: int | None = None) -> None:
        """Move the fetch to `first`, or to an earlier one that is waited for, unless it is nearly there."""
        for (segment, _), waiter in self._waiters:
            if not waiter.done() and (first is None or segment < first):
                first = segment
        if first is None:
            return
        if self._states[first] != _COMING or self._states.count(_COMING, 0, first) > _LONGEST_SKIP:
            self._fetch_from(first)

    def _fetch_from(self, first: int) -> bool:
        """False if the rule failed."""
        fetcher, name = self._fetcher, self.name
        self.stop_fetching()
        self._states[first:] = self._states[first:].replace(bytes([_MISSING]), bytes([_COMING]))
        self.wanted_since = monotonic()
        fetcher.consumers[self.number] = self
        details = whole_view(
            fetcher.table, name.video, self._quality, name.seed, self.arrived_s, self.playhead.plays_at_s
        )
        held = {segment: servers for (segment, _), servers in self._sources.items()}
        try:
            fetcher.dispatcher.take_up(fetcher.now(), self.number, details, first, held)
        except RuleError as error:
            self._blame_rule(error)
            return False
        finally:
            fetcher.dispatch()
        return True


class AdaptiveView(ServedView):
    """Each segment is fetched when it is asked for. The dispatcher decides what is fetched ahead."""

    def not_sent(self, part: Part) -> None:
        if all(wanted != part for wanted, _ in self._waiters):
            self._fetcher.dispatcher.withdraw(self.number, *part)

    def _want(self, part: Part, due_in_s: float | None) -> None:
        fetcher = self._fetcher
        if part in self._ready_s and any(wanted == part for wanted, _ in self._waiters):
            return  # the dispatcher takes it for sent, and would fetch it again
        if self.number not in fetcher.consumers:
            self.drop_all()
            fetcher.consumers[self.number] = self
            fetcher.dispatcher.open(self.arrived_s, self.number, self.name.video, self.name.seed)
        now, self.wanted_since = fetcher.now(), monotonic()
        if due_in_s is None:
            due_in_s = max(0.0, self.playhead.due_s(part[0]) - now)
        try:
            if not fetcher.dispatcher.request(now, self.number, *part, due_in_s) and part in self._ready_s:
                self.drop(part)  # left over from a request that was never answered
        except RuleError as error:
            self._blame_rule(error)
        fetcher.dispatch()
