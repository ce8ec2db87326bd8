"""`run`, `repeat`, `calibrate` and `demo`."""

import shlex
import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from optimizer.inputs.errors import InputError
from testbed.cli import detaching
from testbed.cli.common import DEFAULT_SCENARIO, JsonOption, ScenarioOption, flag, show, table
from testbed.cli.model import BitrateOption
from testbed.cli.results import show_points
from testbed.progress import say, step, warn

if TYPE_CHECKING:
    from testbed.experiment.sweep.playing import Swept


_Texts = list[str] | None
_VIEWS = "Measured views for each point; warm-up comes on top."
_CLIENT = "What plays the views."
_SPEEDUP = "Divide every time by this."
_Out = Annotated[Path | None, flag("DIR", "The run folder.", default="one under runs/")]
_Speedup = Annotated[float, flag("S", _SPEEDUP)]
_ITS_OWN = "the scenario's"


def run(
    rates: Annotated[
        _Texts, flag("X[,Y…]", "Requests per second for one video.", "--lambda", default=_ITS_OWN)
    ] = None,
    policy: Annotated[_Texts, flag("P[,Q…]", "How to plan.", default="optimized")] = None,
    plan: Annotated[list[Path] | None, flag("FILE", "A plan of your own. May be repeated.")] = None,
    max_stall: Annotated[float | None, flag("S", "Plan for the best quality within this mean stall.")] = None,
    bitrate: BitrateOption = None,
    routing: Annotated[
        _Texts, flag("R[,S…]", "plan, least-work, deadline or module:Class.", default="plan")
    ] = None,
    vary: Annotated[
        _Texts, flag("KEY=V1,V2", "One more axis: a scenario key, as in code.k=1,3. May be repeated.")
    ] = None,
    views: Annotated[int | None, flag("N", _VIEWS, default="400")] = None,
    precision: Annotated[
        str | None, flag("P%", "In place of --views: enough for an interval of this half-width.")
    ] = None,
    warmup: Annotated[int | None, flag("N", "Views that only fill the queues.")] = None,
    schedule: Annotated[
        str | None, flag("random|balanced", "Any Poisson schedule, or a typical one.", default=_ITS_OWN)
    ] = None,
    arrivals: Annotated[Path | None, flag("CSV", "Take the views from this trace.")] = None,
    seed: Annotated[_Texts, flag("N[,M…]", "For the schedule; a point for each.", default=_ITS_OWN)] = None,
    speedup: Annotated[str | None, flag("S|auto", _SPEEDUP, default="1")] = None,
    client: Annotated[str | None, flag("jmeter|builtin", _CLIENT, default="jmeter")] = None,
    fault: Annotated[
        _Texts, flag("KIND:HOST@SECONDS", "stop, restart or slow (…@60x0.5) a server. May be repeated.")
    ] = None,
    require: Annotated[_Texts, flag("'stall<0.5,…'", "Exit with 3 unless every point meets these.")] = None,
    simulate_only: Annotated[
        bool, typer.Option("--simulate-only", help="Only simulate the sweep. It needs no testbed.")
    ] = False,
    detach: Annotated[
        bool, typer.Option("--detach", help="Go on with no terminal. `status` shows the progress.")
    ] = False,
    then_destroy: Annotated[
        bool, typer.Option("--then-destroy", help="Destroy the testbed once the results are safe.")
    ] = False,
    out: _Out = None,
    scenario: ScenarioOption = DEFAULT_SCENARIO,
    as_json: JsonOption = False,
) -> None:
    """Measure stall on the deployed testbed, beside the replay and the model.

    There is one point for each combination of lambda, policy or plan, routing, seed and varied value. The
    same command again resumes, and measures again any point that was not valid.
    """
    flags = dict(locals())  # all but the five below are keywords of `testbed.run`
    for name in ("detach", "then_destroy", "out", "scenario", "as_json"):
        del flags[name]
    if detach and simulate_only:
        raise InputError("--detach is for a sweep on a testbed. Run --simulate-only under nohup instead.")

    def tell_detached(folder: Path, pid: int) -> None:
        log = folder / detaching.LOG
        text = (
            f"The sweep goes on as process {pid}, and writes to {log}.\n"
            f"`testbed status` shows its progress, and `kill {pid}` stops it."
        )
        show({"pid": pid, "folder": str(folder.absolute()), "log": str(log.absolute())}, text, as_json)

    on_start = detaching.detach(tell_detached) if detach else lambda folder: None

    from testbed import api
    from testbed.experiment.sweep.request import make_request

    request = make_request(_command_line(), flags)
    swept = api.sweep(scenario, request, out, then_destroy, on_start)
    _show_points(swept, as_json)
    if request.require and not all(point["meets"] for point in swept.points):
        raise typer.Exit(3)


def repeat(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run folder, or one point's folder.")],
    out: _Out = None,
    speedup: Annotated[str | None, flag("S|auto", _SPEEDUP, default="the run's")] = None,
    client: Annotated[str | None, flag("jmeter|builtin", _CLIENT, default="the run's")] = None,
    trust_code: Annotated[
        bool, typer.Option("--trust-code", help="Run the rules that the folder's author wrote.")
    ] = False,
    scenario: Annotated[
        Path | None,
        flag("FILE", "Deploy with this scenario's provider.", "--scenario", "-s", default="here"),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Deploy, play a run folder's views again under the same plans, and destroy."""
    from testbed.experiment.repeat import repeat_run

    flags = {"speedup": speedup, "client": client}
    _show_points(repeat_run(folder, out, scenario, trust_code, _command_line(), flags), as_json)


def calibrate(
    speedup: _Speedup = 1,
    routing: Annotated[str, typer.Option(metavar="R", help="Fetch as this routing does.")] = "plan",
    scenario: ScenarioOption = DEFAULT_SCENARIO,
    as_json: JsonOption = False,
) -> None:
    """Time chunks through the real links, and fit the model to them."""
    from optimizer.routing.rules import resolve
    from testbed.content.system import build_system
    from testbed.experiment.calibration import calibrate as time_links
    from testbed.experiment.sweep.request import check_speedup
    from testbed.experiment.sweep.reservation import reserved
    from testbed.scenario import load_scenario

    check_speedup(speedup)
    routing = resolve(routing)[0]
    loaded = load_scenario(scenario)
    with reserved(loaded) as reservation:
        result = reservation.attempt(
            loaded,
            partial(time_links, system=build_system(loaded), speedup=speedup, routing=routing),
        )
    headers = [
        "server",
        "planned Mbit/s",
        "fitted Mbit/s",
        "round trip ms",
        "handshake ms",
        "latency ms",
        "random share",
        "R²",
        "throttled by",
    ]
    show(result, table(headers, [_fit_row(fit) for fit in result["servers"]]), as_json)
    for warning in result["warnings"]:
        warn(warning)


def demo(
    out: _Out = None,
    views: Annotated[int, flag("N", _VIEWS)] = 120,
    speedup: _Speedup = 10,
    client: Annotated[str | None, flag("jmeter|builtin", f"{_CLIENT} JMeter, if it can be had.")] = None,
    scenario: Annotated[Path, typer.Option("--scenario", "-s", hidden=True)] = DEFAULT_SCENARIO,
    as_json: JsonOption = False,
) -> None:
    """Deploy, run, report and destroy on this machine, with a scenario of its own."""
    from analysis.report import write_report
    from testbed.experiment.demo import run_demo

    if scenario != DEFAULT_SCENARIO:
        warn(f"the demo has a scenario of its own. To measure {scenario}, use `deploy` and `run`.")
    swept = run_demo(out, views, speedup, client, _command_line())
    with step("Writing the report"):
        page = write_report(swept.folder)
    say(f"\nPlot:   {swept.folder / 'figures' / 'msd.png'}\nReport: {page}\n")
    show_points(swept.points, as_json)


def _command_line() -> str:
    return shlex.join(["testbed", *sys.argv[1:]])


def _show_points(swept: "Swept", as_json: bool) -> None:
    say(f"The results are in {swept.folder}. `testbed report` makes a page of them.\n")
    show_points(swept.points, as_json)


def _fit_row(fit: dict[str, Any]) -> list[Any]:
    figures = (
        fit["planned_mbps"],
        fit["rate_mbps"],
        fit["round_trip_s"] * 1000,
        fit["handshake_s"] and fit["handshake_s"] * 1000,
        fit["latency_s"] * 1000,
        fit["random_share"],
        fit["r_squared"],
    )
    return [f"cache-{fit['server']}", *figures, fit["shaped_by"]]


COMMANDS = [demo, calibrate, run, repeat]
