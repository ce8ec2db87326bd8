"""`run`: plays each unfinished point of a request, and leaves the testbed as it was."""

import contextlib
import importlib.metadata
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from analysis.runs.point import Point as Record
from optimizer.inputs.files import read_json, write_json, write_text
from testbed.content.system import build_system
from testbed.deployment import Deployment
from testbed.deployment.edges import Edges, open_edges
from testbed.deployment.enforcing import install_default_plan, rule_files
from testbed.errors import Failure
from testbed.experiment.point.record import write_point
from testbed.experiment.point.rig import Point, Rig
from testbed.experiment.point.validity import Weight
from testbed.experiment.sweep.folder import RunFolder
from testbed.experiment.sweep.request import Grid, Request
from testbed.experiment.sweep.speedup import highest_valid_speedup, next_lower
from testbed.progress import say, warn

_LIBRARIES = ("testbed", "numpy", "scipy", "numba", "pandas", "aiohttp", "uvloop", "pyeclib")
_OVERHEAD_S = {"jmeter": 7, "builtin": 3}  # for each point, beside its views
_LONG_S = 600


def run_sweep(deployment: Deployment, request: Request, out: Path | None) -> tuple[Path, list[Record]]:
    """Gives the run folder and its points."""
    scenario = deployment.scenario
    with deployment.exclusive():
        grid = Grid(request, build_system(scenario), scenario.seed if request.seed is None else request.seed)
        folder = RunFolder(deployment, grid, out)
        unfinished = folder.unfinished()
        if finished := len(grid.combinations) - len(unfinished):
            say(
                f"{folder.path} already has {finished} of the {len(grid.combinations)} points; they are kept."
            )
        if unfinished:
            points = grid.points(unfinished)
            if request.client == "jmeter":
                deployment.jmeter(deployment.hosts("client")[0])  # fails now if it is missing
            try:
                with borrowed_edges(deployment) as edges:
                    _play_all(Rig(deployment, edges, request.client), points, request.speedup, folder)
            except KeyboardInterrupt:
                say(f"Stopped. Finished points are kept in {folder.path}; the same command resumes.")
                raise
    return folder.path, folder.results()


@contextlib.contextmanager
def borrowed_edges(deployment: Deployment) -> Iterator[Edges]:
    """The edges, which afterwards go back to playing in real time under the scenario's own plan."""
    try:
        with open_edges(deployment) as edges:
            yield edges
    finally:
        try:
            install_default_plan(deployment)
        except Failure as error:
            warn(f"The scenario's own plan could not be put back. {error}")


def _play_all(rig: Rig, points: list[Point], fixed_speedup: float | None, folder: RunFolder) -> None:
    speedup = fixed_speedup or highest_valid_speedup(rig, points)
    _announce(points, speedup, rig.client, folder.path)
    folder.begin(speedup)
    versions = {
        **{name: importlib.metadata.version(name) for name in _LIBRARIES},
        **rig.deployment.versions(),
    }
    for number, point in enumerate(points, 1):
        heading = f"[{number}/{len(points)}] {point.title}"
        with folder.drafting((point.rate_per_s, point.plan.policy, point.routing)) as draft:
            outcome = rig.play(point, speedup, draft, heading)
            while not fixed_speedup and speedup > 1 and outcome.has(Weight.OVERLOAD):
                speedup = next_lower(speedup)
                outcome = rig.play(point, speedup, draft, f"{heading}, again at speed-up {speedup:g}")
            write_point(draft, point, outcome, rig.client)
            write_text(draft / "scenario.toml", rig.deployment.scenario.text)
            for name, source in rule_files(point.routing).items():
                (draft / "rule" / name).parent.mkdir(parents=True, exist_ok=True)
                write_text(draft / "rule" / name, source)
            write_json(draft / "versions.json", {**versions, **outcome.evidence.clients[0].versions})
            say(_one_line(read_json(draft / "point.json", limit_mb=50)))


def _announce(points: list[Point], speedup: float, client: str, path: Path) -> None:
    seconds = sum(point.schedule.start_s[-1] / speedup + _OVERHEAD_S[client] for point in points)
    duration = f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:,.0f} min"
    hint = " `--speedup auto` may shorten it." if seconds > _LONG_S and speedup == 1 else ""
    noun = "point" if len(points) == 1 else "points"
    say(f"{len(points)} {noun} at speed-up {speedup:g} should take about {duration}, and go to {path}.{hint}")


def _one_line(point: dict[str, Any]) -> str:
    verdict = "valid" if point["valid"] else "NOT VALID"
    if point["measured_s"] is None or point["replay_s"] is None:
        return f"  {point['failed_views']} views failed: {verdict}"
    return f"  measured {point['measured_s']:.3f} s, replay {point['replay_s']:.3f} s: {verdict}"
