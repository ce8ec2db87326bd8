"""The command that finds forgotten deployments."""

from collections.abc import Sequence
from typing import Any

from testbed.cli.common import DEFAULT_SCENARIO, JsonOption, ScenarioOption, show, table


def list(scenario: ScenarioOption = DEFAULT_SCENARIO, as_json: JsonOption = False) -> None:
    """List this machine's deployments, and those in the scenario's cloud project."""
    from optimizer.inputs.errors import InputError
    from testbed.deployment import listing
    from testbed.errors import Failure
    from testbed.progress import say

    rows = listing.known_here(scenario)
    try:
        if scenario.exists() or scenario != DEFAULT_SCENARIO:
            rows = listing.with_project(rows, scenario)
        else:
            say(f"There is no {scenario} here, so no cloud was searched. Name a scenario with -s.")
    except (InputError, Failure):
        # Not on stdout, where a script would take it for the whole list.
        say(f"No cloud could be searched. This machine alone knows of:\n{_text(rows) if rows else 'none'}")
        raise
    show(rows, _text(rows) if rows else "No deployments were found.", as_json)


def _text(rows: Sequence[dict[str, Any]]) -> str:
    from testbed.providers.base import age_text

    cells = [
        [
            row["tag"],
            row["provider"],
            row["hosts"],
            age_text(row["age_s"]),
            row["scenario"] or "made elsewhere",
        ]
        for row in rows
    ]
    shown = table(["tag", "provider", "hosts", "age", "scenario"], cells)
    return f"{shown}\n\n`testbed destroy --tag TAG` removes one."
