"""What a JTL's timestamps mean, and whether they can be trusted. Requests are grouped by thread."""

from pathlib import Path

import numpy as np
import pandas as pd

from analysis.readers.jtl.labels import RequestKind
from optimizer.inputs.cells import refuse
from optimizer.inputs.errors import InputError

_ROUNDING_MS = 2
_BACK_TO_BACK_MS = 50
_HOUR_MS = 3_600_000


class Overlap(InputError):
    """A thread seems to make two requests at once. Its name may stand for several viewers."""


def are_parallel(stamp: np.ndarray, least_step: np.ndarray, same_thread: np.ndarray) -> bool:
    """Whether some request comes sooner after the one before it than it could if they took turns."""
    return bool((same_thread & (np.diff(stamp) < least_step - _ROUNDING_MS)).any())


def check_precision(samples: pd.DataFrame) -> None:
    """Refuse timestamps whose last digits have been rounded away."""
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
    leap = ((step.abs() - _HOUR_MS).abs() < _HOUR_MS / 30) & (
        (step < 0) | (samples["kind"] == RequestKind.SEGMENT)
    )
    if leap.any():
        raise InputError(
            f"{path}, row {leap.idxmax()}: the local time leaps by an hour, as when the clocks change. "
            "Run JMeter with -Jjmeter.save.saveservice.timestamp_format=ms."
        )


def stamps_are_ends(
    path: Path, samples: pd.DataFrame, told: str | None, warnings: list[str], strict: bool
) -> bool:
    """A thread makes one request at a time, so the wrong reading of the stamps makes requests overlap.

    With `strict`, many overlaps under both readings raise Overlap even where the reading is `told`.
    """
    elapsed, ok = samples["elapsed"].to_numpy(), samples["ok"].to_numpy()
    later = 1 + np.flatnonzero((np.diff(samples["thread"].cat.codes) == 0) & ok[1:] & ok[:-1])
    step = np.diff(samples["stamp"])[later - 1]
    pauses = {"start": step - elapsed[later - 1], "end": step - elapsed[later]}
    if (twice := (step == 0) & (pauses["start"] == pauses["end"]) & (elapsed[later] > _ROUNDING_MS)).any():
        raise Overlap(
            f"{path}, row {samples.index[later[twice][0]]}: the same request is there twice, "
            "as when two listeners write to one file. Remove the repeated rows."
        )
    overlaps = {reading: later[pause < -_ROUNDING_MS] for reading, pause in pauses.items()}
    if told is None and not any(map(len, overlaps.values())):
        within_view = samples["kind"].to_numpy()[later] != RequestKind.MASTER
        return _back_to_back_as_ends(path, pauses["start"][within_view], pauses["end"][within_view])
    reading = told or min(overlaps, key=lambda reading: len(overlaps[reading]))
    left, otherwise = overlaps[reading], overlaps["end" if reading == "start" else "start"]
    fewer, more = sorted(overlaps.values(), key=len)
    if len(fewer) > len(more) / 20:
        where = f"{path}, row {samples.index[fewer[0]]}: requests on one thread overlap"
        if _has_several_viewers(samples, fewer):
            raise Overlap(
                f"{where}, and its playlists show that several viewers share its name. No other column tells "
                "them apart, so their stalls can't be worked out. Give each viewer its own thread name, or "
                "a sample variable named view. If this joins several machines' files, analyse each alone."
            )
        if told is None or strict:
            raise Overlap(
                f"{where}, whether timeStamp is their start or their end. If this joins several machines' "
                "files, analyse each alone. Only if each thread is one viewer that fetches in parallel, give "
                "--timestamps start or --timestamps end."
            )
    if len(left):
        warnings.append(
            f"With timeStamp as the {reading} of a request, {len(left)} requests overlap another on their "
            f"thread. The other way, {len(otherwise)} would."
        )
    return reading == "end"


def _has_several_viewers(samples: pd.DataFrame, overlapping: np.ndarray) -> bool:
    """One viewer may fetch segments in parallel. It does not start twice over, or while it is fetching."""
    kind, thread = samples["kind"].to_numpy(), samples["thread"].cat.codes.to_numpy()
    if (kind[overlapping] == RequestKind.MASTER).any():
        return True
    # A live playlist is fetched again and again too, but not before the first segment.
    starts = samples.assign(
        segments=pd.Series(kind == RequestKind.SEGMENT).groupby(thread).cumsum().to_numpy()
    )
    starts = starts[(kind <= RequestKind.PLAYLIST) & samples["ok"]]
    is_start = (starts["kind"] == RequestKind.MASTER) | ((starts["segments"] == 0) & starts["url"].notna())
    if starts[is_start].duplicated(["thread", "segments", "kind", "url"]).any():
        return True
    first_url = starts.groupby("thread", observed=True)["url"].transform("first")
    again = starts.index[(starts["url"] == first_url) & (starts["segments"] > 0)]
    return bool(samples.index[overlapping].isin(again).any())


def in_time_order(samples: pd.DataFrame) -> pd.DataFrame:
    """A spreadsheet may have sorted the rows by anything. A failed row with no time stays where it stood."""
    thread = samples["thread"].cat.codes.to_numpy()
    stamp = samples["stamp"].groupby(thread).ffill().fillna(samples["stamp"].min()).fillna(0).to_numpy()
    samples = samples.assign(stamp=stamp, elapsed=samples["elapsed"].fillna(0))
    same_thread, elapsed = np.diff(thread) == 0, samples["elapsed"].to_numpy()
    if not np.any((np.diff(stamp) < 0) & same_thread):
        return samples

    def overlaps(order: np.ndarray) -> int:
        step, took = np.diff(stamp[order])[same_thread], elapsed[order]
        return int(min((step < took[:-1][same_thread]).sum(), (step < took[1:][same_thread]).sum()))

    # Of two requests with one stamp, one took no time. It came first if stamps are starts, and else last.
    orders = [np.lexsort((samples["kind"], sign * elapsed, stamp, thread)) for sign in (1, -1)]
    return samples.iloc[min(orders, key=overlaps)]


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
