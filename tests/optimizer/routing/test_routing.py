import json
import subprocess
import sys
import tracemalloc
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optimizer.model.plan import uniform_plan
from optimizer.routing import draws
from optimizer.routing.dispatcher import Dispatcher
from optimizer.routing.rules import BUILT_IN
from optimizer.routing.table import Fetch, RoutingTable, Stream
from optimizer.simulation.long_run import routing_table
from tests.optimizer.systems import make_system, random_case

every_routing = pytest.mark.parametrize("routing", BUILT_IN)


class Driver:
    """Plays the edge, and keeps its own books to check the dispatcher's against."""

    def __init__(self, system, routing, plan=None):
        self.system = system
        self.dispatcher = Dispatcher(routing_table(system, plan or uniform_plan(system)), routing)
        self.now, self.arrivals = 0.0, 0
        self.fetching, self.open, self.failed, self.finished = {}, {}, {}, {}
        self.down, self.bad = set(), defaultdict(set)

    def arrive(self, video=0, seed=None):
        view, self.arrivals = self.arrivals, self.arrivals + 1
        self.dispatcher.arrive(self.now, view, video, view if seed is None else seed)
        self.open[view] = (video, [set() for _ in range(self.system.lengths[video])])
        self.settle()

    def deliver(self, stream):
        fetch = self._step(stream)
        _, segments = self.open[fetch.view]
        assert stream.server not in segments[fetch.first] | self.bad[fetch.view, fetch.first]
        segments[fetch.first].add(stream.server)
        assert len(segments[fetch.first]) <= self.system.k
        assert self.dispatcher.delivered(self.now, stream) == (len(segments[fetch.first]) == self.system.k)
        if all(len(servers) == self.system.k for servers in segments):
            self.finished[fetch.view] = self.open.pop(fetch.view)[1]
        self.settle()

    def corrupt(self, stream):
        fetch = self._step(stream)
        self.bad[fetch.view, fetch.first].add(stream.server)
        self.dispatcher.rejected(self.now, stream)
        self.settle()

    def refuse(self, stream):
        self.bad[self.fetching.pop(stream).view, None].add(stream.server)
        self.dispatcher.refused(self.now, stream)
        self.settle()

    def stop(self, server):
        self.down.add(server)
        self.fetching = {stream: fetch for stream, fetch in self.fetching.items() if stream.server != server}
        self.dispatcher.server_down(self.now, server)
        self.settle()

    def restart(self, server):
        self.down.discard(server)
        self.dispatcher.server_up(self.now, server)
        self.settle()

    def leave(self, view):
        del self.open[view]
        for stream in self.dispatcher.leave(self.now, view):
            assert self.fetching.pop(stream).view == view
        assert all(fetch.view != view for fetch in self.fetching.values())
        self.settle()

    def settle(self):
        for stream, fetch in self.dispatcher.assign(self.now):
            assert stream not in self.fetching
            assert stream.server in self.system.placement[self.open[fetch.view][0], fetch.quality]
            assert stream.server not in self.down
            self.fetching[stream] = fetch
        for view, reason in self.dispatcher.take_failures():
            assert self._is_hopeless(view), reason
            self.failed[view] = reason
            self.leave(view)

    def drain(self):
        while self.fetching:
            self.deliver(next(iter(self.fetching)))

    def _step(self, stream):
        self.now += 0.01
        fetch = self.fetching.pop(stream)
        if fetch.count > 1:
            self.fetching[stream] = fetch._replace(first=fetch.first + 1, count=fetch.count - 1)
        return fetch

    def _is_hopeless(self, view):
        video, segments = self.open[view]
        usable = set(self.system.placement[video, 0].tolist()) - self.down - self.bad[view, None]
        return any(
            len(got | (usable - self.bad[view, at])) < self.system.k for at, got in enumerate(segments)
        )


def five_servers(**changes):
    return make_system([50, 40, 30, 20, 10], 5, 3, [4], 0.1, **changes)


@st.composite
def small_systems(draw):
    servers = draw(st.integers(1, 6))
    n = draw(st.integers(1, servers))
    lengths = draw(st.lists(st.integers(1, 5), min_size=1, max_size=3))
    streams = draw(st.lists(st.integers(1, 3), min_size=servers, max_size=servers))
    system = make_system(range(10, 10 + servers), n, draw(st.integers(1, n)), lengths, 0.1, streams=streams)
    holders = [[sorted(draw(st.permutations(range(servers)))[:n])] for _ in lengths]
    return replace(system, placement=np.array(holders))


ACTIONS = (
    ["arrive"] * 3 + ["deliver"] * 5 + ["corrupt", "corrupt", "refuse", "stop", "restart", "restart", "leave"]
)


@every_routing
@settings(max_examples=300)
@given(small_systems(), st.randoms(use_true_random=True))
def test_under_any_faults_a_view_gets_k_distinct_chunks_or_fails_for_good_reason(routing, system, random):
    driver = Driver(system, routing)
    for action in random.choices(ACTIONS, k=random.randrange(150)):
        targets = {
            "arrive": range(system.videos),
            "stop": range(system.servers),
            "restart": range(system.servers),
            "leave": list(driver.open),
        }.get(action, list(driver.fetching))
        if targets:
            getattr(driver, action)(random.choice(targets))
    driver.drain()
    assert not driver.open
    assert all(len(servers) == system.k for segments in driver.finished.values() for servers in segments)


@pytest.mark.parametrize(("routing", "chunks"), [("plan", 4), ("least-work", 4), ("deadline", 1)])
def test_a_fetch_is_the_whole_video_or_one_chunk(routing, chunks):
    driver = Driver(five_servers(), routing)
    driver.arrive()
    assert {fetch.count for fetch in driver.fetching.values()} == {chunks}


def test_least_work_weighs_the_backlog_against_the_rate():
    driver = Driver(make_system([50, 20], 2, 1, [4], 0.1), "least-work")
    driver.arrive()
    driver.arrive()
    assert list(driver.fetching) == [Stream(0, 0)]
    driver.arrive()
    assert driver.fetching[Stream(1, 0)].view == 2


def test_deadline_serves_a_new_view_before_an_old_one_that_is_ahead():
    driver = Driver(make_system([50], 1, 1, [4], 0.1), "deadline")
    driver.arrive()
    driver.arrive()
    driver.deliver(Stream(0, 0))
    assert driver.fetching == {Stream(0, 0): Fetch(view=1, video=0, quality=0, first=0, count=1)}


@every_routing
def test_failover_uses_holders_that_the_plan_does_not_and_a_server_that_is_back(routing):
    system = five_servers()
    driver = Driver(
        system, routing, replace(uniform_plan(system), server_access=np.array([[[1.0, 1, 1, 0, 0]]]))
    )
    driver.arrive()
    driver.stop(0)
    driver.stop(1)
    driver.drain()
    assert driver.finished[0] == [{2, 3, 4}] * 4
    driver.restart(0)
    driver.arrive()
    driver.drain()
    assert 0 in driver.finished[1][0]


@every_routing
def test_one_server_too_many_fails_running_queued_and_new_views_at_once(routing):
    driver = Driver(five_servers(), routing)
    for _ in range(4):
        driver.arrive()
    for server in (0, 2, 4):
        driver.stop(server)
    driver.arrive()
    assert not driver.fetching
    reason = "a segment can get only 2 of the 3 chunks it needs (servers down: 0, 2, 4)"
    assert driver.failed == dict.fromkeys(range(5), reason)


@every_routing
def test_a_corrupt_chunk_with_no_spare_is_named_as_the_cause(routing):
    driver = Driver(make_system([10, 10], 2, 2, [3], 0.1), routing)
    driver.arrive()
    driver.corrupt(Stream(1, 0))
    assert "corrupt chunks: 1" in driver.failed[0]


@every_routing
def test_a_stream_that_is_off_is_never_used(routing):
    system = make_system([10, 10], 2, 1, [2], 0.1)
    plan = replace(
        uniform_plan(system), stream_weights=np.array([[1.0], [0]]), server_access=np.array([[[1.0, 0]]])
    )
    dispatcher = Dispatcher(routing_table(system, plan), routing)
    dispatcher.arrive(0, 0, 0, 0)
    assert [stream for stream, _ in dispatcher.assign(0)] == [Stream(0, 0)]
    dispatcher.server_down(0, 0)
    assert "no live stream: 1" in dispatcher.take_failures()[0][1]


@every_routing
def test_memory_stays_flat_while_a_server_is_down_and_viewers_leave(routing):
    driver = Driver(five_servers(), routing)
    driver.stop(4)

    def held_after(rounds):
        for _ in range(rounds):
            driver.arrive()
            driver.arrive()
            driver.leave(driver.arrivals - 1)
            driver.drain()
            driver.finished.clear()
            driver.bad.clear()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        before = held_after(200)
        assert held_after(600) - before < 30_000
    finally:
        tracemalloc.stop()


def test_a_view_has_the_same_quality_under_every_routing():
    table = routing_table(*random_case(4))
    qualities = [
        [Dispatcher(table, routing).arrive(0, 0, 0, seed) for seed in range(40)] for routing in BUILT_IN
    ]
    assert qualities[0] == qualities[1] == qualities[2]
    assert len(set(qualities[0])) > 1


def test_systematic_sampling_has_the_planned_marginals():
    shares = [1.0, 0.25, 0.0, 0.9, 0.35, 0.5]
    drawn = Counter(
        at for seed in range(20_000) for at in draws.systematic_sample(shares, 3, draws.uniform(seed, 1))
    )
    assert [drawn[at] / 20_000 for at in range(6)] == pytest.approx(shares, abs=0.01)


@pytest.mark.parametrize("point", [0.0, 1 - 2**-53])
def test_rounding_never_draws_too_few_or_a_share_of_zero(point):
    assert draws.systematic_sample([0, 1 - 1e-9, 1, 0, 1 - 1e-9, 0], 3, point) == [1, 2, 4]
    assert draws.pick([0, 1 - 1e-9, 0], point) == 1


def test_draws_are_splitmix64():
    assert draws.uniform(0, 0) == (0xE220A8397B1DCDAF >> 11) / 2**53


def test_a_table_survives_json():
    system, plan = next(case for case in map(random_case, range(20)) if case[0].media)
    table = routing_table(system, plan)
    assert RoutingTable.from_json(json.loads(json.dumps(table.to_json()))) == table


def test_routing_needs_only_the_standard_library():
    code = "import sys, optimizer.routing.dispatcher; assert 'numpy' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
