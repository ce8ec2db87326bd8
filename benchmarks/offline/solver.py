"""The fast solver against the paper's NOVA and SciPy's SLSQP, and its growth with the catalog.

All three minimise the same compiled objective with the same gradients, and race in CPU seconds.
A race ends when a solver first comes within 0.01% of the rival's final objective.
"""

import resource
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import minimize

from analysis.reproduce.points import cut_catalog
from optimizer import System, make_plan, predict
from optimizer.model.system import Floats
from optimizer.solvers import fast, local, nova
from optimizer.solvers.descent import SLACK
from optimizer.solvers.objective import Evaluation, Exponents, Objective
from optimizer.solvers.objective_value import Variables
from optimizer.solvers.starts import uniform_start
from testbed import load_system
from testbed.presets import preset_path

REACHED = 1e-4
SLSQP_LIMIT_S = 90


class Timed(Objective):
    """Notes the time and value of every real plan that a solver tries."""

    def __init__(self, system: System) -> None:
        self.began = time.process_time()
        self.history: list[tuple[float, float]] = []
        super().__init__(system)

    def at(self, point: Variables, exponents: Exponents, slack: float = np.inf) -> Evaluation:
        here = super().at(point, exponents, slack)
        if (point.m == point.m.round()).all():
            self.history.append((time.process_time() - self.began, here.value))
        return here

    def seconds_to(self, goal: float) -> float:
        return next((at for at, value in self.history if value <= goal + REACHED * abs(goal)), np.inf)


def race(title: str, system: System, rival: Callable[[Objective], float], target: str) -> None:
    theirs = Timed(system)
    goal = rival(theirs)
    ours = Timed(system)
    fast.solve(ours, "optimized")
    slow, quick = theirs.seconds_to(goal), ours.seconds_to(goal)
    whole_s, end = ours.history[-1][0], min(value for _, value in ours.history)
    print(f"{title}: objective {goal:.4f} after {slow:.2f} s")
    print(f"  fast is there after {quick:.4f} s: {slow / quick:,.0f}x sooner ({target})")
    print(f"  fast goes on to {end:.4f}, in {whole_s:.2f} s in all", flush=True)


def by_nova(objective: Objective) -> float:
    return nova.solve(objective, uniform_start(objective.system, "optimized"), "").value


def by_slsqp(objective: Objective) -> float:
    """Over q and b from the uniform plan, on one stream a server. As for `fast`, t is minimised out."""
    start = uniform_start(objective.system, "optimized")
    free = start[:2]
    ends = np.cumsum([block.size for block in free])
    sums = block_diag(*(np.kron(np.eye(b.size // b.shape[-1]), np.ones(b.shape[-1])) for b in free))
    first = np.concatenate([block.ravel() for block in free])
    exponents = local.evaluate(objective, start).exponents

    def value_and_gradient(x: Floats) -> tuple[float, Floats]:
        nonlocal exponents
        parts = np.split(np.where(x < 1e-12, 0, x), ends[:-1])
        point = Variables(
            *(p.reshape(b.shape) for p, b in zip(parts, free, strict=True)), *start[len(free) :]
        )
        here = objective.at(point, exponents, SLACK)
        if here.value == np.inf:
            return 1e9, np.zeros_like(x)
        exponents = here.exponents
        blocks = [w * s for w, s in zip(objective.weights(point), objective.slopes(here), strict=True)]
        return here.value, np.concatenate([block.ravel() for block in blocks[: len(free)]]).clip(-1e4, 1e4)

    keep_sums = {"type": "eq", "fun": lambda x: sums @ (x - first), "jac": lambda x: sums}
    # SLSQP's first step is the bare gradient, and its line search gives up at an overloaded plan.
    # So the objective is scaled to keep that step short, and the search starts again where it stopped.
    x, steps, deadline = first, 0, time.process_time() + SLSQP_LIMIT_S
    best = np.inf
    while time.process_time() < deadline:
        before, gradient = value_and_gradient(x)
        scale = 0.1 / np.abs(gradient[x > 1e-9]).max()
        end = minimize(
            lambda x, scale: tuple(scale * part for part in value_and_gradient(x)),
            x,
            args=(scale,),
            jac=True,
            method="SLSQP",
            bounds=[(0, 1)] * len(first),
            constraints=keep_sums,
            options={"maxiter": 20, "ftol": 1e-12},
        )
        x, steps, best = end.x, steps + end.nit, min(best, end.fun / scale)
        if not end.fun / scale < before - REACHED * abs(before):
            break
    print(f"({len(first):,} variables, {steps} steps)")
    return best


def catalog_of(preset: System, videos: int) -> System:
    """The preset's lengths and total load. A larger catalog repeats the lengths on new placements."""
    if videos <= preset.videos:
        return cut_catalog(preset, videos)
    copies = videos // preset.videos
    holders = np.sort(np.random.default_rng(1).random((videos, preset.servers)).argsort()[:, : preset.n])
    return replace(
        preset,
        rates_per_s=np.tile(preset.rates_per_s, copies) / copies,
        lengths=np.tile(preset.lengths, copies),
        placement=holders[:, None, :].repeat(preset.qualities, axis=1),
    )


def growth(preset: System) -> None:
    last = None
    for videos in (100, 1000, 10_000):
        system = catalog_of(preset, videos)
        began = time.perf_counter()
        plan = make_plan(system)
        seconds = time.perf_counter() - began
        ratio = f": {seconds / last:.1f}x the time (target: at most 12x)" if last else ""
        print(
            f"{videos:,} videos, objective {predict(system, plan).objective:.3f}, {seconds:.1f} s{ratio}",
            flush=True,
        )
        last = seconds
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"peak memory {peak_mb:,.0f} MB (target: at most 2 GB)")


def main() -> None:
    preset = load_system(preset_path("paper-numerical"))
    for solver in ("fast", "nova"):  # so that no figure includes compiling
        make_plan(cut_catalog(preset, 13), solver=solver)
    race("NOVA on 100 videos", cut_catalog(preset, 100), by_nova, "target: at least 20x")
    single = replace(cut_catalog(preset, 21), streams=np.ones(preset.servers, dtype=np.int64))
    race("SLSQP on 21 videos", single, by_slsqp, "target: at least 50x")
    growth(preset)


if __name__ == "__main__":
    main()
