"""One edge's routing as a state machine. Its driver tells it what happened, and asks for work."""

from operator import attrgetter

from optimizer.routing import draws
from optimizer.routing.chunk_queues import ChunkQueues
from optimizer.routing.interface import RuleError, StreamRule, View
from optimizer.routing.ledger import ChunkRun, Progress, StreamState, members
from optimizer.routing.loading import make_rule
from optimizer.routing.stream_queues import StreamQueues
from optimizer.routing.table import Fetch, RoutingTable, Stream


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
        self._views: dict[int, Progress] = {}
        self._arrivals = 0
        self._woken: list[StreamState] = []  # idle streams that may have work
        self._failures: list[tuple[int, str]] = []

    def arrive(self, now: float, view: int, video: int, seed: int) -> int:
        """Start a view and return its quality. If the rule fails, this raises and the view is not kept."""
        details = _draw_view(self._table, now, video, seed)
        holders = self._table.placement[video][details.quality]
        progress = Progress(view, self._arrivals, details, holders, self._table.k)
        self._arrivals += 1
        self._seek(now, (progress, 0, progress.length))
        self._views[view] = progress
        return details.quality

    def assign(self, now: float) -> list[tuple[Stream, Fetch]]:
        """Work for idle streams. The fastest stream has the first pick."""
        woken, work = self._woken, []
        if len(woken) > 1:
            woken.sort(key=attrgetter("fastest_first"))
        for lane in woken:
            if lane.serving is None and (run := self._queues.take(lane)):
                progress, first, stop = lane.serving, lane.segment, lane.stop = run
                lane.chunk_began_s = now
                view = progress.view
                work.append(
                    (lane.stream, Fetch(progress.number, view.video, view.quality, first, stop - first))
                )
        woken.clear()
        return work

    def delivered(self, now: float, stream: Stream) -> bool:
        """The stream's next chunk is in and sound. True if it is its segment's k-th."""
        progress, segment = self._step(now, self._lanes[stream])
        progress.missing[segment] -= 1
        if progress.missing[segment]:
            return False
        progress.segments_left -= 1
        if not progress.segments_left:
            del self._views[progress.number]
        return True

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
        lost = [self._interrupt(lane) for lane in self._by_server[server] if lane.serving]
        lost += self._queues.close_server(server)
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
        """Forget a view. Returns the streams whose fetch the driver must abort: they are idle from now."""
        progress = self._views.pop(view, None)
        if progress is None:
            return []
        self._close(progress)
        lanes = [lane for lane in self._lanes_of(progress.holders) if lane.serving is progress]
        for lane in lanes:
            self._interrupt(lane)
        return [lane.stream for lane in lanes]

    def take_failures(self) -> list[tuple[int, str]]:
        """The views that can no longer be completed, each with the reason. The driver then calls `leave`."""
        failures, self._failures = self._failures, []
        return failures

    def _step(self, now: float, lane: StreamState) -> tuple[Progress, int]:
        """Move a stream on by one chunk, and return whose chunk that was."""
        progress, segment = lane.serving, lane.segment
        assert progress is not None, "a chunk came on an idle stream"
        lane.segment = segment + 1
        lane.chunk_began_s = now
        if segment + 1 == lane.stop:
            lane.serving = None
            self._woken.append(lane)
        return progress, segment

    def _interrupt(self, lane: StreamState) -> ChunkRun:
        """Make a stream idle, and return what it had yet to fetch."""
        progress, lane.serving = lane.serving, None
        assert progress is not None, "an idle stream has no fetch to end"
        self._woken.append(lane)
        return progress, lane.segment, lane.stop

    def _seek(self, now: float, run: ChunkRun) -> None:
        if self._check(*run):
            usable = self._usable(run[0])
            self._queues.seek(now, *run, usable)
            self._woken += [lane for lane in self._lanes_of(usable) if lane.serving is None]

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
        self._queues.forget(progress)

    def _usable(self, progress: Progress) -> int:
        return progress.holders & self._live & ~self._down & ~progress.refusers

    def _held_by(self, server: int) -> list[Progress]:
        return [each for each in self._views.values() if each.holders >> server & 1 and not each.closed]

    def _lanes_of(self, servers: int) -> list[StreamState]:
        return [lane for server in members(servers) for lane in self._by_server[server]]


def _draw_view(table: RoutingTable, now: float, video: int, seed: int) -> View:
    quality = draws.pick(table.quality_choice[video], draws.uniform(seed, draws.QUALITY))
    holders, access = table.placement[video][quality], table.server_access[video][quality]
    planned = []
    for position in draws.systematic_sample(access, table.k, draws.uniform(seed, draws.SERVERS)):
        server = holders[position]
        point = draws.uniform(seed, draws.STREAM + server)
        planned.append((server, draws.pick(table.stream_choice[server][quality], point)))
    deadlines_s = tuple([now + table.startup_s + offset_s for offset_s in table.play_offsets_s(video)])
    return View(
        video, quality, now, tuple(table.sizes_mbit(video, quality)), deadlines_s, tuple(planned), seed
    )
