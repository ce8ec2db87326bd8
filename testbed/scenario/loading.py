"""From a file to a checked `Scenario`."""

import json
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from optimizer.inputs.errors import InputError
from optimizer.inputs.files import read_text
from testbed.scenario import limits
from testbed.scenario.checks import problems
from testbed.scenario.messages import explain
from testbed.scenario.overrides import override
from testbed.scenario.tables import FORMAT, Catalog, ClientsDocument, Document, Edges, Scenario
from testbed.scenario.viewers import viewer_problems

Kind = TypeVar("Kind", bound=ClientsDocument)


def load_scenario(path: Path, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read and check a scenario file. `overrides` gives other values to dotted keys, such as `code.k`.

    The scenario's `text` has those values too. The file is left as it is.
    """
    if not path.exists():
        raise InputError(
            f"{path}: no such scenario file. Write one with `testbed init`, or name one with -s."
        )
    return parse_scenario(path, read_text(path, limits.SCENARIO_MB), overrides)


def load_any_scenario(path: Path) -> Scenario:
    """As `load_scenario`, and it may be one that has only client hosts."""
    text = read_text(path, limits.SCENARIO_MB) if path.exists() else ""
    if not _has_only_clients(tables := _parse(path, text)):
        return load_scenario(path)
    absolute = path.parent.resolve() / path.name
    try:
        document = _checked(tables, absolute.parent, ClientsDocument)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return Scenario.model_construct(
        **dict(document),
        catalog=Catalog.model_construct(bitrates_mbps=[], videos=[]),
        servers=[],
        edges=Edges.model_construct(count=0),
        path=absolute,
        text=text,
    )


def _has_only_clients(tables: dict[str, Any]) -> bool:
    of_servers = Document.model_fields.keys() - ClientsDocument.model_fields.keys()
    return bool(tables.keys() & {"provider", "clients", "viewers"}) and not tables.keys() & of_servers


def parse_scenario(path: Path, text: str, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """The scenario that this text would be, if it were the file at that path."""
    tables = _parse(path, text)
    if _has_only_clients(tables):
        raise InputError(
            f"{path} has only client hosts, which are for `testbed load-test -s`. An experiment also needs "
            "[code], [playback], [catalog] and [[servers]], as `testbed init` writes them."
        )
    absolute = path.parent.resolve() / path.name
    try:
        for key, value in (overrides or {}).items():
            override(tables, key, value)
        document = _checked(tables, absolute.parent, Document)
    except InputError as error:
        changes = ", ".join(f"{key} = {_shown(value)}" for key, value in (overrides or {}).items())
        raise InputError(f"{path}{changes and ' with '}{changes}: {error}") from None
    if overrides:
        import tomli_w

        text = tomli_w.dumps(tables)
    return Scenario.model_construct(**dict(document), path=absolute, text=text)


def stored_document(tables: dict[str, Any]) -> Document:
    """The tables of a scenario that a run kept. Its files need not be here, and paths stay as written."""
    try:
        return _validated(tables, Path(), Document)
    except ValidationError as error:
        raise InputError(explain(error, Document)) from None


def _shown(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, default=str)[:80]


def _validated(tables: dict[str, Any], folder: Path, kind: type[Kind]) -> Kind:
    """A word from a fixed list, such as a provider's kind, may be written in any case."""
    while True:
        try:
            return kind.model_validate(tables, context={"folder": folder})
        except ValidationError as error:
            if not any(_lower_choice(tables, detail) for detail in error.errors()):
                raise


def _lower_choice(tables: dict[str, Any], detail: Mapping[str, Any]) -> bool:
    """If the error is about a word that is not in its list, put that in lower case. True if it changed."""
    if detail["type"] not in ("literal_error", "union_tag_invalid"):
        return False
    *steps, key = (*detail["loc"], "kind") if detail["type"] == "union_tag_invalid" else detail["loc"]
    table: Any = tables
    for step in steps:
        if isinstance(table, list) or step in table:  # a provider's kind is a step too, but no key
            table = table[step]  # type: ignore[index]
    word = table.get(key) if isinstance(table, dict) else None
    choices = detail["ctx"].get("expected") or detail["ctx"]["expected_tags"]
    if not isinstance(word, str) or word == word.lower() or repr(word.lower()) not in choices:
        return False
    table[key] = word.lower()
    return True


def _checked(tables: dict[str, Any], folder: Path, kind: type[ClientsDocument]) -> ClientsDocument:
    if isinstance(provider := tables.get("provider"), dict):
        provider.setdefault("kind", "local")
    try:
        document = _validated(tables, folder, kind)
    except ValidationError as error:
        raise InputError(explain(error, Document)) from None
    found = problems(document) if isinstance(document, Document) else viewer_problems(document.viewers)
    if problem := next(found, None):
        raise InputError(problem)
    return document


def _parse(path: Path, text: str) -> dict[str, Any]:
    try:
        tables = tomllib.loads(text)
    except ValueError as error:
        raise InputError(f"{path}: not valid TOML: {error}.{_quote_line(text, str(error))}") from None
    except RecursionError:
        raise InputError(f"{path}: not valid TOML: it is nested too deeply.") from None
    if type(found := tables.get("format")) is int and found > FORMAT:
        raise InputError(
            f"{path}: format = {found}, but this release reads format {FORMAT}. Upgrade testbed."
        )
    return tables


_SLIPS = {
    "[“”‘’]": "Use straight quotes.",
    "[\u00a0\u200b\ufeff]": "It has an invisible character, such as a no-break space: type it again.",
    r"=\s*\d+,\d": "Write decimals with a point, and no thousands separator.",
    r"=\s*[\d.]+\s*[A-Za-z]": "Write the number alone: the key gives its unit.",
    r'"[^"]*\\': "Put a path with backslashes in single quotes.",
    r"=\s*[A-Za-z/~]": "Put text in quotes.",
}


def _quote_line(text: str, complaint: str) -> str:
    """The line that the parser stopped at, and the fix where the slip is a common one."""
    place = re.search(r"at line (\d+)", complaint)
    line = text.split("\n")[int(place[1]) - 1].strip()[:120] if place else ""
    fix = next((f" {fix}" for slip, fix in _SLIPS.items() if re.search(slip, line)), "")
    return f" The line is `{line}`.{fix}" if line else ""
