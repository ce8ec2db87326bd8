"""`capacity`: the highest load that meets some requirements."""

import shlex
import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from optimizer.inputs.errors import InputError
from testbed.cli.common import DEFAULT_SCENARIO, JsonOption, ScenarioOption
from testbed.cli.model import BitrateOption
from testbed.cli.results import show_capacity
from testbed.progress import say

if TYPE_CHECKING:
    from analysis.runs.capacity import Design


def _flag(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


_Texts = list[str] | None


def capacity(
    require: Annotated[_Texts, _flag("LIMITS", "Such as 'stall<0.5,stall_p99<2s'. May be repeated.")] = None,
    policy: Annotated[_Texts, _flag("P[,Q…]", "How to plan.  [default: optimized]")] = None,
    routing: Annotated[
        _Texts, _flag("R[,S…]", "plan, least-work, deadline or module:Class.  [default: plan]")
    ] = None,
    vary: Annotated[
        _Texts, _flag("KEY=V1,V2", "A design for each value of a scenario key. May be repeated.")
    ] = None,
    bitrate: BitrateOption = None,
    simulated_views: Annotated[
        int | None, _flag("N", "The most for one load.  [default: what some seconds can play]")
    ] = None,
    measure: Annotated[
        bool, typer.Option("--measure", help="Confirm the answer on the deployed testbed.")
    ] = False,
    views: Annotated[int | None, _flag("N", "With --measure: the measured views.  [default: 400]")] = None,
    speedup: Annotated[str | None, _flag("S|auto", "With --measure: as for run.  [default: 1]")] = None,
    client: Annotated[str | None, _flag("jmeter|builtin", "With --measure: as for run.")] = None,
    out: Annotated[Path | None, _flag("DIR", "Keep the search here, for `testbed report`.")] = None,
    scenario: ScenarioOption = DEFAULT_SCENARIO,
    as_json: JsonOption = False,
) -> None:
    """Find the highest load that meets your requirements, and what breaks past it.

    It simulates the scenario at several request rates. Each combination of policy, routing and varied value
    is a design, and designs are ranked.
    """
    if not require:
        raise InputError("capacity needs a target. Give one, as in --require 'stall<0.5'.")
    measuring = {"views": views, "speedup": speedup, "client": client}
    if not measure and (idle := [name for name, value in measuring.items() if value is not None]):
        other = ", or give --simulated-views" if idle[0] == "views" else ""
        raise InputError(f"--{idle[0]} is for the measurement. Add --measure{other}.")
    flags = {"require": require, "policy": policy, "routing": routing, "vary": vary, "bitrate": bitrate}
    show_capacity(_of_scenario(scenario, flags | measuring, simulated_views, measure, out), as_json)


def _of_scenario(
    path: Path, flags: dict[str, Any], simulated_views: int | None, measure: bool, out: Path | None
) -> list["Design"]:
    from analysis.runs.capacity import save_capacity
    from testbed import api
    from testbed.deployment.deployed import Deployment
    from testbed.experiment.capacity.confirming import confirm
    from testbed.experiment.capacity.designs import search_designs
    from testbed.experiment.sweep.request import make_request
    from testbed.scenario import load_scenario

    request = make_request(shlex.join(["testbed", *sys.argv[1:]]), flags)
    scenario = load_scenario(path)
    if out:
        _check_out(out, request.command)
    if measure:
        Deployment.open(scenario)  # before the search, which may take minutes
    designs = search_designs(scenario, request, simulated_views)
    try:
        if measure:
            say(f"The measurement is in {confirm(designs, request, out, partial(api.sweep, path))}.")
    finally:
        if out:
            save_capacity(out, designs, request.command)
            say(f"The search is in {out}. `testbed report {shlex.quote(str(out))}` draws it.")
    return designs


def _check_out(out: Path, command: str) -> None:
    """Only the same search may replace one."""
    from analysis.runs.capacity import CAPACITY_FILE, read_capacity

    if not next(path for path in (out, *out.absolute().parents) if path.exists()).is_dir():
        raise InputError(f"--out {out} is a file, or is under one. Name a folder.")
    is_searched = (out / CAPACITY_FILE).exists()
    if any((out / name).exists() for name in ("run.json", "point.json")) or (
        is_searched and read_capacity(out)[1] != command
    ):
        raise InputError(f"--out {out} holds the results of another command. Name a new folder.")


COMMANDS = [capacity]
