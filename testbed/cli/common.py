"""What every command shares: its two standard options, and how it prints a result."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

DEFAULT_SCENARIO = Path("testbed.toml")

ScenarioOption = Annotated[Path, typer.Option("--scenario", "-s", metavar="FILE", help="The scenario file.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON value, and all else to stderr.")]


def flag(metavar: str, text: str, *names: str, default: str = "") -> Any:
    """An option. `default` is for one whose default is not its Python value."""
    return typer.Option(*names, metavar=metavar, help=f"{text}  [default: {default}]" if default else text)


def show(value: Any, text: str, as_json: bool) -> None:
    """Print a command's result: the value for a script, or the text for a person."""
    print(json.dumps(value, indent=2, allow_nan=False) if as_json else text)


def table(headers: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    """Aligned columns that are never wrapped or cut. `None` shows as a dash."""
    from rich.cells import cell_len, set_cell_size  # a Chinese or Japanese letter takes two places

    cells = [list(headers), *([_cell(value) for value in row] for row in rows)]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join("  ".join(map(set_cell_size, row, widths)).rstrip() for row in cells)


def _cell(value: Any) -> str:
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "NO"
    if isinstance(value, float):
        return f"{value:.3f}" if abs(value) < 100 else f"{value:,.1f}"
    return str(value)
