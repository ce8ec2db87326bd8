"""The queues under a StreamRule: one for each stream, of runs of chunks, in their views' order of arrival."""

from bisect import bisect_left, insort
from itertools import groupby, islice
from typing import NamedTuple

from optimizer.routing.interface import Offer, RuleError, StreamRule, View
from optimizer.routing.ledger import ChunkRun, Progress, StreamState, members
from optimizer.routing.loading import raised


class _Waiting(NamedTuple):
    order: int
    first: int
    stop: int
    service_s: float
    progress: Progress


class StreamQueues:
    """Asks the rule where each run of chunks goes, and keeps it there until that stream is free."""

    def __init__(self, rule: StreamRule, lanes: list[list[StreamState]]) -> None:
        self._rule = rule
        self._lanes = lanes
        self._queues: dict[StreamState, list[_Waiting]] = {lane: [] for own in lanes for lane in own}
        self._waiting_s = dict.fromkeys(self._queues, 0.0)

    def seek(self, now: float, progress: Progress, first: int, stop: int, usable: int) -> None:
        """Queue the unclaimed chunks of these segments, asking the rule once for each run of like ones."""
        needs = zip(progress.unclaimed[first:stop], progress.asked[first:stop], strict=True)
        for (count, asked), alike in groupby(needs):
            end = first + len(list(alike))
            if count:
                self._place(now, (progress, first, end), count, usable & ~asked)
            first = end

    def take(self, lane: StreamState) -> ChunkRun | None:
        """The first run that waits for this stream, if there is one."""
        if not self._queues[lane]:
            return None
        (waiting,) = self._remove(lane, 0, 1)
        return waiting.progress, waiting.first, waiting.stop

    def forget(self, progress: Progress) -> None:
        """Remove all of a view's waiting runs."""
        for server in members(progress.holders):
            for lane in self._lanes[server]:
                queue = self._queues[lane]
                self._remove(
                    lane, bisect_left(queue, (progress.order,)), bisect_left(queue, (progress.order + 1,))
                )

    def close_server(self, server: int) -> list[ChunkRun]:
        """Empty the server's queues, and return the runs that were claimed for them."""
        return [
            (waiting.progress, waiting.first, waiting.stop)
            for lane in self._lanes[server]
            for waiting in self._remove(lane, 0, len(self._queues[lane]))
        ]

    def _place(self, now: float, run: ChunkRun, count: int, servers: int) -> None:
        progress, first, stop = run
        lanes = {
            self._offer(now, lane, run): lane for server in members(servers) for lane in self._lanes[server]
        }
        for offer in self._ask(progress.view, list(lanes), count):
            lane = lanes[offer]
            progress.claim(lane.server, first, stop)
            insort(self._queues[lane], _Waiting(progress.order, first, stop, offer.service_s, progress))
            self._waiting_s[lane] += offer.service_s

    def _offer(self, now: float, lane: StreamState, run: ChunkRun) -> Offer:
        queued = len(self._queues[lane]) + (lane.serving is not None)
        backlog_s = self._waiting_s[lane] + lane.remaining_s(now)
        return Offer(*lane.stream, lane.rate_mbps, queued, backlog_s, lane.service_s(*run))

    def _ask(self, view: View, offers: list[Offer], count: int) -> list[Offer]:
        method = f"{type(self._rule).__name__}.choose"
        try:
            answer = self._rule.choose(view, offers.copy(), count)
            chosen = list(islice(answer, len(offers) + 1)) if hasattr(answer, "__iter__") else []
        except Exception as error:
            raise raised(method, error) from error
        offered = all(isinstance(offer, Offer) and offer in offers for offer in chosen)
        if not offered or len(chosen) != count or len({offer.server for offer in chosen}) != count:
            raise RuleError(
                f"{method} returned {answer!r:.300}. "
                f"It must return a list of {count} of its offers, each on a different server."
            )
        return chosen

    def _remove(self, lane: StreamState, start: int, stop: int) -> list[_Waiting]:
        queue = self._queues[lane]
        removed = queue[start:stop]
        del queue[start:stop]
        # An empty queue is set to exactly 0, so that rounding never builds up.
        left_s = self._waiting_s[lane] - sum(waiting.service_s for waiting in removed)
        self._waiting_s[lane] = left_s if queue else 0.0
        return removed
