"""What each column of a link trace holds, and in which unit, as its header or the user names it."""

import re
from functools import lru_cache
from typing import NamedTuple

from optimizer.inputs.delimited import plain_name
from optimizer.inputs.errors import InputError
from optimizer.inputs.numeric import NumericTable

CLOCKS, AMOUNTS = ("time", "start", "duration", "every", "packet"), ("rate", "size", "packet")

_SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "msecs", "millis", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "µs", "μs", "usec", "micros", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nanos", "nanoseconds"), 1e-9),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hours"), 3600.0),
}
_BITS = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "ki": 2**10, "mi": 2**20, "gi": 2**30}
_DATA = re.compile(
    r"(?<![a-z])(?:(?P<prefix>[kmg]i?)(?:lo|ega|ga)?)?(?P<what>bits?|bytes?|b)"
    rf"(?P<per>(?:p|\s*/\s*|[ _]per[ _]|_)(?P<time>{'|'.join(_SECONDS)}))?(?![a-z])",
    re.IGNORECASE,
)
# A name's role is the first here of which it has a word.
_WORDS = {
    "latency": {"latency", "rtt", "delay", "ping"},
    "uplink": {"uplink", "upload", "up", "ul"},
    "rate": {"rate", "throughput", "bandwidth", "bitrate", "capacity", "goodput", "bw", "tput"},
    "duration": {"duration", "length", "interval", "period", "dur", "dt", "delta", "last", "previous"},
    "start": {"start", "begin"},
    "time": {"time", "timestamp", "datetime", "end", "epoch", "elapsed", "ts", "t"},
    **{role: {role} for role in ("size", "every", "packet", "idle")},
}
_PLAIN_WORDS = {"in", "per", "link", "downlink", "download", "down", "dl", *_SECONDS}


class Column(NamedTuple):
    at: int
    name: str
    unit: float | None  # in seconds, Mbit or Mbit/s. None where nothing says


class Naming(NamedTuple):
    """The user's names for a trace's columns, such as `time_ms,rate_kbps`, and the flag or key for them."""

    text: str | None = None
    key: str = "--link-columns"

    def example(self, text: str) -> str:
        return f"{self.key} {text}" if self.key.startswith("-") else f'{self.key} = "{text}"'


def data_unit(text: str) -> tuple[str, float | None, bool] | None:
    """The unit of data in the text: as written, in Mbit if that is clear, and whether it is of a rate."""
    for found in _DATA.finditer(text):
        prefix, what, per = (found["prefix"] or "").lower(), found["what"], found["per"] or ""
        if len(what) == 1 and not (prefix or per):
            continue
        is_bytes = what.lower().startswith("by") or (what == "B" and per != "PS")
        mbit = _BITS[prefix] * (8 if is_bytes else 1) / 1e6 / _SECONDS[(found["time"] or "s").lower()]
        is_unclear = found[0] in ("kb", "mb", "gb") or (what == "B" and per == "/S")  # bits or bytes?
        return found[0], None if is_unclear else mbit, bool(per)
    return None


@lru_cache(maxsize=1024)
def _meaning(name: str) -> tuple[str | None, float | None, bool]:
    """A name's role and unit, and whether it says nothing else."""
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)
    data = data_unit(name)
    words = set(re.findall(r"[^\W\d_]+", (name.replace(data[0], " ") if data else name).lower()))
    role = next((role for role, own in _WORDS.items() if words & own), None)
    is_plain = words <= _PLAIN_WORDS.union(_WORDS.get(role or "", ()))
    if role == "uplink":
        return None, None, False
    if data:
        return "rate" if data[2] or role == "rate" else "size", data[1], is_plain
    if role in ("rate", "size"):
        return role, 1e-3 if plain_name(name) == "dlbitrate" else None, is_plain  # G-NetTrack's is in kbit/s
    if role in ("start", "duration") and words & _WORDS["start"]:
        role = "time" if words & {"since", "from"} else "start"
    unit = next((seconds for word, seconds in _SECONDS.items() if word in words), None)
    return role or ("time" if unit else None), unit, is_plain


def is_title(header: list[str]) -> bool:
    """Whether the words above two columns only happen to be two, as in "# delay test"."""
    if len(header) != 2:
        return False
    (first, unit, _), (second, other_unit, _) = map(_meaning, header)
    is_header = unit or other_unit or (first and second) or first == "time" or second == "rate"
    return not is_header


def find_columns(table: NumericTable, naming: Naming) -> dict[str, Column]:
    """The columns by role: those that the user names, and then the header's for the clock and the amount."""
    found = _named(table, naming)
    taken = {column.at for column in found.values()}
    free = [(at, name, *_meaning(name)) for at, name in enumerate(table.header) if at not in taken]
    for roles in (("rate", "size"), ("time", "start", "duration")):
        if found.keys() & (AMOUNTS if "rate" in roles else CLOCKS):
            continue
        ranked = [
            ((is_plain, unit is not None), role, Column(at, name, unit))
            for at, name, role, unit, is_plain in free
            if role and role in roles
        ]
        is_net_track = "rate" in found and "dlbitrate" in map(plain_name, table.header)
        if is_net_track and not any(all(rank) for rank, *_ in ranked):  # its timestamps repeat and skip
            return found | {"every": Column(-1, "G-NetTrack", 1.0)}
        for rank, role, column in ranked:
            if rank < max(other for other, *_ in ranked):
                continue
            if role in found:
                example = naming.example(f"{'rate_kbps' if 'rate' in roles else 'time_ms'}={column.at + 1}")
                raise InputError(
                    f"{table.path}: both {found[role].name!r} and {column.name!r} could be the {role}. "
                    f"Name one with its unit, as in {example}."
                )
            found[role] = column
    return found


def unread_latency(table: NumericTable, columns: dict[str, Column]) -> str | None:
    """The name of a column that looks like a latency, and that the user has not asked for."""
    names = (name for name in table.header if _meaning(name)[0] == "latency")
    return None if "latency" in columns else next(names, None)


def _named(table: NumericTable, naming: Naming) -> dict[str, Column]:
    header, found = [plain_name(name) for name in table.header], {}
    items = (naming.text or "").split(",")
    for position, item in enumerate(items):
        name, _, place = map(str.strip, item.partition("="))
        if name in ("", "-", "_"):
            continue
        role, unit, _ = _meaning(name)
        said = f"{naming.key} has {item.strip()!r:.60}"
        if role is None or role in found or (unit is None and role != "idle"):
            raise InputError(
                f"{said}. Give each column's role once, with its unit, such as time_ms, duration_s, "
                "rate_kbps, rate_MBps, bytes or latency_ms, and - for a column to pass over."
            )
        if role == "every":
            if not re.fullmatch(r"\d{1,6}(\.\d+)?", place) or not float(place):
                raise InputError(f"{said}. Give the length of a row, as in every_s=5.")
            found[role] = Column(-1, item.strip(), float(place) * (unit or 1))
            continue
        if (wanted := plain_name(place or name)) in header:
            at = header.index(wanted)
        elif not place and len(items) == 1 and role in ("rate", "size") and table.filled == 2:
            at = 1  # where a rate usually is
        else:
            at = int(place) - 1 if place.isdecimal() else -1 if place else position
        if not 0 <= at < table.width or at in (column.at for column in found.values()):
            has = f"the columns {', '.join(table.header)}" if header else f"{table.width} columns"
            raise InputError(f"{said}, which is no free column. {table.path} has {has:.200}, counted from 1.")
        found[role] = Column(at, name, unit)
    return found
