"""Telling what kind of result file this is, by what it holds."""

import re
from collections.abc import Sequence
from pathlib import Path

from analysis.readers import segment_csv
from analysis.readers.downloads import Downloads
from analysis.readers.jtl import samples
from analysis.readers.jtl.views import read_jtl
from analysis.readers.jtl.xml_rows import XmlRows
from optimizer.inputs.cells import blaming
from optimizer.inputs.columns import spellings
from optimizer.inputs.delimited import Layout, find_header, head_lines
from optimizer.inputs.errors import InputError
from optimizer.inputs.rows import Rows

_ONLY_JMETER_HAS = {"elapsed", "threadname", "responsecode", "responsemessage"}
_NAME_NO_VIEWER = {
    *samples.COLUMNS,
    *("", "datatype", "failuremessage", "bytes", "sentbytes", "grpthreads", "allthreads", "filename"),
    *("latency", "idletime", "connect", "encoding", "samplecount", "errorcount"),
}


def read_downloads(path: Path, timestamps: str | None = None, with_durations: bool = True) -> Downloads:
    """The views and segments of a JTL or a segment CSV, whoever wrote it."""
    lines = head_lines(path)
    start = "".join(lines).lstrip()
    with blaming(path):
        if start.startswith("<") and "<testResults" in start:
            return read_jtl(path, lambda _: XmlRows(path), ["hostname", *samples.VIEW_VARIABLES], timestamps)
        if layout := _jtl_layout(lines):
            others = [n for n in layout.names if n not in _NAME_NO_VIEWER and layout.names.count(n) == 1]
            return read_jtl(path, lambda more: _rows(path, layout, more), others, timestamps)
    if not find_header(lines, spellings(segment_csv.COLUMNS)):
        raise InputError(_neither(path, lines))
    downloads = segment_csv.read_segment_csv(path, with_durations)
    if timestamps is not None:
        downloads.warnings.append("--timestamps has no effect: it is for a JTL, and this is a segment CSV.")
    return downloads


def _rows(path: Path, layout: Layout, more: Sequence[str]) -> Rows:
    return Rows(path, layout, dict.fromkeys(more, object) | samples.COLUMNS | samples.VIEW_VARIABLES)


def _jtl_layout(lines: list[str]) -> Layout | None:
    layout = find_header(lines, [*samples.COLUMNS, *spellings(segment_csv.COLUMNS)])
    bare = samples.layout_without_header(lines)
    if bare and (layout is None or bare.skip < layout.skip):
        return bare
    if layout is None or set(spellings(["done_s"])).intersection(layout.names):
        return None
    shared = samples.COLUMNS.keys() & layout.names
    return layout if len(shared) >= 4 or (len(shared) >= 2 and shared & _ONLY_JMETER_HAS) else None


def _neither(path: Path, lines: list[str]) -> str:
    first = next(filter(str.strip, lines))
    origin = " It looks like k6's output, which is not read." if "metric_name" in first else ""
    if re.fullmatch(r"[-+\d\s.,;|eE]+", first):
        origin = " It is a table of numbers with no header, such as a simulator's log."
    return (
        f"{path} is neither a JTL nor a segment CSV.{origin} It starts with {first[:80]!r}. Give a result "
        "file of JMeter's, or a table with a row for each segment and the columns view, segment and done_s "
        "(seconds since the view's first request)."
    )
