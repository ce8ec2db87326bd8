"""What must be the same for two points to share a folder, and the words for what is not."""

import json
import tomllib
from pathlib import Path
from typing import Any

from analysis.runs.identity import SEGMENT_SIZES, short_digest
from analysis.runs.point import value_text
from testbed.content.system import build_system
from testbed.deployment.enforcing import rule_files
from testbed.experiment.point.inputs import dotted, fingerprints, segment_sizes_digest
from testbed.experiment.sweep.request import USUAL_VIEWS, Request, Sweep
from testbed.experiment.sweep.schedules import schedule_kind
from testbed.scenario import Scenario
from testbed.scenario.loading import stored_document

# What a folder had, where it does not say.
_UNSAID: dict[str, Any] = {
    "--precision": None,
    "--bitrate": None,
    "--simulate-only": False,
    "origin": None,
    "list of --vary keys": [],
}


def settings(scenario: Scenario, request: Request) -> dict[str, Any]:
    """Those beside the scenario's keys. The speed-up is not one: it changes no valid point's figures."""
    return {
        "origin": None,  # but for a repeat
        "--simulate-only": request.simulate_only,
        "provider": scenario.provider.kind,
        "list of --vary keys": sorted(request.vary),
        "--arrivals digest": short_digest(request.arrivals.read_bytes()) if request.arrivals else None,
        "--schedule": schedule_kind(scenario, request),
        "--max-stall": request.max_stall_s,
        # Only if given, so that the folder of a sweep without it keeps its name.
        **({} if request.bitrate_mbps is None else {"--bitrate": request.bitrate_mbps}),
        "--fault": request.faults,
        "--precision": request.precision,
        "--views": request.views or USUAL_VIEWS,
        "--warmup": request.warmup,
        "--client": None if request.simulate_only else request.client,
        SEGMENT_SIZES: segment_sizes_digest(build_system(scenario)),
    }


def rule_versions(rules: list[str]) -> dict[str, str]:
    """Of those routing and bitrate rules that are the user's own."""
    sources = {rule: files for rule in rules if (files := rule_files(rule))}
    return {rule: short_digest(json.dumps(files, sort_keys=True).encode()) for rule, files in sources.items()}


def file_versions(base: Scenario, variants: list[Scenario]) -> dict[str, str]:
    """By path and, for the scenario's own, also by key: a key may come to name another file."""
    by_path = {file["path"]: file for scenario in variants for file in fingerprints(scenario).values()}
    by_key = {f"the file of {key}": file for key, file in fingerprints(base).items()}
    return {name: file["sha256"][:12] for name, file in (by_path | by_key).items()}


def scenario_keys(text: str) -> dict[str, Any]:
    """Each key of a scenario that bears on the figures. Paths are names only, so that a project can move."""
    tables = tomllib.loads(text)
    for table in ("provider", "experiment"):
        tables.pop(table, None)
    return {
        key: value.name if isinstance(value, Path) else value
        for key, value in dotted(stored_document(tables))
        if key not in ("clients.jmeter", "clients.hls_plugin")
    }


def difference(run: dict[str, Any], scenario_text: str, sweep: Sweep) -> str | None:
    """How a folder's run, which had that scenario, differs from this sweep. It follows "a run"."""
    earlier, now = scenario_keys(scenario_text), scenario_keys(sweep.scenario.text)
    for key in now | earlier:
        if earlier.get(key) != now.get(key):
            return _was(f"scenario key {key}", earlier.get(key), now.get(key))
    for kind, versions in sweep.versions.items():
        for name, digest in versions.items():
            if run.get(kind, {}).get(name, digest) != digest:
                return f"with another version of {'the plan ' if kind == 'plans' else ''}{name}"
    stored = run["settings"]
    if stored.get("--plan digest") and [stored["--plan digest"]] != list(sweep.versions["plans"].values()):
        return "of another --plan"
    unsaid = _UNSAID | {"--schedule": "trace" if stored.get("--arrivals digest") else "random"}
    for name, value in ({"--bitrate": None} | sweep.settings).items():
        if (before := stored.get(name, unsaid.get(name, value))) != value:
            if name == "--arrivals digest":
                return "with other --arrivals"
            return "whose videos had other segments" if name == SEGMENT_SIZES else _was(name, before, value)
    return None


def first_releases_stem(run: dict[str, Any], sweep: Sweep) -> str | None:
    """How the first release would have named this sweep's folder, given that folder's settings."""
    settings = run.get("settings", {})
    if {place["seed"] for place in sweep.places} != {settings.get("--seed")}:
        return None
    combinations = [(place["lambda"], place["policy"], place["routing"]) for place in sweep.places]
    digest = short_digest(json.dumps([settings, sweep.versions["rules"], combinations]).encode())
    return f"{sweep.scenario.path.stem}-{digest[:6]}"


def _was(name: str, before: Any, now: Any) -> str:
    before, now = ("not set" if value in (None, []) else value_text(value) for value in (before, now))
    return f"whose {name} was {before}, and this one's is {now}"
