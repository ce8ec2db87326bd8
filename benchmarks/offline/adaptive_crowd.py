"""Simulating a crowd of adaptive viewers, against a plain SimPy model of it, by CPU time for one view."""

import random
from collections.abc import Generator
from dataclasses import replace
from functools import partial

import simpy

from benchmarks.offline.simulator import CASES, time_per_view
from optimizer.model.audience import ladder_of
from optimizer.model.load import max_load
from optimizer.model.plan import Plan, uniform_plan
from optimizer.model.system import System
from optimizer.routing.draws import systematic_sample
from optimizer.schedule import poisson_schedule
from optimizer.simulation.long_run import simulate
from optimizer.simulation.simulator import Simulator
from optimizer.viewers.groups import Group
from optimizer.viewers.player import Habits, Player
from optimizer.viewers.rules import BUILT_IN
from optimizer.viewers.state import mean_bitrate_mbps
from optimizer.viewers.trace import Period, after_sending, latency_at, trace_of
from testbed import load_system

TARGET, MOST_FOR_TEN_TIMES = 10, 12
_SIMPY_VIEWS = 500
_LINK = trace_of([Period(20, 12, 0.04), Period(10, 2, 0.08), Period(15, 5, 0.06)])
_Process = Generator[simpy.Event, object, None]


class SimPyCrowd:
    """A process for each view and for each chunk, around the same player, under `plan` routing."""

    def __init__(self, system: System, plan: Plan) -> None:
        self.system, self.plan, (self.group,) = system, plan, system.viewers
        self.clock, self.random = simpy.Environment(), random.Random(0)
        self.streams = [[simpy.Resource(self.clock) for _ in weights] for weights in plan.stream_weights]
        self.stream_mbps = (plan.stream_weights * system.link_mbps[:, None]).tolist()
        self.ladders = [ladder_of(system, video) for video in range(system.videos)]
        self.access, self.placement = plan.server_access.tolist(), plan.placement.tolist()
        self.bitrates_mbps: list[float] = []

    def mean_bitrate_mbps(self, views: int) -> float:
        self.clock.process(self._arrivals(views))
        self.clock.run()
        return sum(self.bitrates_mbps) / views

    def _arrivals(self, views: int) -> _Process:
        rates = self.system.rates_per_s.tolist()
        for _ in range(views):
            yield self.clock.timeout(self.random.expovariate(sum(rates)))
            self.clock.process(self._view(self.random.choices(range(len(rates)), rates)[0]))

    def _view(self, video: int) -> _Process:
        clock, k, start_s = self.clock, self.system.k, self.clock.now
        player = Player(self.ladders[video], Habits(self.group.rule, 30, 0, self.system.startup_s))
        while request := player.request():
            latency_s = latency_at(_LINK, request.asked_s)
            yield clock.timeout(max(start_s + request.asked_s + latency_s - clock.now, 0))
            drawn = systematic_sample(self.access[video][request.quality], k, self.random.random())
            servers = [self.placement[video][request.quality][position] for position in drawn]
            yield clock.all_of([clock.process(self._chunk(server, request.mbit / k)) for server in servers])
            player.receive(latency_s, after_sending(_LINK, clock.now - start_s, request.mbit))
        self.bitrates_mbps.append(mean_bitrate_mbps(player.state))

    def _chunk(self, server: int, mbit: float) -> _Process:
        stream = self.random.randrange(len(self.streams[server]))
        with self.streams[server][stream].request() as turn:
            yield turn
            yield self.clock.timeout(mbit / self.stream_mbps[server][stream])


def simulated_mbps(system: System, plan: Plan, views: int) -> float:
    return simulate(system, plan, views).mean_bitrate_mbps


def main() -> None:
    paper = load_system(CASES / "clean-links.toml")
    plan = uniform_plan(paper)
    paper = paper.at_rate(paper.mean_rate_per_s * 0.8 / max_load(paper, plan))
    for rule in BUILT_IN:
        system = replace(paper, viewers=(Group("all", 1, rule, 30, (_LINK,)),))
        ours = partial(simulated_mbps, system, plan)
        ours(1)  # loads the compiled kernel
        few_us, _ = time_per_view(ours, 2_000)
        ours_us, _ = time_per_view(ours, 20_000)
        simpy_us, simpy_mbps = time_per_view(SimPyCrowd(system, plan).mean_bitrate_mbps, _SIMPY_VIEWS)
        # SimPy starts from empty queues, so that is what its bitrate is set beside.
        from_empty = poisson_schedule(system, _SIMPY_VIEWS, seed=0, warmup=0)
        ours_mbps = Simulator(system, plan, "plan").experience(from_empty).bitrate_mbps.mean()
        print(
            f"{rule}: {simpy_us / ours_us:.0f}x SimPy (target {TARGET}x); {ours_us:.0f} against "
            f"{simpy_us:.0f} us a view, {ours_mbps:.2f} against {simpy_mbps:.2f} Mbit/s; ten times the views "
            f"take {10 * ours_us / few_us:.1f} times as long (at most {MOST_FOR_TEN_TIMES})"
        )


if __name__ == "__main__":
    main()
