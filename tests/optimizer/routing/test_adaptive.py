"""Adaptive views, pipelines and views that are taken up midway."""

from collections import defaultdict, deque
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optimizer.model.plan import uniform_plan
from optimizer.routing import ChunkRule
from optimizer.routing.adaptive import AdaptiveDispatcher
from optimizer.routing.interface import RuleError
from optimizer.routing.views import whole_view
from optimizer.simulation.event_loop import routing_table
from tests.optimizer.routing.test_routing import every_routing
from tests.optimizer.systems import make_system

LENGTH = 6


class Driver:
    """Plays the edge, with a queue of chunks for each stream and a store of those that came."""

    def __init__(self, routing, servers=3, k=2, fetch_ahead=0, round_trip_s=0.0):
        system = make_system([40] * servers, servers, k, [LENGTH], 0.1, bitrates_mbps=(1.0, 2.0))
        system = replace(system, round_trip_s=np.full(servers, round_trip_s))
        self.k, self.table = k, routing_table(system, uniform_plan(system))
        self.dispatcher = AdaptiveDispatcher(self.table, routing, fetch_ahead, self._drop)
        self.now, self.moved_mbit = 0.0, 0.0
        self.coming, self.store = defaultdict(deque), defaultdict(set)
        self.waiting, self.served, self.failed = {}, [], set()

    def request(self, view, segment, quality=0, due_in_s=0.0):
        self.waiting[view] = (view, segment, quality)
        if self.dispatcher.request(self.now, view, segment, quality, due_in_s):
            self._serve(self.waiting[view])
        self.settle()

    def deliver(self, stream):
        self.now += 0.01
        key = self.coming[stream].popleft()
        self.moved_mbit += self.table.chunk_mbit[key[2]]
        if self.dispatcher.is_wanted(stream):
            assert stream.server not in self.store[key]
            self.store[key].add(stream.server)
        if self.dispatcher.delivered(self.now, stream):
            self._serve(key)
        self.settle()

    def refuse(self, stream):
        self.coming[stream].popleft()
        self.dispatcher.refused(self.now, stream)
        self.settle()

    def stop(self, server):
        for stream in [stream for stream in self.coming if stream.server == server]:
            del self.coming[stream]
        self.dispatcher.server_down(self.now, server)
        self.settle()

    def restart(self, server):
        self.dispatcher.server_up(self.now, server)
        self.settle()

    def settle(self):
        for view, _ in self.dispatcher.take_failures():
            self.failed.add(view)
            del self.waiting[view]
            assert self.dispatcher.leave(self.now, view) == []
        for stream, fetch in self.dispatcher.assign(self.now):
            segments = range(fetch.first, fetch.first + fetch.count)
            self.coming[stream] += [(fetch.view, segment, fetch.quality) for segment in segments]

    def busy(self):
        return [stream for stream, chunks in self.coming.items() if chunks]

    def drain(self):
        while busy := self.busy():
            self.deliver(busy[0])

    def open(self, *views):
        for view in views:
            self.dispatcher.open(self.now, view, 0, seed=view)
        return self

    def _serve(self, key):
        assert self.waiting.pop(key[0], key) == key
        assert len(self.store.pop(key)) == self.k
        self.served.append(key)

    def _drop(self, *key):
        self.store.pop(key, None)


@every_routing
@settings(max_examples=60)
@given(st.integers(0, 3), st.sampled_from([0, 0.3]), st.booleans(), st.randoms(use_true_random=True))
def test_every_request_gets_k_chunks_and_all_else_is_counted_as_waste(routing, ahead, trip_s, faults, random):
    driver = Driver(routing, 4, 2, ahead, trip_s).open(0, 1, 2)
    actions = ["request"] * 3 + ["deliver"] * 6 + ["stop", "restart", "restart", "refuse"] * faults
    for action in random.choices(actions, k=100):
        if action == "request":
            if idle := sorted({0, 1, 2} - driver.failed - set(driver.waiting)):
                driver.request(random.choice(idle), random.randrange(LENGTH), random.randrange(2))
        elif targets := driver.busy() if action in ("deliver", "refuse") else range(4):
            getattr(driver, action)(random.choice(targets))
    driver.drain()
    assert not driver.waiting
    assert faults or not driver.failed
    for view in range(3):
        driver.dispatcher.leave(driver.now, view)
    assert not driver.store
    used_mbit = sum(2 * driver.table.chunk_mbit[quality] for _, _, quality in driver.served)
    assert driver.dispatcher.wasted_mbit == pytest.approx(driver.moved_mbit - used_mbit)


@every_routing
def test_nothing_is_fetched_before_it_is_asked_for(routing):
    driver = Driver(routing).open(0)
    driver.settle()
    assert not driver.busy()
    driver.request(0, 3, quality=1)
    driver.drain()
    assert driver.served == [(0, 3, 1)]
    assert driver.moved_mbit == 2 * driver.table.chunk_mbit[1]


@every_routing
def test_what_was_fetched_ahead_is_there_at_once_or_is_wasted_by_a_switch(routing):
    driver = Driver(routing, fetch_ahead=2).open(0)
    driver.request(0, 0)
    driver.drain()
    driver.request(0, 1)
    assert driver.served == [(0, 0, 0), (0, 1, 0)]
    driver.drain()
    assert driver.dispatcher.wasted_mbit == 0
    driver.request(0, 2, quality=1)
    assert driver.dispatcher.wasted_mbit == 2 * 2 * driver.table.chunk_mbit[0]


def test_a_request_that_is_withdrawn_keeps_its_chunks_for_a_retry():
    driver = Driver("plan").open(0)
    driver.request(0, 0)
    driver.dispatcher.withdraw(0, 0, 0)
    driver.drain()
    assert not driver.served
    driver.request(0, 0)
    assert driver.served == [(0, 0, 0)]


def test_each_request_has_its_own_draw_from_the_plan():
    driver = Driver("plan", servers=5, k=1).open(0)
    for segment in range(LENGTH):
        driver.request(0, segment)
        driver.drain()
    assert len(driver.coming) > 2


class Released(ChunkRule):
    def priority(self, view, segment):
        return view.deadlines_s[segment]


class Hooked(Released):
    def request_priority(self, view, segment, deadline_s):
        return -deadline_s


class Faulty(Released):
    def request_priority(self, view, segment, deadline_s):
        return None


@pytest.mark.parametrize(
    ("routing", "order"),
    [
        ("plan", [0, 1, 2, 3]),
        ("deadline", [0, 2, 1, 3]),
        (f"{__name__}:Released", [0, 2, 1, 3]),
        (f"{__name__}:Hooked", [0, 3, 1, 2]),
    ],
)
def test_chunk_rules_go_by_the_players_deadline(routing, order):
    driver = Driver(routing, servers=1, k=1).open(0, 1, 2, 3)
    for view, (segment, due_in_s) in enumerate([(0, 0), (1, 10), (5, 2), (0, 20)]):
        driver.request(view, segment, due_in_s=due_in_s)
    driver.drain()
    assert [view for view, _, _ in driver.served] == order


def test_a_faulty_hook_is_named():
    with pytest.raises(RuleError, match=r"Faulty\.request_priority returned None"):
        Driver(f"{__name__}:Faulty").open(0).request(0, 0)


@every_routing
def test_requests_share_a_pipeline_only_where_there_is_a_round_trip(routing):
    for round_trip_s, asked in ((0, 1), (0.05, 2), (0.2, 4)):  # a chunk takes 0.1 s
        driver = Driver(routing, servers=1, k=1, round_trip_s=round_trip_s).open(*range(8))
        for view in range(8):
            driver.request(view, 0)
        assert [len(chunks) for chunks in driver.coming.values()] == [asked]


@every_routing
def test_a_view_that_is_taken_up_fetches_only_what_it_lacks(routing):
    driver = Driver(routing)
    driver.store.update({(0, 3, 0): {1}, (0, 5, 0): {2}})
    held = {0: 0b001, 3: 0b010, 4: 0b101, 5: 0b100}
    driver.dispatcher.take_up(0.0, 0, whole_view(driver.table, 0, 0, 7, 0.0, 0.0), 2, held)
    driver.settle()
    driver.drain()
    assert sorted(driver.served) == [(0, 2, 0), (0, 3, 0), (0, 5, 0)]
    assert driver.moved_mbit == 4 * driver.table.chunk_mbit[0]
