"""Link traces in the four formats of the field, told apart by what they hold."""

import re
from collections import Counter
from itertools import pairwise
from math import inf
from pathlib import Path
from typing import Any, NamedTuple

from optimizer.inputs.errors import InputError
from optimizer.inputs.files import read_json, read_text
from optimizer.viewers.trace import Period, Trace, mean_mbps, trace_of

LIMIT_MB = 20
FOLDER_LIMIT_MB = 100
MOST_IN_A_FOLDER = 1_000
_LEAST_MEAN_MBPS = 1e-4
_LARGEST = 1e12
_MAHIMAHI_MBPS = 12.0  # one packet of 12,000 bits in a millisecond
_NOT_TRACES = re.compile(r"^(\.|readme|licen[cs]e|thumbs\.db$|desktop\.ini$)", re.IGNORECASE)
_NUMBER = r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?"
_TWO_NUMBERS = [
    re.compile(rf"({_NUMBER}){separator}({_NUMBER})") for separator in (r"\s*[;|]\s*", r",?\s+", r"\s*,\s*")
]
_COMMENT = re.compile(r"#(?!N/A\b|[A-Z/0]+[!?])")  # but for a spreadsheet's errors, such as #DIV/0!
_LINES_OF_HEADING = 5
_FORMATS = (
    "A trace is Sabre's JSON, two columns of seconds and Mbit/s, Mahimahi's one millisecond on each line, "
    "or a G-NetTrack CSV with the column DL_bitrate."
)


class TraceFile(NamedTuple):
    path: Path
    format: str
    trace: Trace

    def describe(self) -> str:
        """These formats are easy to misread, so users are told what was found."""
        length_s, rate_mbps = self.trace.starts_s[-1], mean_mbps(self.trace)
        return f"{self.path.name}: {self.format}, {length_s:,.6g} s long, {rate_mbps:.4g} Mbit/s on average"


def read_traces(path: Path) -> list[TraceFile]:
    """A trace file, or all those in a folder and below it, in order of name."""
    if not path.is_dir():
        return [read_trace(path)]
    files = sorted(
        each
        for each in path.rglob("*")
        if each.is_file() and not any(map(_NOT_TRACES.match, each.relative_to(path).parts))
    )
    if not files:
        raise InputError(f"{path} is a folder with no trace in it. Put some there, or name a file or a rate.")
    size_mb = sum(each.stat().st_size for each in files) / 1e6
    if len(files) > MOST_IN_A_FOLDER or size_mb > FOLDER_LIMIT_MB:
        raise InputError(
            f"{path} holds {len(files):,} files of {size_mb:,.0f} MB in all, and the limits are "
            f"{MOST_IN_A_FOLDER:,} and {FOLDER_LIMIT_MB} MB. Use a sample of them."
        )
    return [read_trace(each) for each in files]


def read_trace(path: Path) -> TraceFile:
    text = read_text(path, LIMIT_MB).strip()
    if not text:
        raise InputError(f"{path} is empty. {_FORMATS}")
    if text[0] in "[{":
        kind, periods = "Sabre JSON", _sabre(path)
    elif re.search(r"dl[\W_]*bitrate", text[:10_000], re.IGNORECASE):
        kind, periods = "G-NetTrack CSV", _net_track(path)
    else:
        rows = _rows_of_numbers(path, text)
        is_one_column = len(rows[0][1]) == 1
        kind = "Mahimahi" if is_one_column else "seconds and Mbit/s"
        periods = _mahimahi(path, rows) if is_one_column else _two_columns(path, rows)
    periods = [period for period in periods if period.length_s > 0]
    if not periods:
        raise InputError(f"{path} is a trace ({kind}) that lasts no time. Give it a period with a length.")
    trace = trace_of(periods)
    if mean_mbps(trace) < _LEAST_MEAN_MBPS:
        raise InputError(
            f"{path} is a trace ({kind}) whose rates are all zero, or next to it, so nothing would arrive. "
            "Give some period a rate."
        )
    return TraceFile(path, kind, trace)


def _sabre(path: Path) -> list[Period]:
    found = read_json(path, LIMIT_MB)
    if not isinstance(found, list) or not all(isinstance(each, dict) for each in found):
        raise InputError(f"{path} is JSON, but not a list of periods. {_FORMATS}")

    def figure(number: int, key: str, default: Any = None) -> float:
        value = found[number].get(key, default)
        if type(value) not in (int, float) or not 0 <= value < _LARGEST:
            said = "is missing" if value is None else f"is {value!r:.40}"
            raise InputError(f"{path}: {key} of period {number} {said}. Write a number, 0 or more.")
        return float(value) / 1000

    return [
        Period(
            figure(number, "duration_ms"), figure(number, "bandwidth_kbps"), figure(number, "latency_ms", 0)
        )
        for number in range(len(found))
    ]


def _net_track(path: Path) -> list[Period]:
    """Each row is one second. The timestamps repeat and skip, and are ignored."""
    from optimizer.inputs.columns import read_columns  # pandas is slow to import

    table = read_columns(path, LIMIT_MB, ["DL_bitrate"], row_word="line")
    kbps = table.numbers("DL_bitrate")
    if (bad := ~kbps.between(0, _LARGEST)).any():
        table.refuse(kbps, bad, "Give kbit/s, 0 or more.")
    return [Period(1.0, rate / 1000) for rate in kbps.tolist()]


_Row = tuple[int, list[float]]  # with its line's number


def _rows_of_numbers(path: Path, text: str) -> list[_Row]:
    """One or two numbers on each line, below a heading if there is one."""
    rows: list[_Row] = []
    heading = 0
    for number, raw in enumerate(text.split("\n"), 1):
        line = raw.replace('"', "").strip(" \t\u00a0;,|")
        if not line or _COMMENT.match(line):
            continue
        values = _numbers_in(line)
        is_words = line[0].isalpha() and not re.match(r"(nan|inf|n/?a|null)\b", line, re.IGNORECASE)
        if not rows and is_words and (heading := heading + 1) <= _LINES_OF_HEADING:
            _check_units(path, number, line)
            continue
        if not values or (rows and len(values) != len(rows[0][1])):
            raise InputError(f"{path}, line {number}: {raw.strip()!r:.60} is in no known format. {_FORMATS}")
        if not all(0 <= value < _LARGEST for value in values):
            raise InputError(f"{path}, line {number}: {line!r:.60}. Times and rates are numbers, 0 or more.")
        rows.append((number, values))
    if not rows:
        raise InputError(f"{path} has no rows of numbers. {_FORMATS}")
    return rows


def _numbers_in(line: str) -> list[float]:
    if line.isdecimal():
        return [float(line)]
    found = next(filter(None, (pattern.fullmatch(line) for pattern in _TWO_NUMBERS)), None)
    return [float(cell.replace(",", ".")) for cell in found.groups()] if found else []


def _check_units(path: Path, number: int, heading: str) -> None:
    if other := re.search(r"(?<![a-z])(?:[kg]?(?:bps|bit/s|b/s)|MB/s|bytes)", heading, re.IGNORECASE):
        raise InputError(f"{path}, line {number}: the rates are in {other[0]}. Convert them to Mbit/s.")


def _mahimahi(path: Path, rows: list[_Row]) -> list[Period]:
    """A stamp feeds the millisecond that ends at it, and stamp 0 the last one."""
    _check_order(path, rows, "Mahimahi's milliseconds")
    last_ms = int(rows[-1][1][0])
    packets = Counter(int(stamp_ms) or last_ms for _, (stamp_ms,) in rows)
    periods, reached_ms = [], 0
    for stamp_ms in sorted(packets.keys() - {0}):
        periods.append(Period((stamp_ms - 1 - reached_ms) / 1000, 0.0))
        periods.append(Period(0.001, packets[stamp_ms] * _MAHIMAHI_MBPS))
        reached_ms = stamp_ms
    return periods


def _two_columns(path: Path, rows: list[_Row]) -> list[Period]:
    """A row's rate covers the interval that ends at its time, so the first rate is unused."""
    _check_order(path, rows, "The seconds in the first column")
    pairs = pairwise(rows)
    return [Period(end_s - start_s, rate_mbps) for (_, (start_s, _)), (_, (end_s, rate_mbps)) in pairs]


def _check_order(path: Path, rows: list[_Row], what: str) -> None:
    latest = -inf
    for number, (time, *_) in rows:
        if time < latest:
            raise InputError(f"{path}, line {number}: {time:g} comes after {latest:g}. {what} must not fall.")
        latest = time
