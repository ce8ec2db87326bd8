"""The commands of a testbed's life: deploy, status, ssh and destroy."""

from typing import Annotated, Any

import typer

from testbed.cli import listing
from testbed.cli.common import DEFAULT_SCENARIO, JsonOption, ScenarioOption, show, table

_VIDEOS_SHOWN = 8


def deploy(
    scenario: ScenarioOption = DEFAULT_SCENARIO,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only check, and list what would be made.")
    ] = False,
    replace: Annotated[
        list[str] | None,
        typer.Option("--replace", metavar="HOST", help="Make this host anew. May be repeated."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Make the scenario's hosts and start them, or bring them up to date."""
    from testbed.deployment import deploying
    from testbed.scenario import load_any_scenario

    loaded, anew = load_any_scenario(scenario), list(dict.fromkeys(replace or []))
    if dry_run:
        actions = deploying.describe(loaded, anew)
        show({"dry_run": True, "actions": actions}, "\n".join(actions), as_json)
    else:
        deploying.deploy(loaded, replace=anew)
        status(scenario, as_json)


def status(scenario: ScenarioOption = DEFAULT_SCENARIO, as_json: JsonOption = False) -> None:
    """Show each host's health and throttle, the videos' URLs, and the progress of a sweep."""
    from testbed.experiment.sweep.journal import status_with_sweep, sweep_text

    report = status_with_sweep(scenario)
    sweep = f"\n\n{sweep_text(report['sweep'])}" if report["sweep"] else ""
    show(report, _status_text(report) + sweep, as_json)


def ssh(
    host: Annotated[str, typer.Argument(help="Such as cache-0 or edge-0.")],
    command: Annotated[
        list[str] | None, typer.Argument(help="A shell command to run there, given after --.")
    ] = None,
    forward: Annotated[
        int | None,
        typer.Option(
            min=1, max=65_535, metavar="PORT", help="Offer the host's first port on this one, here."
        ),
    ] = None,
    scenario: ScenarioOption = DEFAULT_SCENARIO,
    as_json: JsonOption = False,
) -> None:
    """Open a shell in a host's folder."""
    import os
    import subprocess

    from testbed.deployment.status import shell_command

    argv = shell_command(scenario, host, command or [], forward)
    if not as_json:
        os.execvp(argv[0], argv)
    elif command:
        done = subprocess.run(argv, capture_output=True, text=True, errors="replace")
        show({"status": done.returncode, "stdout": done.stdout, "stderr": done.stderr}, "", as_json)
        raise typer.Exit(1 if done.returncode else 0)
    else:
        show({"command": argv}, "", as_json)


def destroy(
    scenario: ScenarioOption = DEFAULT_SCENARIO,
    force: Annotated[
        bool, typer.Option("--force", help="Give up on machines that can't be reached.")
    ] = False,
    tag: Annotated[
        list[str] | None,
        typer.Option("--tag", metavar="TAG", help="Remove this deployment of `testbed list` instead."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Remove all that `deploy` made. Run folders stay."""
    from testbed.deployment import destroying

    if tag:
        for each in dict.fromkeys(tag):
            destroying.destroy_tagged(scenario, each, forget_unreachable=force)
        show({"destroyed": True}, f"Destroyed {', '.join(dict.fromkeys(tag))}.", as_json)
        return
    was_recorded = destroying.destroy(scenario, forget_unreachable=force)
    text = (
        "Destroyed."
        if was_recorded
        else "No deployment was recorded here. Anything found under this scenario's own tag is removed."
    )
    show({"destroyed": was_recorded}, text, as_json)


def _status_text(report: dict[str, Any]) -> str:
    from analysis.runs.point import network_lines

    hosts, videos = report["hosts"], report["videos"]
    rows = [
        [host["name"], host["address"], _ports(host["ports"]), host["healthy"], _throttle(host)]
        for host in hosts
    ]
    parts = [table(["host", "address", "ports", "healthy", "throttle"], rows)] if rows else []
    if proxy := report["proxy"]:
        parts.append(f"Proxy: {proxy['kind']}, {proxy['size_mb']:,g} MB, on the first port of each edge")
    if lines := network_lines(report["networks"]):
        parts.append("\n  ".join(["Networks:", *lines]))
    if troubles := [f"{host['name']}: {host['trouble']}" for host in hosts if host["trouble"]]:
        parts.append("\n".join([*troubles, "`testbed deploy` repairs what it can."]))
    if videos:
        more = [f"and so on, to video {len(videos) - 1}"] if len(videos) > _VIDEOS_SHOWN else []
        parts.append("\n  ".join([f"Player: {report['player']}\nVideos:", *videos[:_VIDEOS_SHOWN], *more]))
    return "\n\n".join(filter(None, [*parts, "\n".join(report["notes"])]))


def _ports(ports: list[int] | None) -> str | None:
    return "-".join(map(str, dict.fromkeys(ports))) if ports else None


def _throttle(host: dict[str, Any]) -> str | None:
    if (throttle := host["throttle"]) is None:
        return None
    if throttle["by"] != "tc":
        return "paced by the " + ("storage servers" if host["role"] == "origin" else "edge")
    rate_mbps, sent = (sum(each[key] for each in throttle["classes"]) for key in ("rate_mbps", "bytes"))
    return (
        f"tc, classes: {len(throttle['classes'])}, in all {rate_mbps:,.4g} Mbit/s, {sent / 1e6:,.1f} MB sent"
    )


COMMANDS = [deploy, status, ssh, listing.list, destroy]
