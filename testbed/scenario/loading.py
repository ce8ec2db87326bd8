"""From a file to a checked `Scenario`."""

import re
import tomllib
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from optimizer.inputs.errors import InputError
from optimizer.inputs.files import read_text
from testbed.scenario import limits
from testbed.scenario.checks import problems
from testbed.scenario.messages import explain
from testbed.scenario.tables import FORMAT, Document, Scenario


def load_scenario(path: Path) -> Scenario:
    if not path.exists():
        raise InputError(
            f"{path}: no such scenario file. Write one with `testbed init`, or name one with -s."
        )
    text = read_text(path, limits.SCENARIO_MB)
    absolute = path.parent.resolve() / path.name
    try:
        document = Document.model_validate(_parse(path, text), context={"folder": absolute.parent})
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error, Document)}") from None
    if problem := next(problems(document), None):
        raise InputError(f"{path}: {problem}")
    return Scenario.model_construct(**dict(document), path=absolute, text=text)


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
    if isinstance(provider := tables.get("provider"), dict):
        provider.setdefault("kind", "local")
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
