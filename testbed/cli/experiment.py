"""`run`, `calibrate` and `demo`."""

import shlex
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from optimizer.inputs.errors import InputError
from testbed.cli.common import DEFAULT_SCENARIO, JsonOption, ScenarioOption, show, table
from testbed.cli.results import points_table
from testbed.progress import say, step, warn

_Texts = list[str] | None
_Views = Annotated[
    int, typer.Option(metavar="N", help="Measured views for each point; warm-up comes on top.")
]
_Client = Annotated[str, typer.Option(metavar="jmeter|builtin", help="What plays the views.")]
_Out = Annotated[Path | None, typer.Option(metavar="DIR", help="The run folder.  [default: one under runs/]")]
_Speedup = Annotated[float, typer.Option(metavar="S", help="Divide every time by this.")]


def run(
    rates: Annotated[
        _Texts,
        typer.Option(
            "--lambda", metavar="X[,Y…]", help="Requests per second for one video.  [default: the scenario's]"
        ),
    ] = None,
    policy: Annotated[
        _Texts, typer.Option(metavar="P[,Q…]", help="How to plan.  [default: optimized]")
    ] = None,
    plan: Annotated[Path | None, typer.Option(metavar="FILE", help="Run this plan instead.")] = None,
    max_stall: Annotated[
        float | None, typer.Option(metavar="S", help="Plan for the best quality within this mean stall.")
    ] = None,
    routing: Annotated[
        _Texts,
        typer.Option(metavar="R[,S…]", help="plan, least-work, deadline or module:Class.  [default: plan]"),
    ] = None,
    views: _Views = 400,
    warmup: Annotated[int | None, typer.Option(metavar="N", help="Views that only fill the queues.")] = None,
    arrivals: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Take the views from this trace.")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="For the schedule.  [default: the scenario's]")
    ] = None,
    speedup: Annotated[str, typer.Option(metavar="S|auto", help="Divide every time by this.")] = "1",
    client: _Client = "jmeter",
    fault: Annotated[
        _Texts,
        typer.Option(
            metavar="KIND:HOST@SECONDS", help="stop, restart or slow (…@60x0.5) a cache. May be repeated."
        ),
    ] = None,
    out: _Out = None,
    scenario: ScenarioOption = DEFAULT_SCENARIO,
    as_json: JsonOption = False,
) -> None:
    """Measure stall on the deployed testbed, beside the replay and the model.

    There is one point for each combination of lambda, policy and routing. The same command again resumes.
    """
    from testbed.deployment import Deployment
    from testbed.experiment.sweep.playing import run_sweep
    from testbed.experiment.sweep.request import Request
    from testbed.scenario import load_scenario

    request = Request(
        rates=[_number("--lambda", text) for text in _items(rates)],
        policies=_items(policy),
        routings=_items(routing),
        plan=plan,
        max_stall_s=max_stall,
        arrivals=arrivals,
        faults=_items(fault),
        views=views,
        warmup=warmup,
        seed=seed,
        speedup=None if speedup == "auto" else _number("--speedup", speedup),
        client=client,
        command=_command_line(),
    )
    folder, points = run_sweep(Deployment.open(load_scenario(scenario)), request, out)
    show(points, points_table(points), as_json)
    say(f"\nThe results are in {folder}. `testbed report` makes a page of them.")


def calibrate(
    speedup: _Speedup = 1,
    routing: Annotated[str, typer.Option(metavar="R", help="Fetch as this routing does.")] = "plan",
    scenario: ScenarioOption = DEFAULT_SCENARIO,
    as_json: JsonOption = False,
) -> None:
    """Time chunks through the real links, and fit the model to them."""
    from optimizer.routing.loading import resolve
    from testbed.content.system import build_system
    from testbed.deployment import Deployment
    from testbed.experiment.calibration import links
    from testbed.experiment.sweep.playing import borrowed_edges
    from testbed.experiment.sweep.request import check_speedup
    from testbed.scenario import load_scenario

    check_speedup(speedup)
    routing = resolve(routing)[0]
    deployment = Deployment.open(load_scenario(scenario))
    with deployment.exclusive(), borrowed_edges(deployment) as edges:
        result = links.calibrate(deployment, edges, build_system(deployment.scenario), speedup, routing)
    headers = [
        "server",
        "planned Mbit/s",
        "fitted Mbit/s",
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
    views: _Views = 150,
    speedup: _Speedup = 10,
    client: _Client = "jmeter",
    scenario: Annotated[Path, typer.Option("--scenario", "-s", hidden=True)] = DEFAULT_SCENARIO,
    as_json: JsonOption = False,
) -> None:
    """Deploy, run, report and destroy on this machine, with a scenario of its own."""
    from analysis.report import write_report
    from testbed.experiment.demo import run_demo

    if scenario != DEFAULT_SCENARIO:
        warn(f"the demo has a scenario of its own. To measure {scenario}, use `deploy` and `run`.")
    folder, points = run_demo(out, views, speedup, client, _command_line())
    with step("Writing the report"):
        page = write_report(folder)
    show(points, points_table(points), as_json)
    say(f"\nPlot:   {folder / 'figures' / 'msd.png'}\nReport: {page}")


def _command_line() -> str:
    return shlex.join(["testbed", *sys.argv[1:]])


def _items(options: _Texts) -> list[str]:
    return [item.strip() for option in options or [] for item in option.split(",")]


def _number(flag: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{flag} has {text!r}, which is not a number. Write it like 0.1 or 20.") from None


def _fit_row(fit: dict[str, Any]) -> list[Any]:
    figures = (
        fit["planned_mbps"],
        fit["rate_mbps"],
        fit["latency_s"] * 1000,
        fit["random_share"],
        fit["r_squared"],
    )
    return [f"cache-{fit['server']}", *figures, fit["shaped_by"]]


COMMANDS = [demo, calibrate, run]
