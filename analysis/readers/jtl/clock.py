"""What a JTL's timestamps mean, and whether they can be trusted. Requests are grouped by thread."""

from pathlib import Path

import numpy as np
import pandas as pd

from analysis.readers.jtl.labels import Kind
from optimizer.inputs.cells import refuse
from optimizer.inputs.errors import InputError

_ROUNDING_MS = 2
_BACK_TO_BACK_MS = 50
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
    elapsed, ok = samples["elapsed"].to_numpy(), samples["ok"].to_numpy()
    later = 1 + np.flatnonzero((np.diff(samples["thread"].cat.codes) == 0) & ok[1:] & ok[:-1])
    step = np.diff(samples["stamp"])[later - 1]
    pauses = {"start": step - elapsed[later - 1], "end": step - elapsed[later]}
    if (twice := (step == 0) & (pauses["start"] == pauses["end"]) & (elapsed[later] > _ROUNDING_MS)).any():
        raise InputError(
            f"{path}, row {samples.index[later[twice][0]]}: the same request is there twice, "
            "as when two listeners write to one file. Remove the repeated rows."
        )
    overlaps = {reading: later[pause < -_ROUNDING_MS] for reading, pause in pauses.items()}
    if told is None and not any(map(len, overlaps.values())):
        within_view = samples["kind"].to_numpy()[later] != Kind.MASTER
        return _back_to_back_as_ends(path, pauses["start"][within_view], pauses["end"][within_view])
    reading = told or min(overlaps, key=lambda reading: len(overlaps[reading]))
    left, otherwise = overlaps[reading], overlaps["end" if reading == "start" else "start"]
    if told is None and len(left) > len(otherwise) / 20:
        raise InputError(
            f"{path}, row {samples.index[left[0]]}: requests on one thread overlap, whether timeStamp is "
            "their start or their end. If this joins several machines' files, analyse each alone. "
            "If requests ran in parallel, give --timestamps start or --timestamps end."
        )
    if len(left):
        warnings.append(
            f"With timeStamp as the {reading} of a request, {len(left)} requests overlap another on their "
            f"thread. The other way, {len(otherwise)} would."
        )
    return reading == "end"


def _back_to_back_as_ends(path: Path, as_starts: np.ndarray, as_ends: np.ndarray) -> bool:
    """Where neither reading overlaps, the one that leaves no pauses between requests is right."""
    if np.abs(as_starts - as_ends).max(initial=0) <= _ROUNDING_MS:
        return False  # all requests took as long, so it makes no difference
    tighter, looser = sorted((as_starts.max(), as_ends.max()))
    if tighter > min(_BACK_TO_BACK_MS, looser / 4):
        raise InputError(
            f"{path}: can't tell whether timeStamp is the start or the end of a request, as both fit. "
            "Give --timestamps start (JMeter's own jmeter.properties sets that) or --timestamps end."
        )
    return bool(as_ends.max() < as_starts.max())
