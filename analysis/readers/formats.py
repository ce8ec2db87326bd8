"""Telling what kind of result file this is, by what it holds."""

from pathlib import Path

from analysis.readers import segment_csv
from analysis.readers.downloads import Downloads
from analysis.readers.jtl import samples
from analysis.readers.jtl.views import read_jtl
from analysis.readers.jtl.xml_rows import XmlRows
from optimizer.inputs.cells import CellError
from optimizer.inputs.delimited import Rows, find_header, head_lines
from optimizer.inputs.errors import InputError


def read_downloads(path: Path, timestamps: str | None = None, with_durations: bool = True) -> Downloads:
    try:
        return _read(path, timestamps, with_durations)
    except CellError as error:
        raise InputError(f"{path}, {error}") from None


def _read(path: Path, timestamps: str | None, with_durations: bool) -> Downloads:
    lines = head_lines(path)
    start = "".join(lines).lstrip()
    if start.startswith("<") and "<testResults" in start:
        return read_jtl(path, XmlRows(path), timestamps)
    layout = find_header(lines, [*samples.COLUMNS, *segment_csv.COLUMNS])
    bare = samples.layout_without_header(lines)
    if bare and (layout is None or bare.skip < layout.skip):
        layout = bare
    if layout is None:
        raise InputError(
            f"{path} is neither a JTL nor a segment CSV with the columns view, segment and done_s. "
            f"It starts with {next(filter(str.strip, lines))[:80]!r}."
        )
    if "dones" in layout.names or len(samples.COLUMNS.keys() & layout.names) < 2:
        return segment_csv.read_segment_csv(path, layout, with_durations)
    return read_jtl(path, Rows(path, layout, samples.COLUMNS | samples.VIEW_VARIABLES), timestamps)
