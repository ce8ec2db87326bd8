"""A table's rows as a link's periods."""

import re

import numpy as np

from optimizer.inputs.delimited import plain_name
from optimizer.inputs.errors import InputError
from optimizer.inputs.numeric import NumericTable
from optimizer.viewers.trace_columns import (
    AMOUNTS,
    CLOCKS,
    Column,
    Naming,
    data_unit,
    find_columns,
    is_title,
    unread_latency,
)

_LARGEST = 1e12
_PACKET_MBPS = 12.0  # Mahimahi's one packet of 12,000 bits, in a millisecond
_SUSPECT_STEP_S = 100  # between rows. Measured traces have far less, unless their times are in ms
_SUSPECT_MBPS = 100


class TraceTable:
    """Reads a table as periods. What neither its header nor the user says is assumed only if nothing jars."""

    def __init__(self, table: NumericTable, naming: Naming) -> None:
        self._table, self._naming, self._path = table, naming, table.path
        self.kind, self.warnings = "", list[str]()
        if is_title(table.header):
            table.titles, table.header = [*table.titles, " ".join(table.header)], []
        self._columns = find_columns(table, naming)
        self._assume_columns()
        self._read()

    def periods(self) -> np.ndarray:
        """Rows of lengths, rates and latencies."""
        columns, cells = self._columns, self._cells
        if "packet" in columns:
            return self._mahimahi()
        lengths_s = self._lengths_s()
        if "rate" in columns:
            rates_mbps = _scaled(cells["rate"], columns["rate"].unit or 1)
        else:
            rates_mbps = _scaled(cells["size"], columns["size"].unit or 1) / np.where(lengths_s, lengths_s, 1)
        self._question_units(lengths_s, rates_mbps)
        latencies_s = np.zeros_like(lengths_s)
        if "latency" in columns:
            latencies_s = _scaled(cells["latency"], columns["latency"].unit or 1)
        elif name := unread_latency(self._table, columns) if self.kind != "G-NetTrack CSV" else None:
            cure = self._naming.example(f"latency_ms={self._table.header.index(name) + 1}")
            self.warnings.append(f"The column {name!r} of {self._path} is not read. To use it, give {cure}.")
        return np.array([lengths_s * ~self._idle(), rates_mbps, latencies_s])

    def _assume_columns(self) -> None:
        """Fill in the forms that the field writes with no header."""
        table, columns, example = self._table, self._columns, self._naming.example
        has_clock, has_amount = bool(columns.keys() & CLOCKS), bool(columns.keys() & AMOUNTS)
        width = table.filled
        free = [at for at in range(width) if at not in (column.at for column in columns.values())]
        if "every" in columns and columns["every"].name == "G-NetTrack":
            self.kind = "G-NetTrack CSV"
        elif width == 1 and not has_amount:
            self._columns = {
                "packet": Column(0, "the millisecond", columns.get("time", Column(0, "", None)).unit)
            }
        elif "rate" in columns and not has_clock and not free:
            columns["every"] = Column(-1, "a second for each row", 1.0)
            self.warnings.append(
                f"{self._path} has no times, so each row is taken for a second. If it is not, give its "
                f"length, as in {example('rate_mbps,every_s=5')}."
            )
        elif not columns and _is_norway_log(table):
            self.kind = "Norway or Ghent log"
            columns |= {"size": Column(4, "bytes", 8e-6), "duration": Column(5, "duration_ms", 1e-3)}
        elif len(free) == 2 - has_clock - has_amount and not unread_latency(table, columns):
            for role in ("time", "rate")[has_clock : 2 - has_amount]:
                at = free.pop(0)
                columns[role] = Column(at, table.header[at] if table.header else role, None)
        elif not (has_clock and has_amount):
            names = f"the columns {', '.join(table.header):.200}" if table.header else f"{width} columns"
            lacking = "time" if has_amount else "rate"
            raise InputError(
                f"{self._path} has {names}, and nothing says which is the {lacking}. "
                f"Name them with their units, as in {example('time_s=1,rate_kbps=2')}, or in a header."
            )

    def _read(self) -> None:
        columns, header = self._columns, [*map(plain_name, self._table.header)]
        if "rate" in columns:
            columns.pop("size", None)
        if "duration" in columns and ("size" in columns or "time" not in columns):
            columns.pop("time", None), columns.pop("start", None)
        elif "time" in columns:
            columns.pop("duration", None)
        places = {role: column for role, column in columns.items() if column.at >= 0}
        self.kind = self.kind or " and ".join(own.name for own in sorted(columns.values()))
        if self.kind == "G-NetTrack CSV" and "state" in header and "idle" not in places:
            places["state"] = Column(header.index("state"), "State", None)
        texts = [column.at for role, column in places.items() if role in ("idle", "state")]
        names = {column.at: column.name for column in places.values()}
        if len(set(names.values())) < len(names):
            names = {at: f"column {at + 1}" for at in names}
        found = self._table.read(names, texts)
        self._lines, self._cells = found.lines, {role: found.columns[own.at] for role, own in places.items()}
        self.warnings += found.warnings
        for role, values in self._cells.items():
            most = _LARGEST**2 if role in ("time", "start") else _LARGEST  # nanoseconds since 1970
            if places[role].at not in texts and (bad := ~((values >= 0) & (values < most))).any():
                said = "empty" if np.isnan(values[bad][0]) else f"{values[bad][0]:.15g}"
                raise self._refusal(bad, f"{places[role].name} is {said}. Write a number, 0 or more.")

    def _lengths_s(self) -> np.ndarray:
        """A row's rate covers the interval that ends at its time, unless its column says `start`."""
        columns, cells = self._columns, self._cells
        if "every" in columns:
            return np.full(len(self._lines), columns["every"].unit)
        if "duration" in columns:
            return _scaled(cells["duration"], columns["duration"].unit or 1)
        role = "time" if "time" in columns else "start"
        column, times = columns[role], cells[role]
        as_lengths = self._naming.example(f"duration_s={column.at + 1}")
        self._check_order(times, f"If it is each row's length, give {as_lengths}.")
        if self._table.has_dates(column.at):
            columns[role] = column = column._replace(unit=1.0)
        elif column.unit is None and times[0] > 1e11:  # since 1970, as no date is that many seconds away
            columns[role] = column = column._replace(unit=1000.0 ** -(round(np.log10(times[0]) / 3) - 3))
            self.kind += f", with times in units of {column.unit:g} s since 1970"
        elif column.unit == 1 and times[0] > 1e11:
            cure = self._naming.example(f"{role}_ms={column.at + 1}")
            self.warnings.append(
                f"{column.name!r} of {self._path} looks like ms since 1970. If it is, give {cure}."
            )
        if role == "start":
            steps = np.diff(times)
            return _scaled(np.append(steps, steps[-1] if len(steps) else 0), column.unit or 1)
        first = (
            cells["start"][0] * (columns["start"].unit or 1) / (column.unit or 1)
            if "start" in cells
            else times[0]
        )
        return _scaled(np.diff(times, prepend=first), column.unit or 1)

    def _question_units(self, lengths_s: np.ndarray, rates_mbps: np.ndarray) -> None:
        unsaid = {role: column for role, column in self._columns.items() if column.unit is None}
        unsaid.pop("idle", None)
        if not unsaid:
            return
        self.kind = self.kind.replace("time and rate", "seconds and Mbit/s")
        cure = f"Name the columns with their units, as in {self._example()}, or in a header."
        for title in self._table.titles:
            words = re.sub(r"\d\s*[A-Za-z/]+", "", title)  # "a 500 kbps link" does not name the columns' unit
            data, time = data_unit(words), re.search(r"(?i)(?<![a-z])(ms|millis\w*)(?![a-z])", words)
            if ("rate" in unsaid and data and data[2] and (data[1] != 1 or " " not in title)) or (
                time and unsaid.keys() & CLOCKS
            ):
                raise InputError(f"{self._path} says {title!r:.80}, but not in a column's name. {cure}")
        if "size" in unsaid:
            raise InputError(f"{self._path}: {unsaid['size'].name!r} may be in bits or in bytes. {cure}")
        steps_s = lengths_s[lengths_s > 0]
        if unsaid.keys() & CLOCKS and len(steps_s) > 1 and (step_s := np.median(steps_s)) >= _SUSPECT_STEP_S:
            said = f"Its rows would be {step_s:,.0f} s apart, at {rates_mbps.mean():,.4g} Mbit/s"
            is_steps = (rates_mbps[1::2] == rates_mbps[:-1:2]).all() and len(steps_s) > 2
            if is_steps and "rate" in unsaid and rates_mbps.mean() >= _SUSPECT_MBPS:
                raise InputError(
                    f"{self._path} seems to be in ms and kbit/s, like Oboe's traces. {said}. {cure}"
                )
            self.warnings.append(f"{self._path} is taken to be in seconds, and may be in ms. {said}. {cure}")
        elif self._table.header:
            taken = " and ".join(
                f"{own.name!r} for {'Mbit/s' if role == 'rate' else 'seconds'}"
                for role, own in unsaid.items()
            )
            self.warnings.append(f"{self._path} does not give every unit, so it is read with {taken}. {cure}")

    def _idle(self) -> np.ndarray:
        """The rows to leave out. G-NetTrack marks those in which the phone asked for nothing."""
        if "state" in self._cells and (idle := self._cells["state"] == "I").any():
            self.warnings.append(
                f"In {idle.mean():.0%} of the rows of {self._path} the phone was idle (State is I). They are "
                "played as they stand, like an outage. To leave them out, give "
                f"{self._naming.example('idle=State')}."
            )
        return self._cells["idle"] == "I" if "idle" in self._cells else np.zeros(len(self._lines), bool)

    def _mahimahi(self) -> np.ndarray:
        """A stamp feeds the millisecond that ends at it, and stamp 0 the last one."""
        self.kind, stamps, unit = "Mahimahi", self._cells["packet"], self._columns["packet"].unit
        cure = (
            "One number on each line is taken for Mahimahi's milliseconds. If each is a rate, give its unit "
            f"and its length, as in {self._naming.example('rate_Bps,every_s=5')}."
        )
        stamps = stamps if unit is None else np.round(stamps * unit * 1000)
        if (bad := (stamps % 1 != 0) | (stamps > _LARGEST)).any():
            raise self._refusal(bad, f"{stamps[bad][0]:.15g} is no whole number of ms from the start. {cure}")
        self._check_order(stamps, cure)
        if unit is None and len(stamps) > 1 and stamps[-1] < 1000:
            self.warnings.append(f"{self._path} lasts only {stamps[-1]:g} ms. {cure}")
        ends_ms, packets = np.unique(np.where(stamps, stamps, stamps[-1]), return_counts=True)
        periods = np.zeros((3, 2 * len(ends_ms)))
        periods[0, ::2], periods[0, 1::2] = (np.diff(ends_ms, prepend=0) - 1) / 1000, 0.001 * (ends_ms > 0)
        periods[1, 1::2] = packets * _PACKET_MBPS
        return periods

    def _check_order(self, times: np.ndarray, cure: str) -> None:
        if (bad := np.diff(times, prepend=0) < 0).any():
            at = bad.argmax()
            raise self._refusal(
                bad, f"{times[at]:.15g} comes after {times[at - 1]:.15g}, and times can't fall. {cure}"
            )

    def _example(self) -> str:
        """A naming of those columns of this file that have no unit."""
        units = {"rate": "kbps", "size": "bytes"}
        unsaid = sorted(
            (own.at, role) for role, own in self._columns.items() if not own.unit and role != "idle"
        )
        is_all = len(unsaid) == self._table.width
        names = (f"{role}_{units.get(role, 'ms')}" + f"={at + 1}" * (not is_all) for at, role in unsaid)
        return self._naming.example(",".join(names))

    def _refusal(self, bad: np.ndarray, why: str) -> InputError:
        return InputError(f"{self._path}, line {self._lines[bad.argmax()]}: {why}")


def _scaled(values: np.ndarray, unit: float) -> np.ndarray:
    """Dividing by 1000 is exact where multiplying by 0.001 is not."""
    return values / round(1 / unit, 6) if unit < 1 else values * unit


def _is_norway_log(table: NumericTable) -> bool:
    """Six columns, of which the last is the milliseconds by which the second has grown."""
    try:
        cells = np.array([[float(cell.replace(",", ".")) for cell in row] for row in table.rows])
    except ValueError:
        return False
    return (
        cells.shape[1] == 6
        and len(cells) > 1
        and bool(np.median(abs(np.diff(cells[:, 1]) - cells[1:, 5])) <= 2)
    )
