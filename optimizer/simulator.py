"""Simulation: a given schedule view by view (`replay`), or the long-run mean stall (`simulate`)."""

from dataclasses import dataclass

from optimizer.errors import InputError
from optimizer.intervals import mean_interval
from optimizer.load import max_load
from optimizer.plan import Plan
from optimizer.replaying import Fault, Replay, replay, routing_table
from optimizer.schedule import poisson_schedule
from optimizer.system import System

__all__ = ["Fault", "Replay", "Simulation", "replay", "routing_table", "simulate"]


@dataclass(frozen=True)
class Simulation:
    views: int
    msd_s: float
    ci95_s: tuple[float, float]
    mean_bitrate_mbps: float


def simulate(system: System, plan: Plan, views: int, routing: str = "plan", seed: int = 0) -> Simulation:
    """The mean stall of this many Poisson arrivals, after a warm-up."""
    schedule = poisson_schedule(system, views, seed)
    if routing == "plan":
        from optimizer.kernel import play_plan  # numba is slow to import

        if (load := max_load(system, plan)) >= 1:
            raise InputError(f"The plan is overloaded: a stream's load is {load:.3g}. Lower lambda.")
        stall_s, quality = play_plan(system, plan, schedule, seed)
    else:
        played = replay(system, plan, schedule, routing, seed=seed, keep_segments=False)
        stall_s, quality = played.stall_s, played.quality
    stall_s, quality = stall_s[schedule.measured], quality[schedule.measured]
    return Simulation(
        views, float(stall_s.mean()), mean_interval(stall_s), float(system.bitrates_mbps[quality].mean())
    )
