"""The record of one request. Every client gives these, whatever it plays against."""

import csv
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

MASTER, PLAYLIST, SEGMENT, INIT, KEY = "master", "playlist", "segment", "init", "key"


class RequestRecord(NamedTuple):
    """Times are playback seconds from the point's start, on the clock of the client's own host."""

    view: int
    kind: str
    began_s: float
    first_byte_s: float | None  # None if no answer came, or the client can't tell
    ended_s: float
    status: int  # 0 if no answer came
    bytes: int  # of the body
    error: str = ""  # the cause, if it failed
    track: str = "video"  # or "audio", where that is apart
    quality: int | None = None
    segment: int | None = None  # its number in the playlist


WriteRow = Callable[[Iterable[Any]], Any]


@contextmanager
def table_writer(path: Path, columns: Iterable[str]) -> Iterator[WriteRow]:
    """A new CSV file with this heading. Gives the function that adds a row."""
    with path.open("w", newline="", encoding="utf-8") as file:
        write = csv.writer(file).writerow
        write(columns)
        yield write


def record_writer(path: Path) -> AbstractContextManager[WriteRow]:
    """A new file of records, as `testbed.experiment.point.measure.read_records` reads them."""
    return table_writer(path, RequestRecord._fields)
