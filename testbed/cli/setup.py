"""Commands for this machine: init, doctor and prune."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Annotated

import typer

from testbed.cli.common import DEFAULT_SCENARIO, JsonOption, ScenarioOption, show, table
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


def doctor(scenario: ScenarioOption = DEFAULT_SCENARIO, as_json: JsonOption = False) -> None:
    """Check the scenario and this machine, and say how to get what is missing."""
    from testbed.doctor import examine
    from testbed.scenario import load_any_scenario

    has_scenario = scenario != DEFAULT_SCENARIO or scenario.exists()
    loaded = load_any_scenario(scenario) if has_scenario else None
    findings = examine(loaded)
    missing = [finding.name for finding in findings if finding.needed and not finding.ok]
    rows = [
        (finding.name, "ok" if finding.ok else "MISSING" if finding.needed else "optional", finding.detail)
        for finding in findings
    ]
    subject = scenario if loaded else "`testbed demo`"
    verdict = f"{subject} still needs: {', '.join(missing)}." if missing else f"Ready for {subject}."
    if loaded and loaded.provider.kind not in ("local", "netns"):
        verdict += " No other machine was contacted: `testbed deploy` checks those."
    text = f"{table(('part', 'state', 'what was found, or how to get it'), rows)}\n\n{verdict}"
    show({"ok": not missing, "checks": list(map(asdict, findings))}, text, as_json)
    raise typer.Exit(1 if missing else 0)


def prune(
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say how much would be removed.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Remove the cached video and chunks that no deployment needs. They are made again when wanted."""
    from testbed.content import pruning
    from testbed.deployment.content_in_use import is_deployed
    from testbed.paths import cache_folder

    pruned, cache = pruning.prune(is_deployed, dry_run), cache_folder("")
    text = (
        f"{'Would remove' if dry_run else 'Removed'} {pruned.removed_bytes / 1e6:,.1f} MB from {cache}. "
        f"{pruned.kept_bytes / 1e6:,.1f} MB of content is in use, and stays."
    )
    show({"cache": str(cache), "dry_run": dry_run, **asdict(pruned)}, text, as_json)


COMMANDS: list[Callable[..., None]] = [init, doctor, prune]
