"""The queues under a ChunkRule: one heap for each server, of the next chunk it could supply to each view."""

from heapq import heappop, heappush, heapreplace
from math import isnan
from numbers import Real

from optimizer.routing.interface import ChunkRule, RuleError
from optimizer.routing.ledger import ChunkRun, Progress, StreamState, members
from optimizer.routing.loading import raised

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
