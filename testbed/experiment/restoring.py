"""A scenario from someone else's run folder, made fit to deploy here.

The folder is data. Nothing in it chooses a host to contact or, unless the user says so, code to run.
"""

import os
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import tomli_w

from optimizer.inputs.errors import InputError
from testbed.experiment.point.inputs import KEPT_FILES, Fingerprint, dotted, fingerprint, named_files
from testbed.progress import warn
from testbed.scenario import Scenario
from testbed.scenario.loading import parse_scenario, stored_document
from testbed.scenario.overrides import override

_OF_THE_MACHINE = ("jmeter", "hls_plugin")  # keys of [clients]
_PROVIDERS_FILES = {"identity_file", "ssh_config", "user_data"}


class Restorer:
    def __init__(self, run_folder: Path, own: Scenario | None, trust_code: bool) -> None:
        """`own` is the user's scenario, which gives the provider and where JMeter is."""
        self._run_folder, self._trust_code = run_folder.resolve(), trust_code
        self._own = own
        self._homes = [self._run_folder, Path.cwd(), *([own.path.parent] if own else [])]
        self._homes += self._run_folder.parents[:2]  # a run is usually in runs/, beside its scenario
        self._missing: dict[str, None] = {}

    def text(self, source: Path, stored: str, files: dict[str, Fingerprint]) -> str:
        """The stored scenario with this machine's provider, and the paths at which its files are here."""
        try:
            tables = tomllib.loads(stored)
            kind = str(tables.pop("provider", {}).get("kind")).lower()
            named = named_files(stored_document(tables))
        except (ValueError, AttributeError):
            parse_scenario(source, stored)  # for its message
            raise
        self._use_this_machine(tables, kind)
        for key, value in dotted(tables):
            if "playbook" in key or key == "proxy.config" or (key.endswith(".rule") and ":" in str(value)):
                self.require_trust(f"{key} = {value}")
        for key, path in named.items():
            if found := self._find(path, files.get(key)):
                override(tables, key, str(found))
        return tomli_w.dumps(tables)

    def require_trust(self, what: str) -> None:
        if not self._trust_code:
            raise InputError(
                f"{self._run_folder} uses {what}, which is code of its author's and would run with your "
                "rights. Read it first (a rule is in each point's rule/ folder), and then add --trust-code."
            )

    def require_files(self) -> None:
        """Name every file that `text` could not find."""
        if self._missing:
            raise InputError(
                "\n  ".join([f"To repeat {self._run_folder}, these files are needed:", *self._missing])
                + "\nGet them from the run's author, and put them in that folder or the current one."
            )

    def _use_this_machine(self, tables: dict[str, Any], kind: str | None) -> None:
        clients = {
            key: value for key, value in tables.get("clients", {}).items() if key not in _OF_THE_MACHINE
        }
        if self._own is None:
            tables["provider"] = {"kind": "netns" if kind == "netns" and os.geteuid() == 0 else "local"}
        else:
            tables["provider"] = _provider_for_a_copy(self._own)
            paths = self._own.clients.model_dump(mode="json", include=set(_OF_THE_MACHINE), exclude_none=True)
            clients |= paths
        tables["clients"] = clients

    def _find(self, path: Path, known: Fingerprint | None) -> Path | None:
        there = [place for place in self._places(path, known) if place.is_file() or place.is_dir()]
        if known is None:
            if there:
                warn(f"The run has no digest of {path.name}, so {there[0]} is taken on trust.")
                return there[0].resolve()
            self._missing[path.name] = None
            return None
        for place in there:
            if place.is_file() and place.stat().st_size != known["bytes"]:
                continue
            if (place.is_file() or place.is_relative_to(self._run_folder)) and _is_same(place, known):
                return place.resolve()
        other = f" ({there[0]} is another file)" if there else ""
        self._missing[f"{path.name}: {known['bytes']:,} bytes, SHA-256 {known['sha256']}{other}"] = None
        return None

    def _places(self, path: Path, known: Fingerprint | None) -> Iterator[Path]:
        if known:
            yield self._run_folder / KEPT_FILES / known["sha256"][:12] / path.name
        for home in self._homes:
            yield from (home / path, home / path.parent.name / path.name, home / path.name)


def _provider_for_a_copy(own: Scenario) -> dict[str, Any]:
    """Its settings for a second deployment, from another folder. A `tag` names the user's own deployment."""
    table = own.provider.model_dump(mode="json", exclude_unset=True, exclude={"tag"})
    for key in table.keys() & _PROVIDERS_FILES:
        if os.path.exists(path := own.path.parent / os.path.expanduser(table[key])):  # user_data may be text
            table[key] = str(path)
    return table


def _is_same(path: Path, known: Fingerprint) -> bool:
    return fingerprint(path, path.parent)["sha256"] == known["sha256"]
