"""The queues under a rule.

A ChunkRule has one heap for each server, of the next chunk it could supply. A StreamRule has one queue for
each stream, of runs of chunks, in their views' order.
"""

from bisect import bisect_left, insort
from heapq import heappop, heappush, heapreplace
from itertools import groupby, islice
from math import isnan
from numbers import Real
from typing import NamedTuple

from optimizer.routing.interface import ChunkRule, Offer, RuleError, StreamRule, View
from optimizer.routing.ledger import ChunkRun, Progress, StreamState, members
from optimizer.routing.rules import FollowPlan, raised

# Priority, the view's order, the segments still to look at (first, stop), and the view.
_Cursor = tuple[float, int, int, int, Progress]


class ChunkQueues:
    """Every holder queues every segment. One that has its k chunks is passed over when its turn comes."""

    def __init__(self, rule: ChunkRule, servers: int) -> None:
        self._rule = rule
        self._heaps: list[list[_Cursor]] = [[] for _ in range(servers)]

    def seek(self, now: float, progress: Progress, first: int, stop: int, usable: int) -> None:
        """Let these servers supply the unclaimed chunks of these segments."""
        progress.priorities = progress.priorities or self._ask(progress)
        for server in members(usable):
            heappush(self._heaps[server], (progress.priorities[first], progress.order, first, stop, progress))

    def take(self, lane: StreamState) -> ChunkRun | None:
        """Claim the most urgent chunk that this stream's server can supply, if there is one."""
        heap, server = self._heaps[lane.server], 1 << lane.server
        while heap:
            _, order, first, stop, progress = heap[0]
            unclaimed, asked = progress.unclaimed, progress.asked
            if progress.closed or progress.refusers & server:
                heappop(heap)
                continue
            is_needed = unclaimed[first] and not asked[first] & server
            following = first + 1
            while following < stop and not unclaimed[following]:
                following += 1
            if following < stop:
                heapreplace(heap, (progress.priorities[following], order, following, stop, progress))
            else:
                heappop(heap)
            if is_needed:
                asked[first] |= server
                unclaimed[first] -= 1
                return progress, first, first + 1
        return None

    def pipelines(self, progress: Progress) -> bool:
        """Whether other chunks may be asked for behind this job's. Here no job holds a stream."""
        return True

    def forget(self, progress: Progress) -> None:
        """Nothing to do: a closed view's cursors go when they reach the top."""

    def close_server(self, server: int) -> list[ChunkRun]:
        """Empty the server's heap. Nothing that waits there is claimed."""
        self._heaps[server].clear()
        return []

    def _ask(self, progress: Progress) -> list[float]:
        rule, view, deadline_s, priorities = self._rule, progress.view, progress.deadline_s, []
        for segment in range(progress.start, progress.start + progress.length):
            try:
                if deadline_s is None:
                    priority = rule.priority(view, segment)
                else:
                    priority = rule.request_priority(view, segment, deadline_s)
            except Exception as error:
                raise raised(self._method(progress), error) from error
            if not isinstance(priority, (float, Real)) or isnan(priority):
                method = self._method(progress)
                raise RuleError(f"{method} returned {priority!r:.300}. It must return a number.")
            priorities.append(priority)
        return priorities

    def _method(self, progress: Progress) -> str:
        """The name of the user's method that gave this job's priorities."""
        kind = type(self._rule)
        has_hook = progress.deadline_s is not None and kind.request_priority is not ChunkRule.request_priority
        return f"{kind.__name__}.{'request_priority' if has_hook else 'priority'}"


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
        self._by_stream: dict[tuple[int, int], StreamState] = {lane.stream: lane for lane in self._queues}

    def seek(self, now: float, progress: Progress, first: int, stop: int, usable: int) -> None:
        """Queue the unclaimed chunks of these segments, asking the rule once for each run of like ones."""
        if stop - first == 1:
            if count := progress.unclaimed[first]:
                self._place(now, (progress, first, stop), count, usable & ~progress.asked[first])
            return
        needs = zip(progress.unclaimed[first:stop], progress.asked[first:stop], strict=True)
        for (count, asked), alike in groupby(needs):
            end = first + len(list(alike))
            if count:
                self._place(now, (progress, first, end), count, usable & ~asked)
            first = end

    def take(self, lane: StreamState) -> ChunkRun | None:
        """The first run that waits for this stream, if there is one."""
        queue = self._queues[lane]
        if not queue or (lane.serving and not self.pipelines(queue[0].progress)):
            return None
        _, first, stop, service_s, progress = queue.pop(0)
        self._waiting_s[lane] = self._waiting_s[lane] - service_s if queue else 0.0
        return progress, first, stop

    def pipelines(self, progress: Progress) -> bool:
        """Whether this job's chunks may share a pipeline. A whole view has its streams to itself."""
        return progress.deadline_s is not None

    def forget(self, progress: Progress) -> None:
        """Remove all of a job's waiting runs."""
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
        for lane in self._planned(progress, count, servers) or self._chosen(now, run, count, servers):
            service_s = self._service_s(lane, run)
            progress.claim(lane.server, first, stop)
            insort(self._queues[lane], _Waiting(progress.order, first, stop, service_s, progress))
            self._waiting_s[lane] += service_s

    def _planned(self, progress: Progress, count: int, servers: int) -> list[StreamState]:
        """What `plan` routing would choose, where that is plain without the cost of making offers."""
        if type(self._rule) is not FollowPlan or count != len(planned := progress.view.planned):
            return []
        lanes = [lane for pair in planned if (lane := self._by_stream.get(pair)) and servers >> pair[0] & 1]
        return lanes if len(lanes) == count else []

    def _chosen(self, now: float, run: ChunkRun, count: int, servers: int) -> list[StreamState]:
        lanes = {
            self._offer(now, lane, run): lane for server in members(servers) for lane in self._lanes[server]
        }
        return [lanes[offer] for offer in self._ask(run[0].view, list(lanes), count)]

    def _offer(self, now: float, lane: StreamState, run: ChunkRun) -> Offer:
        queued = len(self._queues[lane]) + (lane.serving is not None) + len(lane.pipeline)
        backlog_s = self._waiting_s[lane] + lane.remaining_s(now)
        return Offer(*lane.stream, lane.rate_mbps, queued, backlog_s, self._service_s(lane, run))

    def _service_s(self, lane: StreamState, run: ChunkRun) -> float:
        """How long the run takes up the stream. A pipeline hides the round trip only behind other work."""
        is_hidden = lane.serving is not None and self.pipelines(run[0])
        return lane.service_s(*run) + (0.0 if is_hidden else lane.timing.round_trip_s)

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
