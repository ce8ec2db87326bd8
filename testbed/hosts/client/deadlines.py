"""A deadline for each of JMeter's views.

A timeout on requests is not enough: a sampler can spin without making one, and a body can trickle for ever.
"""

import csv
from pathlib import Path
from typing import NamedTuple

from testbed.hosts.client.job import Order, Starter


class _Watched(NamedTuple):
    thread: str
    order: Order
    deadline_s: float


class Deadlines:
    def __init__(self, starter: Starter, limit_s: float) -> None:
        self._starter, self._limit_s = starter, limit_s
        self._playing: dict[str, _Watched] = {}
        self._ended_late: list[_Watched] = []

    def begin(self, thread: str, order: Order) -> None:
        """This thread has been given a view."""
        self._playing[thread] = _Watched(thread, order, self._starter.elapsed_s() + self._limit_s)

    def end(self, thread: str) -> None:
        """This thread is done with its view, if it had one."""
        view = self._playing.pop(thread, None)
        if view and self._is_late(view):
            self._ended_late.append(view)

    def any_in_time(self) -> bool:
        """Whether a view is still worth waiting for."""
        return not all(map(self._is_late, self._playing.values()))

    def record_missed(self, results: Path) -> None:
        """Add a failed row for each view that passed its deadline. JMeter must have ended."""
        missed = [*self._ended_late, *filter(self._is_late, self._playing.values())]
        if not missed:
            return
        with results.open("rb+") as file:
            columns = next(csv.reader([file.readline().decode()]))
            # A JMeter that was killed may have left half a row.
            file.truncate(file.tell() + sum(len(line) for line in file if line.endswith(b"\n")))
        with results.open("a", newline="", encoding="utf-8") as text:
            rows = csv.DictWriter(text, columns, extrasaction="ignore", lineterminator="\n")
            rows.writerows(map(self._failed_row, missed))

    def _is_late(self, view: _Watched) -> bool:
        return self._starter.elapsed_s() > view.deadline_s

    def _failed_row(self, view: _Watched) -> dict[str, object]:
        return {
            "timeStamp": round((self._starter.epoch_s + view.deadline_s) * 1000),
            "elapsed": 0,
            "label": "media segment",
            "responseCode": "deadline",
            "responseMessage": f"JMeter's sampler passed the view's deadline of {self._limit_s:.0f} s",
            "threadName": f"viewers 1-{view.thread}",
            "success": "false",
            "bytes": 0,
            "URL": view.order.url,
            "view": view.order.view,
        }
