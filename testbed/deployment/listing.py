"""`list`: the deployments that this machine knows of, and those in a scenario's cloud project."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from optimizer.inputs.errors import InputError
from testbed.deployment import register
from testbed.deployment.state import State
from testbed.providers.base import age_s
from testbed.providers.kinds import provider_for
from testbed.scenario import load_any_scenario

Row = dict[str, Any]


def known_here(scenario_path: Path) -> list[Row]:
    """This user's deployments on this machine, oldest first."""
    # One that release 0.1.0 made is in no register until a command opens it.
    for folder in scenario_path.parent.glob(".testbed/*/"):
        with suppress(InputError):
            State.load(scenario_path.with_name(folder.name)).register()
    return [_row(each.tag, each.kind, each.hosts, each.created, each.scenario) for each in register.entries()]


def with_project(rows: list[Row], scenario_path: Path) -> list[Row]:
    """These rows, and the deployments in the scenario's cloud project, whose count of VMs prevails."""
    state = State(scenario_path)
    with suppress(InputError):
        state.read()
    # As it was deployed, so that a half-edited scenario hides nothing.
    settings = state.record.provider or load_any_scenario(scenario_path).provider
    merged, provider = list(rows), provider_for(settings, state)
    for seen in provider.deployments():
        # A tag of the user's choice may be in other projects too.
        homes = [
            str(entry.scenario)
            for entry in register.entries()
            if (entry.tag, entry.kind) == (seen.tag, settings.kind) and provider.sees(entry.resources)
        ]
        same = [row for row in rows if row["tag"] == seen.tag and row["scenario"] in homes]
        for row in same:
            row["hosts"] = seen.hosts
        if not same:
            merged.append(_row(seen.tag, settings.kind, seen.hosts, seen.created, None))
    return sorted(merged, key=lambda row: -row["age_s"])


def _row(tag: str, kind: str, hosts: int, created: float, scenario: Path | None) -> Row:
    place = str(scenario) if scenario else None
    return {"tag": tag, "provider": kind, "hosts": hosts, "age_s": age_s(created), "scenario": place}
