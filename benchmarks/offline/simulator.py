"""The simulator against a plain chunk-level SimPy model of the same system, by CPU time for one view."""

import random
import time
from collections.abc import Callable, Generator
from functools import partial
from pathlib import Path

import simpy

from optimizer.model.plan import Plan, uniform_plan
from optimizer.model.system import System
from optimizer.routing.draws import systematic_sample
from optimizer.simulation.long_run import simulate
from testbed.content.system import build_system
from testbed.scenario import load_scenario

CASES = Path(__file__).resolve().parents[2] / "tests" / "cases"
TARGET = 100
_Process = Generator[simpy.Event, object, None]


class SimPyModel:
    """A process for each view and for each of its streams, and a timeout for each chunk."""

    def __init__(self, system: System, plan: Plan) -> None:
        self.system, self.plan = system, plan
        self.clock = simpy.Environment()
        self.random = random.Random(0)
        self.streams = [[simpy.Resource(self.clock) for _ in weights] for weights in plan.stream_weights]
        self.stalls_s: list[float] = []

    def mean_stall_s(self, views: int) -> float:
        self.clock.process(self._arrivals(views))
        self.clock.run()
        return sum(self.stalls_s) / views

    def _pick(self, weights: list[float]) -> int:
        return self.random.choices(range(len(weights)), weights)[0]

    def _arrivals(self, views: int) -> _Process:
        rates = self.system.rates_per_s.tolist()
        for _ in range(views):
            yield self.clock.timeout(self.random.expovariate(sum(rates)))
            self.clock.process(self._view(self._pick(rates)))

    def _view(self, video: int) -> _Process:
        system, plan, start_s = self.system, self.plan, self.clock.now
        quality = self._pick(plan.quality_choice[video].tolist())
        drawn = systematic_sample(plan.server_access[video, quality].tolist(), system.k, self.random.random())
        done_s = [0.0] * system.lengths[video]
        servers = plan.placement[video, quality, drawn].tolist()
        yield self.clock.all_of([self.clock.process(self._fetch(each, quality, done_s)) for each in servers])
        lag_s = max(at_s - segment * system.segment_s for segment, at_s in enumerate(done_s)) - start_s
        self.stalls_s.append(max(lag_s - system.startup_s, 0))

    def _fetch(self, server: int, quality: int, done_s: list[float]) -> _Process:
        system, mbit = self.system, self.system.chunk_mbit[quality]
        stream = self._pick(self.plan.stream_choice[server, quality].tolist())
        sending_s = mbit / (self.plan.stream_weights[server, stream] * system.link_mbps[server])
        spread_s = float(system.random_share[server] * sending_s)
        shift_s = float(
            system.latency_s[server] + system.overhead_s_per_mbit[server] * mbit + sending_s - spread_s
        )
        with self.streams[server][stream].request() as turn:
            yield turn
            for segment in range(len(done_s)):
                yield self.clock.timeout(shift_s + (spread_s and spread_s * self.random.expovariate(1)))
                done_s[segment] = self.clock.now


def simulated_stall_s(system: System, plan: Plan, views: int) -> float:
    return simulate(system, plan, views).msd_s


def time_per_view(mean_stall_s: Callable[[int], float], views: int) -> tuple[float, float]:
    """CPU microseconds for a view, and the mean stall."""
    began = time.process_time()
    stall_s = mean_stall_s(views)
    return (time.process_time() - began) / views * 1e6, stall_s


def main() -> None:
    for case in ("clean-links", "noisy-servers"):
        system = build_system(load_scenario(CASES / f"{case}.toml"))
        plan = uniform_plan(system)
        simulate(system, plan, 1)  # loads the compiled kernel
        ours_us, ours_s = time_per_view(partial(simulated_stall_s, system, plan), 1_000_000)
        simpy_us, simpy_s = time_per_view(SimPyModel(system, plan).mean_stall_s, 10_000)
        print(
            f"{case}: the simulator is {simpy_us / ours_us:.0f}x SimPy (target {TARGET}x); "
            f"{ours_us:.2f} against {simpy_us:.0f} us a view, mean stall {ours_s:.1f} against {simpy_s:.1f} s"
        )


if __name__ == "__main__":
    main()
