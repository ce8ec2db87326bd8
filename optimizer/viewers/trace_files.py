"""Link traces from files: Sabre's JSON, or a table. Only the controller reads them, so numpy is at hand."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from optimizer.inputs.delimited import open_text
from optimizer.inputs.errors import InputError
from optimizer.inputs.files import check_size, read_json
from optimizer.inputs.numeric import find_numbers
from optimizer.viewers.trace import Trace, mean_mbps
from optimizer.viewers.trace_columns import Naming
from optimizer.viewers.trace_table import TraceTable

LIMIT_MB = 100
_LEAST_MEAN_MBPS = 1e-4
_LARGEST = 1e12
_FORMATS = (
    "A trace is Sabre's JSON, a table of times and rates such as two columns of seconds and Mbit/s, "
    "or Mahimahi's one millisecond on each line."
)


class TraceFile(NamedTuple):
    path: Path
    format: str
    trace: Trace
    warnings: list[str]

    def describe(self) -> str:
        """These formats are easy to misread, so users are told what was found."""
        length_s, rate_mbps = self.trace.starts_s[-1], mean_mbps(self.trace)
        return f"{self.path.name}: {self.format}, {length_s:,.6g} s long, {rate_mbps:.4g} Mbit/s on average"


def read_trace(path: Path, naming: Naming | None = None) -> TraceFile:
    """`testbed.content.links` is the way in that tells the user what was found, and the warnings."""
    naming = naming or Naming()
    check_size(path, LIMIT_MB)
    with open_text(path) as file:
        is_json = re.match(r'\s*(\{|\[\s*[\]\[{"\d])', file.read(4096))
    if is_json:
        kind, periods = "Sabre JSON", _sabre(path)
        warnings = [f"{naming.key} has no effect on {path}, which is Sabre's JSON."] if naming.text else []
    else:
        reader = TraceTable(find_numbers(path, _FORMATS), naming)
        periods = reader.periods()
        kind, warnings = reader.kind, reader.warnings
    periods = periods[:, periods[0] > 0]
    if not periods.size:
        raise InputError(f"{path} is a trace ({kind}) that lasts no time. Give it a period with a length.")
    trace = _trace(periods)
    if mean_mbps(trace) < _LEAST_MEAN_MBPS:
        raise InputError(
            f"{path} is a trace ({kind}) whose rates are all zero, or next to it, so nothing would arrive. "
            f"Give some period a rate, or name other units, as in {naming.example('time_s,rate_mbps')}."
        )
    return TraceFile(path, kind, trace, warnings)


def _trace(periods: np.ndarray) -> Trace:
    """As `trace_of`, for rows of lengths, rates and latencies, which may be millions long."""
    lengths_s, rates_mbps, latencies_s = periods
    first = np.flatnonzero(np.append(True, (periods[1:, 1:] != periods[1:, :-1]).any(axis=0)))
    bounds = np.append(first, len(lengths_s))
    starts_s, sent_mbit = (
        np.append(0, np.cumsum(each))[bounds] for each in (lengths_s, lengths_s * rates_mbps)
    )
    latencies = latencies_s[first].tolist() if latencies_s.any() else [0.0] * len(first)
    return Trace(starts_s.tolist(), sent_mbit.tolist(), rates_mbps[first].tolist(), latencies)


def _sabre(path: Path) -> np.ndarray:
    found = read_json(path, LIMIT_MB)
    if not isinstance(found, list) or not all(isinstance(each, dict) for each in found):
        raise InputError(f"{path} is JSON, but not a list of periods. {_FORMATS}")

    def figures(key: str, default: Any = None) -> list[float]:
        values = [each.get(key, default) for each in found]
        for number, value in enumerate(values):
            if type(value) not in (int, float) or not 0 <= value < _LARGEST:
                said = "is missing" if value is None else f"is {value!r:.40}"
                raise InputError(f"{path}: {key} of period {number} {said}. Write a number, 0 or more.")
        return values

    return np.array([figures("duration_ms"), figures("bandwidth_kbps"), figures("latency_ms", 0)]) / 1000
