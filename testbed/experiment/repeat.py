"""`repeat`: deploy, play a run folder's very views under its very plans, and destroy."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, cast

from analysis.runs.folder import read_points, read_run
from analysis.runs.identity import short_digest
from analysis.runs.point import Place, Point, coordinates, point_label
from optimizer.inputs.errors import InputError
from optimizer.inputs.files import read_text, write_text
from optimizer.routing.rules import is_built_in, resolve
from testbed.content.system import build_system
from testbed.deployment.state import State
from testbed.experiment.point.faults import parse_faults
from testbed.experiment.point.inputs import PlannedPoint, read_arrivals, rules_of
from testbed.experiment.restoring import Restorer
from testbed.experiment.sweep import compatibility
from testbed.experiment.sweep.folder import resumed_or_new
from testbed.experiment.sweep.grid import load_deployable_plan
from testbed.experiment.sweep.overloaded import Overloaded
from testbed.experiment.sweep.playing import Swept
from testbed.experiment.sweep.request import Request, Sweep, for_players, make_request
from testbed.experiment.temporary_testbed import play_on_temporary_testbed
from testbed.progress import say
from testbed.scenario import Scenario, limits, load_scenario
from testbed.scenario.loading import parse_scenario

_SCENARIO = "repeat.toml"
_KEPT_SETTINGS = {
    *("list of --vary keys", "--arrivals digest", "--schedule", "--views", "--warmup"),
    *("--max-stall", "--bitrate"),
}


def repeat_run(
    folder: Path, out: Path | None, own: Path | None, trust_code: bool, command: str, flags: Mapping[str, Any]
) -> Swept:
    """`own` is a scenario whose provider is to be used. `flags` may give another speed-up or client."""
    earlier, run = _played_points(folder), read_run(folder)
    home = Path(earlier[0]["dir"]).parent
    if out and out.resolve() in (home.resolve(), folder.resolve()):
        raise InputError(f"--out {out} is the folder that is to be repeated. Name another.")

    restorer = Restorer(home, load_scenario(own) if own else None, trust_code)
    for point in earlier:
        if not is_built_in(point["routing"]):
            restorer.require_trust(f"the routing rule {point['routing']}")
    texts = [_scenario_text(point, restorer) for point in earlier]
    restorer.require_files()
    request = _request(earlier, run, command, flags)
    with _importing_from(earlier if trust_code else []):
        sweep_in = partial(_sweep, earlier, texts, run, request)
        out = out or resumed_or_new(Path("runs", f"{folder.resolve().name}-repeat"), _SCENARIO, sweep_in)
        sweep = sweep_in(out)
        _write_scenario(out, sweep.scenario)
        if (kind := sweep.scenario.provider.kind) != run.get("provider", kind) and not own:
            say(f"The run was on {run['provider']}, and is repeated on {kind}. -s takes a provider of yours.")
        swept = play_on_temporary_testbed(sweep, out)
    _set_side_by_side(earlier, swept.points)
    return swept


def _played_points(folder: Path) -> list[Point]:
    """A folder is someone's data, so a URL in it is never loaded."""
    points = read_points(folder)
    if read_run(folder).get("kind") == "load-test" or any(point["urls"] for point in points):
        viewers = ",".join(dict.fromkeys(str(point["viewers"]) for point in points))
        raise InputError(
            f"{folder} is a load test, and `repeat` never loads a server that a folder names. If that server "
            f"is yours to load, type `testbed load-test URL --viewers {viewers}` with its URL. "
            "The folder's run.json has the command that made it."
        )
    if not (played := [point for point in points if not point["overloaded"]]):
        raise InputError(
            f"{folder} has only overloaded points, which were never played. Name a run's folder."
        )
    if len(played) < len(points):
        say(f"{len(points) - len(played)} of the {len(points)} points were overloaded, and are left out.")
    return played


def _scenario_text(point: Point, restorer: Restorer) -> str:
    path = Path(point["dir"], "scenario.toml")
    return restorer.text(path, read_text(path, limits.SCENARIO_MB), read_run(path.parent).get("files", {}))


def _request(earlier: list[Point], run: dict[str, Any], command: str, flags: Mapping[str, Any]) -> Request:
    as_it_was = {
        "speedup": min((point["speedup"] for point in earlier if point["speedup"]), default="auto"),
        "client": earlier[0]["client"],
        "faults": run.get("settings", {}).get("--fault"),
    }
    if earlier[0]["faults"] and not as_it_was["faults"]:
        raise InputError(
            f"{earlier[0]['dir']} had faults, which its run's run.json lists. Put that file back."
        )
    return make_request(command, as_it_was | {name: flag for name, flag in flags.items() if flag is not None})


@contextmanager
def _importing_from(points: list[Point]) -> Iterator[None]:
    """The folder's own copy of each rule comes before any other of its name."""
    folders = [str(Path(point["dir"], "rule")) for point in points]
    before, sys.path = sys.path, [*folders, *sys.path]
    wrote_bytecode, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        yield
    finally:
        sys.path, sys.dont_write_bytecode = before, wrote_bytecode


def _planned(point: Point, scenario: Scenario, request: Request) -> PlannedPoint:
    resolve(point["routing"])
    system = build_system(scenario).at_rate(point["lambda"])
    place = cast(Place, {name: value for name, value in point.items() if name in Place.__annotations__})
    plan = load_deployable_plan(Path(point["dir"], "plan.json"), system)
    faults = parse_faults(request.faults, system.servers)
    return PlannedPoint(place, scenario, system, plan, read_arrivals(point), faults)


def _sweep(earlier: list[Point], texts: list[str], run: dict[str, Any], request: Request, out: Path) -> Sweep:
    """`texts` has each point's scenario, which is to be deployed from `out`."""
    scenarios = {text: parse_scenario(out / _SCENARIO, text) for text in texts}
    points = [_planned(point, scenarios[text], request) for point, text in zip(earlier, texts, strict=True)]
    points.sort(key=lambda point: texts.index(point.scenario.text))  # so that each is deployed once
    if any(point.system.has_players for point in points):
        request = for_players(request)
    scenario = points[0].scenario
    views = " ".join(sorted(str(point["schedule_digest"]) for point in earlier))
    settings = compatibility.settings(scenario, request) | {
        "origin": f"a repeat of {short_digest(views.encode())}"
    }
    settings |= {name: value for name, value in run.get("settings", {}).items() if name in _KEPT_SETTINGS}
    plans = [Path(point["dir"], "plan.json") for point in earlier]
    versions = {
        "rules": compatibility.rule_versions([rule for point in points for rule in rules_of(point)]),
        "plans": {f"of {path.parent.name}": short_digest(path.read_bytes()) for path in plans},
    }

    def prepare(places: list[Place], finished: list[Point]) -> list[PlannedPoint | Overloaded]:
        return [point for point in points if point.place in places]

    return Sweep(scenario, request, [point.place for point in points], settings, versions, prepare)


def _write_scenario(out: Path, scenario: Scenario) -> None:
    """It stays beside the results, so that `destroy` works even after a kill -9."""
    path = out / _SCENARIO
    if out.exists() and not out.is_dir():
        raise InputError(f"--out {out} is a file. Name a folder.")
    if path.exists() and read_text(path, limits.SCENARIO_MB) != scenario.text:
        raise InputError(f"{path} is of another repeat. Choose another --out.")
    if State.load(path).record.provider:
        raise InputError(f"{path} is still deployed. Run `testbed destroy -s {path}` first.")
    out.mkdir(parents=True, exist_ok=True)
    write_text(path, scenario.text)


def _set_side_by_side(earlier: list[Point], points: list[Point]) -> None:
    for point in points:
        before = next(each for each in earlier if coordinates(each) == coordinates(point))["measured_s"]
        if before is not None and point["measured_s"] is not None:
            say(f"{point_label(point)}: measured {before:.3f} s then, and {point['measured_s']:.3f} s now.")
