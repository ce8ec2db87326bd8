"""One edge's routing as a state machine. Its driver tells it what happened, and asks for work.

A fetch's first chunk starts to flow one round trip after the fetch is assigned, and no sooner than the end of
the stream's previous fetch. Where there is a round trip, a stream that fetches single chunks is given its
next ones early, and the driver keeps them in order. With none, a stream has one fetch at a time.
"""

from collections.abc import Mapping
from itertools import count
from operator import attrgetter

from optimizer.routing.interface import RuleError, StreamRule, View
from optimizer.routing.ledger import ChunkRun, Progress, StreamState, members
from optimizer.routing.queues import ChunkQueues, StreamQueues
from optimizer.routing.rules import make_rule
from optimizer.routing.table import Fetch, RoutingTable, Stream
from optimizer.routing.views import draw_quality, whole_view

_FASTEST_FIRST = attrgetter("fastest_first")


class Dispatcher:
    """`now` is in playback seconds. Call `assign` and `take_failures` after each event."""

    def __init__(self, table: RoutingTable, routing: str) -> None:
        self._table = table
        self._by_server = [
            [StreamState(Stream(server, index), table) for index, rate in enumerate(rates) if rate > 0]
            for server, rates in enumerate(table.stream_mbps)
        ]
        self._lanes = {lane.stream: lane for lanes in self._by_server for lane in lanes}
        self._live = sum(1 << server for server, lanes in enumerate(self._by_server) if lanes)
        self._down = 0
        rule = make_rule(routing)
        self._queues = (
            StreamQueues(rule, self._by_server)
            if isinstance(rule, StreamRule)
            else ChunkQueues(rule, len(self._by_server))
        )
        self.wasted_mbit = 0.0  # of chunks that were fetched for nobody
        self._views: dict[int, Progress] = {}
        self._unfinished: dict[int, Progress] = {}  # the jobs that are open, by their order
        self._orders = count()
        self._has_round_trip = any(lane.full_pipeline_s for lane in self._lanes.values())
        self._woken: list[StreamState] = []  # streams that may have room for work
        self._failures: list[tuple[int, str]] = []

    def arrive(self, now: float, view: int, video: int, seed: int) -> int:
        """Start a view and return its quality. If the rule fails, this raises and the view is not kept."""
        table = self._table
        quality = draw_quality(table, video, seed)
        self.take_up(now, view, whole_view(table, video, quality, seed, now, now + table.startup_s), 0, {})
        return quality

    def take_up(self, now: float, view: int, details: View, first: int, held: Mapping[int, int]) -> None:
        """Fetch a view from this segment on. `held` has, by segment, the servers whose chunks are in."""
        holders, stop = self._holders(details.video, details.quality), len(details.chunk_mbit)
        progress = Progress(view, next(self._orders), details, holders, self._table.k, first, stop)
        for segment, servers in held.items():
            if segment >= first:
                progress.credit(segment - first, servers)
        if progress.segments_left:
            self._begin(now, progress)
            self._views[view] = progress

    def assign(self, now: float) -> list[tuple[Stream, Fetch]]:
        """New work. Idle streams pick first, from the fastest down, and then pipelines are filled."""
        woken, work = self._woken, []
        if len(woken) > 1:
            woken.sort(key=_FASTEST_FIRST)
        for lane in woken:
            if lane.serving is None and (run := self._queues.take(lane)):
                lane.serving, lane.segment, lane.stop = run
                lane.chunk_began_s = now + lane.timing.round_trip_s
                work.append((lane.stream, _fetch_of(*run)))
        if self._has_round_trip:
            self._fill_pipelines(now, work)
        woken.clear()
        return work

    def has_news(self) -> bool:
        """Whether `assign` or `take_failures` may have anything to give, which is seldom so within a run."""
        return bool(self._woken or self._failures)

    def is_wanted(self, stream: Stream) -> bool:
        """Whether the stream's next chunk still has a use. One that has none is delivered all the same."""
        progress = self._lanes[stream].serving
        return progress is not None and not progress.closed

    def delivered(self, now: float, stream: Stream) -> bool:
        """The stream's next chunk is in and sound. True if it is its segment's k-th."""
        progress, segment = self._step(now, self._lanes[stream])
        if progress.closed:
            self.wasted_mbit += progress.mbit_before[segment + 1] - progress.mbit_before[segment]
            return False
        progress.missing[segment] -= 1
        if progress.missing[segment]:
            return False
        progress.segments_left -= 1
        if not progress.segments_left:
            del self._unfinished[progress.order]
            self._views.pop(progress.number, None)
        return progress.awaited

    def rejected(self, now: float, stream: Stream) -> None:
        """The stream's next chunk was corrupt. The fetch goes on, and another holder is asked for it."""
        progress, segment = self._step(now, self._lanes[stream])
        progress.unclaimed[segment] += 1
        self._seek_again(now, (progress, segment, segment + 1))

    def refused(self, now: float, stream: Stream) -> None:
        """The server lacks these chunks. The fetch ends, and its view does without that server."""
        progress, first, stop = run = self._interrupt(self._lanes[stream])
        progress.refusers |= 1 << stream.server
        progress.release(stream.server, first, stop)
        self._seek_again(now, run)
        self._check(progress, 0, progress.length)

    def server_down(self, now: float, server: int) -> None:
        """Void all the server's fetches, and seek their chunks from other holders."""
        self._down |= 1 << server
        lost = self._queues.close_server(server)
        for lane in self._by_server[server]:
            while lane.serving:
                lost.append(self._interrupt(lane))
        for progress, first, stop in lost:
            progress.release(server, first, stop)
        for progress in self._held_by(server):
            self._check(progress, 0, progress.length)
        for run in sorted(lost):
            self._seek_again(now, run)

    def server_up(self, now: float, server: int) -> None:
        """Use a server again, also for the views that are under way."""
        if not self._down >> server & 1:
            return
        self._down &= ~(1 << server)
        for progress in self._held_by(server):
            self._queues.seek(now, progress, 0, progress.length, self._usable(progress) & 1 << server)
        self._woken += self._by_server[server]

    def leave(self, now: float, view: int) -> list[Stream]:
        """Forget a view. Returns the streams whose fetch the driver must abort: they are idle from now.

        A chunk that shares a pipeline with others is left to arrive.
        """
        progress = self._views.pop(view, None)
        if progress is None:
            return []
        self._close(progress)
        lanes = [
            lane
            for lane in self._lanes_of(progress.holders)
            if lane.serving is progress and not lane.pipeline
        ]
        for lane in lanes:
            self._interrupt(lane)
        return [lane.stream for lane in lanes]

    def take_failures(self) -> list[tuple[int, str]]:
        """The views that can no longer be completed, each with the reason. The driver then calls `leave`."""
        failures, self._failures = self._failures, []
        return failures

    def _begin(self, now: float, progress: Progress) -> None:
        self._unfinished[progress.order] = progress
        try:
            self._seek(now, (progress, 0, progress.length))
        except RuleError:
            self._close(progress)
            raise

    def _fill_pipelines(self, now: float, work: list[tuple[Stream, Fetch]]) -> None:
        """One chunk at a time, to the stream that will be free first."""
        lanes = [lane for lane in dict.fromkeys(self._woken) if self._has_room(lane)]
        while lanes:
            lane = min(lanes, key=lambda lane: lane.remaining_s(now))
            if run := self._queues.take(lane):
                lane.add_to_pipeline(run)
                work.append((lane.stream, _fetch_of(*run)))
            if not run or not self._has_room(lane):
                lanes.remove(lane)

    def _has_room(self, lane: StreamState) -> bool:
        """The next chance to ask is when the present chunk ends, and what follows must last a round trip."""
        serving = lane.serving
        return (
            serving is not None and lane.pipeline_s < lane.full_pipeline_s and self._queues.pipelines(serving)
        )

    def _step(self, now: float, lane: StreamState) -> tuple[Progress, int]:
        """Move a stream on by one chunk, and return whose chunk that was."""
        progress, segment = lane.serving, lane.segment
        assert progress is not None, "a chunk came on an idle stream"
        lane.segment = segment + 1
        lane.chunk_began_s = now
        if segment + 1 == lane.stop:
            lane.serve_next()
            self._woken.append(lane)
        return progress, segment

    def _interrupt(self, lane: StreamState) -> ChunkRun:
        """End a stream's present fetch, and return what was left of it."""
        assert lane.serving is not None, "an idle stream has no fetch to end"
        run = lane.serving, lane.segment, lane.stop
        lane.serve_next()
        self._woken.append(lane)
        return run

    def _seek(self, now: float, run: ChunkRun) -> None:
        if self._check(*run):
            usable = self._usable(run[0])
            self._queues.seek(now, *run, usable)
            lanes = self._lanes_of(usable)
            self._woken += lanes if self._has_round_trip else [lane for lane in lanes if lane.serving is None]

    def _seek_again(self, now: float, run: ChunkRun) -> None:
        """In a failover a faulty rule costs only this view, since others are midway through the step."""
        try:
            self._seek(now, run)
        except RuleError as error:
            self._fail(run[0], str(error))

    def _check(self, progress: Progress, first: int, stop: int) -> bool:
        """Whether these segments can still get k chunks. If not, the view fails."""
        if progress.closed:
            return False
        usable = self._usable(progress)
        if stop - first == 1 and progress.unclaimed[first] <= (usable & ~progress.asked[first]).bit_count():
            return True
        needs = list(zip(progress.unclaimed[first:stop], progress.asked[first:stop], strict=True))
        for unclaimed, asked in dict.fromkeys(needs):
            if (short := unclaimed - (usable & ~asked).bit_count()) > 0:
                segment = first + needs.index((unclaimed, asked))
                self._fail(progress, self._explain(progress, segment, short))
                return False
        return True

    def _explain(self, progress: Progress, segment: int, short: int) -> str:
        k, holders = self._table.k, progress.holders
        lacking = {
            "down": holders & self._down,
            "without the chunks": progress.refusers,
            "with no live stream": holders & ~self._live,
        }
        causes = [
            f"servers {cause}: {', '.join(map(str, members(servers)))}"
            for cause, servers in lacking.items()
            if servers
        ]
        if corrupt := progress.asked[segment].bit_count() + progress.unclaimed[segment] - k:
            causes.append(f"corrupt chunks: {corrupt}")
        return f"a segment can get only {k - short} of the {k} chunks it needs ({'; '.join(causes)})"

    def _fail(self, progress: Progress, reason: str) -> None:
        self._close(progress)
        self._failures.append((progress.number, reason))

    def _close(self, progress: Progress) -> None:
        progress.closed = True
        if self._unfinished.pop(progress.order, None):
            self._queues.forget(progress)

    def _holders(self, video: int, quality: int) -> int:
        return sum(1 << server for server in self._table.placement[video][quality])

    def _usable(self, progress: Progress) -> int:
        return progress.holders & self._live & ~self._down & ~progress.refusers

    def _held_by(self, server: int) -> list[Progress]:
        return [each for each in self._unfinished.values() if each.holders >> server & 1]

    def _lanes_of(self, servers: int) -> list[StreamState]:
        return [lane for server in members(servers) for lane in self._by_server[server]]


def _fetch_of(progress: Progress, first: int, stop: int) -> Fetch:
    view = progress.view
    return Fetch(progress.number, view.video, view.quality, progress.start + first, stop - first)
