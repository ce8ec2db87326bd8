"""`capacity`: the highest load that meets some requirements."""

import shlex
import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from optimizer.inputs.errors import InputError
from testbed.cli import load_test as load
from testbed.cli.common import DEFAULT_SCENARIO, JsonOption, flag
from testbed.cli.model import BitrateOption
from testbed.cli.results import show_capacity
from testbed.progress import say

if TYPE_CHECKING:
    from analysis.runs.capacity import Design


_Texts = list[str] | None
_OF_SCENARIO = (
    "policy",
    "routing",
    "vary",
    "bitrate",
    "simulated_views",
    "measure",
    "views",
    "speedup",
    "client",
)


def capacity(
    urls: Annotated[
        _Texts, typer.Argument(metavar="[URL...]", help="Load this HLS server, in place of a scenario.")
    ] = None,
    require: Annotated[_Texts, flag("LIMITS", "Such as 'stall<0.5,stall_p99<2s'. May be repeated.")] = None,
    policy: Annotated[_Texts, flag("P[,Q…]", "How to plan.  [default: optimized]")] = None,
    routing: Annotated[
        _Texts, flag("R[,S…]", "plan, least-work, deadline or module:Class.  [default: plan]")
    ] = None,
    vary: Annotated[
        _Texts, flag("KEY=V1,V2", "A design for each value of a scenario key. May be repeated.")
    ] = None,
    bitrate: BitrateOption = None,
    simulated_views: Annotated[
        int | None, flag("N", "The most for one load.  [default: what some seconds can play]")
    ] = None,
    measure: Annotated[
        bool, typer.Option("--measure", help="Confirm the answer on the deployed testbed.")
    ] = False,
    views: Annotated[int | None, flag("N", "With --measure: the measured views.  [default: 400]")] = None,
    speedup: Annotated[str | None, flag("S|auto", "With --measure: as for run.  [default: 1]")] = None,
    client: Annotated[str | None, flag("jmeter|builtin", "With --measure: as for run.")] = None,
    max_viewers: Annotated[str | None, flag("N", "With a URL: the most viewers that may be sent.")] = None,
    duration_s: load.Duration = None,
    ramp_s: load.Ramp = None,
    once: load.Once = False,
    rule: load.Rule = None,
    quality: load.Quality = None,
    buffer_s: load.BufferS = None,
    link: load.Link = None,
    link_columns: load.LinkColumns = None,
    latency_ms: load.LatencyMs = None,
    headers: load.Headers = None,
    ca_file: load.CaFile = None,
    resolve: load.Resolve = None,
    allow_hosts: load.AllowHosts = None,
    trust_hosts: load.TrustHosts = None,
    keep_query: load.KeepQuery = False,
    seed: load.Seed = None,
    processes: load.Processes = None,
    out: Annotated[Path | None, flag("DIR", "Keep the search here, for `testbed report`.")] = None,
    scenario: Annotated[
        Path | None, flag("FILE", "The scenario file. With a URL: play from its clients.", "--scenario", "-s")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Find the highest load that meets your requirements, and what breaks past it.

    It simulates the scenario at several request rates. Each combination of policy, routing and varied value
    is a design, and designs are ranked. With a URL it loads that server instead, and takes --max-viewers and
    the flags below it, which are those of `load-test`.
    """
    given = {name: value for name, value in locals().items() if value is not None and value is not False}
    if not require:
        raise InputError("capacity needs a target. Give one, as in --require 'stall<0.5'.")
    for name in given.keys() - {"urls", "require", "out", "scenario", "as_json"}:
        if (name in _OF_SCENARIO) == bool(urls):
            fault = "a scenario, and a URL is given" if urls else "a server, and no URL is given"
            raise InputError(f"{_option(name)} is for the search of {fault}. Drop it.")
    if urls:
        _of_server(urls, given, out, as_json)
        return
    measuring = {"views": views, "speedup": speedup, "client": client}
    if not measure and (idle := [name for name, value in measuring.items() if value is not None]):
        other = ", or give --simulated-views" if idle[0] == "views" else ""
        raise InputError(f"--{idle[0]} is for the measurement. Add --measure{other}.")
    flags = {"require": require, "policy": policy, "routing": routing, "vary": vary, "bitrate": bitrate}
    path = scenario or DEFAULT_SCENARIO
    show_capacity(_of_scenario(path, flags | measuring, simulated_views, measure, out), as_json)


def _option(name: str) -> str:
    odd = {"duration_s": "duration", "ramp_s": "ramp", "headers": "header"}
    return "--" + odd.get(name, name.replace("_hosts", "_host")).replace("_", "-")


def _of_server(urls: list[str], given: dict[str, Any], out: Path | None, as_json: bool) -> None:
    flags = {name: value for name, value in given.items() if name not in ("urls", "out", "as_json")}
    flags["viewers"] = flags.pop("max_viewers", None)
    request = load.load_request(urls, flags, "--max-viewers")

    from testbed.experiment.load_test.search import search_server

    folder, designs, was_stopped = search_server(request, out)
    say(f"\nThe search is in {folder}. `testbed report {shlex.quote(str(folder))}` draws it.")
    show_capacity(designs, as_json)
    if was_stopped:
        raise typer.Exit(130)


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
