"""The commands that need no testbed: plan, predict, simulate and reproduce."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from optimizer.inputs.errors import InputError
from testbed.cli.common import DEFAULT_SCENARIO, JsonOption, ScenarioOption, show
from testbed.progress import step, warn

if TYPE_CHECKING:
    from optimizer.model.system import System
    from testbed.scenario import Scenario

RateOption = Annotated[
    float | None,
    typer.Option("--lambda", metavar="X", help="Requests per second for one video. Default: the scenario's."),
]
PlanOption = Annotated[Path, typer.Option("--plan", metavar="FILE", help="A plan from `testbed plan`.")]
RoutingOption = Annotated[str, typer.Option(metavar="R", help="plan, least-work, deadline or module:Class.")]
ThetaOption = Annotated[
    float | None,
    typer.Option(metavar="T", help="From 0 to 1: larger buys quality with stall. Default: the scenario's."),
]
BitrateOption = Annotated[
    float | None, typer.Option(metavar="B", help="Plan for the least stall at this mean bitrate, in Mbit/s.")
]

_CHECK_VIEWS = 5000  # simulated for a routing that the model does not cover


def plan(
    scenario: ScenarioOption = DEFAULT_SCENARIO,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write the plan here.")
    ] = None,
    rate: RateOption = None,
    policy: Annotated[
        str, typer.Option(metavar="P", help="optimized, uniform, or a baseline such as equal-access.")
    ] = "optimized",
    solver: Annotated[str, typer.Option(metavar="NAME", help="fast, or the paper's nova.")] = "fast",
    theta: ThetaOption = None,
    max_stall: Annotated[
        float | None,
        typer.Option(metavar="S", help="Get the best bitrate within this mean stall, in seconds."),
    ] = None,
    bitrate: BitrateOption = None,
    routing: RoutingOption = "plan",
    bound: Annotated[
        str, typer.Option(metavar="NAME", help="The bound to minimise: corrected, or paper.")
    ] = "corrected",
    trace: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write nova's steps here as CSV.")
    ] = None,
    tc: Annotated[bool, typer.Option("--tc", help="Also print the tc commands of the throttle.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Choose qualities, servers, streams and throttles."""
    from optimizer.model.planfile import save_plan
    from optimizer.planning import make_plan
    from optimizer.routing.rules import resolve
    from optimizer.solvers.nova import Step, save_trace
    from testbed.cli import plan_text

    trade_offs = {"--theta": theta, "--max-stall": max_stall, "--bitrate": bitrate}
    if len(given := [flag for flag, value in trade_offs.items() if value is not None]) > 1:
        raise InputError(f"{given[0]} and {given[1]} both set the trade-off. Give one of them.")
    if trace is not None:
        _check_trace(trace, output, policy, solver)
    for path in (output, trace):
        _check_output(path, scenario)
    routing, _ = resolve(routing)
    described, system = _load(scenario, rate, theta)
    steps: list[Step] = []
    with step("Planning") as progress, _suggesting_placement(system, policy, bitrate):
        made = make_plan(
            system,
            policy,
            solver,
            max_stall,
            routing,
            bitrate_mbps=bitrate,
            bound=bound,
            trace=steps if trace else None,
            progress=progress,
        )
    if output is not None:
        save_plan(made, output)
    if trace is not None:
        save_trace(steps, trace)
    figures = plan_text.figures(system, made, routing, _CHECK_VIEWS)
    parts = [plan_text.describe(system, made), plan_text.describe_figures(figures)]
    if tc:
        from testbed.network import throttle

        figures["tc"] = throttle.describe(described, made)
        parts.append(figures["tc"])
    parts.append(f"Wrote {output}." if output else "Not saved: add -o FILE to keep this plan.")
    show(figures, "\n\n".join(parts), as_json)


def predict(
    plan_file: PlanOption,
    scenario: ScenarioOption = DEFAULT_SCENARIO,
    rate: RateOption = None,
    theta: ThetaOption = None,
    as_json: JsonOption = False,
) -> None:
    """Give a plan's mean stall by the model."""
    from optimizer.model.planfile import load_plan
    from testbed.cli import plan_text

    _, system = _load(scenario, rate, theta)
    figures = plan_text.figures(system, load_plan(plan_file, system))
    if reason := plan_text.beyond_the_model(system):
        warn(reason)
    elif figures["max_load"] >= 1:
        warn(
            f"the plan is overloaded: a stream's load is {figures['max_load']:.3g}, so its queue grows "
            f"without end and there is no mean stall. It is stable below lambda = "
            f"{system.mean_rate_per_s / figures['max_load']:.3g}. Lower --lambda, or make a new plan."
        )
    show(figures, plan_text.describe_figures(figures), as_json)


def simulate(
    plan_file: PlanOption,
    scenario: ScenarioOption = DEFAULT_SCENARIO,
    views: Annotated[int, typer.Option(metavar="N", help="Measured views; warm-up comes on top.")] = 100_000,
    rate: RateOption = None,
    routing: RoutingOption = "plan",
    seed: Annotated[int | None, typer.Option(metavar="N", min=0, help="Default: the scenario's.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Give a plan's mean stall by simulation."""
    from optimizer.model.planfile import load_plan
    from optimizer.simulation import long_run
    from testbed.cli.plan_text import PLAYER_LINES

    described, system = _load(scenario, rate)
    loaded = load_plan(plan_file, system)
    with step("Simulating"):
        result = long_run.simulate(system, loaded, views, routing, described.seed if seed is None else seed)

    def line(name: str, value: float, interval: tuple[float, float] | None, unit: str = " s") -> str:
        ends = (
            "95% interval {:.3f} to {:.3f}".format(*interval) if interval else "too few views for an interval"
        )
        return f"{name:<14}{value:.3f}{unit} ({ends})\n"

    text = (
        line("mean stall", result.msd_s, result.ci95_s)
        + line("p95 of stall", result.p95_s, result.p95_ci95_s)
        + line("p99 of stall", result.p99_s, result.p99_ci95_s)
        + line("share stalled", result.stall_probability, result.stall_probability_ci95, "")
        + f"views         {result.views:,}\n"
        + f"mean bitrate  {result.mean_bitrate_mbps:.3f} Mbit/s"
    )
    for key, (name, unit) in (PLAYER_LINES | {"hit_ratio": ("hit ratio", "")}).items():
        if (value := getattr(result, key)) is not None:
            text += f"\n{name:<14}{value:.3f} {unit}".rstrip()
    show(asdict(result), text, as_json)


def reproduce(
    figure: Annotated[
        str, typer.Argument(help="convergence, arrival-rate, video-length, streams, trade-off, or all.")
    ] = "all",
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for figures and points.")] = Path(
        "figures"
    ),
    scenario: Annotated[
        Path | None,
        typer.Option("--scenario", "-s", metavar="FILE", help="Default: the paper-numerical preset."),
    ] = None,
    videos: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=1, help="Cut the catalog to this many, at the same load. Default: 200."
        ),
    ] = None,
    views: Annotated[
        int | None, typer.Option(metavar="N", help="Simulated views for each point. Default: 20,000.")
    ] = None,
    theta: ThetaOption = None,
    as_json: JsonOption = False,
) -> None:
    """Draw the paper's numerical figures, and test its claims."""
    from analysis.reproduce import reproduce_figures
    from testbed.presets import preset_path

    _, system = _load(scenario or preset_path("paper-numerical"), theta=theta)
    with step("Reproducing") as progress:
        outcome = reproduce_figures(system, figure, out, videos, views, progress, is_paper=scenario is None)
    show(asdict(outcome), f"{outcome.text()}\nWrote {len(outcome.files)} files to {out}.", as_json)


def _load(path: Path, rate: float | None = None, theta: float | None = None) -> tuple["Scenario", "System"]:
    from testbed.content.system import build_system
    from testbed.scenario import load_scenario

    if theta is not None and not 0 <= theta <= 1:
        raise InputError(f"--theta is {theta}. Give a number from 0 (least stall) to 1 (best quality).")
    scenario = load_scenario(path)
    system = build_system(scenario)
    system = system if rate is None else system.at_rate(rate)
    return scenario, system if theta is None else replace(system, theta=theta)


@contextmanager
def _suggesting_placement(system: "System", policy: str, bitrate: float | None) -> Iterator[None]:
    """Say if balanced placement would help much, after a plan is made or is refused as overloaded."""
    from optimizer.planning import placement_advice
    from optimizer.solvers.starts import OverloadError

    try:
        yield
    except OverloadError as error:
        raise OverloadError(f"{error} {placement_advice(system, policy, bitrate) or ''}".rstrip()) from None
    if advice := placement_advice(system, policy, bitrate):
        warn(advice)


def _check_trace(trace: Path, output: Path | None, policy: str, solver: str) -> None:
    from optimizer.model.policies import SOLVERS, canonical_choice, canonical_policy

    if canonical_choice("solver", solver, SOLVERS) != "nova":
        raise InputError("--trace records the paper's algorithm. Add --solver nova.")
    if canonical_policy(policy) == "uniform":
        raise InputError("The policy 'uniform' is fixed, so --trace has no steps to record. Drop one.")
    if output is not None and output.resolve() == trace.resolve():
        raise InputError(
            f"--output and --trace both name {trace}, so the plan would be lost. Name two files."
        )


def _check_output(path: Path | None, scenario: Path) -> None:
    if path is None:
        return
    if path.is_dir() or not path.absolute().parent.is_dir():
        raise InputError(f"{path} cannot be written. Name a file in a folder that exists.")
    if path.resolve() == scenario.resolve():
        raise InputError(f"{path} is the scenario, and would be overwritten. Name another file.")


COMMANDS = [plan, predict, simulate, reproduce]
