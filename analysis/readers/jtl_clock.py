"""What a JTL's timestamps mean, and whether they can be trusted. Requests are grouped by thread."""

from pathlib import Path

import numpy as np
import pandas as pd

from analysis.readers.cells import refuse
from analysis.readers.labels import Kind
from optimizer.errors import InputError

_ROUNDING_MS = 2
_HOUR_MS = 3_600_000


def check_precision(samples: pd.DataFrame) -> None:
    stamp, elapsed = (samples[name].to_numpy()[samples["ok"]][:10_000] for name in ("stamp", "elapsed"))
    for unit, fewest in ((1000, 3), (10, 12)):
        if len(stamp) >= fewest and not (stamp % unit).any() and (elapsed % unit > 0).mean() > 0.5:
            refuse(
                samples["stamp"].rename("timeStamp"),
                samples["ok"],
                "and like all the others it has lost its milliseconds, as when a spreadsheet saves "
                "1.64797E+12. Use the file that JMeter wrote.",
            )


def check_local_time(path: Path, samples: pd.DataFrame) -> None:
    """Refuse local times across a change of the clocks. The rows must still be in the file's order."""
    step = samples["stamp"].diff().where(samples["thread"].cat.codes.diff() == 0)
    leap = ((step.abs() - _HOUR_MS).abs() < _HOUR_MS / 30) & ((step < 0) | (samples["kind"] == Kind.SEGMENT))
    if leap.any():
        raise InputError(
            f"{path}, row {leap.idxmax()}: the local time leaps by an hour, as when the clocks change. "
            "Run JMeter with -Jjmeter.save.saveservice.timestamp_format=ms."
        )


def stamps_are_ends(path: Path, samples: pd.DataFrame, told: str | None, warnings: list[str]) -> bool:
    """A thread makes one request at a time, so the wrong reading of the stamps makes requests overlap."""
    stamp, elapsed, ok = (samples[name].to_numpy() for name in ("stamp", "elapsed", "ok"))
    pairs = (np.diff(samples["thread"].cat.codes) == 0) & ok[1:] & ok[:-1]
    step = np.diff(stamp)
    if (twice := pairs & (step == 0) & (np.diff(elapsed) == 0) & (elapsed[1:] > _ROUNDING_MS)).any():
        raise InputError(
            f"{path}, row {samples.index[1:][twice][0]}: the same request is there twice, "
            "as when two listeners write to one file. Remove the repeated rows."
        )
    overlap = {
        "start": pairs & (step < elapsed[:-1] - _ROUNDING_MS),
        "end": pairs & (step < elapsed[1:] - _ROUNDING_MS),
    }
    count = {reading: int(rows.sum()) for reading, rows in overlap.items()}
    reading = told or min(count, key=count.__getitem__)
    other = "end" if reading == "start" else "start"
    if told is None and count[reading] > count[other] / 20:
        raise InputError(
            f"{path}, row {samples.index[1:][overlap[reading]][0]}: requests on one thread overlap, whether "
            "timeStamp is their start or their end. If this joins the files of several machines, analyse each "
            "alone. If requests ran in parallel, give --timestamps start or --timestamps end."
        )
    if told is None and not count[other] and ok.any() and np.ptp(elapsed[ok]) > 2 * _ROUNDING_MS:
        raise InputError(
            f"{path}: can't tell whether timeStamp is the start or the end of a request, as both fit. "
            "Give --timestamps start (JMeter's own jmeter.properties sets that) or --timestamps end."
        )
    if count[reading]:
        warnings.append(
            f"With timeStamp as the {reading} of a request, {count[reading]} requests overlap another on "
            f"their thread. As the {other}, {count[other]} would."
        )
    return reading == "end"
