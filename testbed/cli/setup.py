"""Commands for getting started: init and doctor."""

from collections.abc import Callable
from typing import Annotated

import typer

from testbed.cli.common import DEFAULT_SCENARIO, JsonOption, ScenarioOption, show
from testbed.presets import PRESETS, write_preset


def init(
    preset: Annotated[str, typer.Argument(help=f"One of: {', '.join(PRESETS)}.")] = "demo",
    force: Annotated[bool, typer.Option("--force", help="Replace files that are there already.")] = False,
    scenario: ScenarioOption = DEFAULT_SCENARIO,
    as_json: JsonOption = False,
) -> None:
    """Write a commented scenario file."""
    files = list(map(str, write_preset(preset, scenario, force)))
    show(
        {"preset": preset, "scenario": str(scenario), "files": files},
        f"Wrote {' and '.join(files)}.",
        as_json,
    )


COMMANDS: list[Callable[..., None]] = [init]
