"""A JTL's requests to views, each of which runs until the next starts on its thread."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from analysis.readers.downloads import Downloads
from analysis.readers.jtl.clock import (
    Overlap,
    are_parallel,
    check_local_time,
    check_precision,
    in_time_order,
    stamps_are_ends,
)
from analysis.readers.jtl.labels import RequestKind
from analysis.readers.jtl.samples import read_samples
from analysis.readers.jtl.urls import Numbering, in_playing_order, numbering_between, videos_of, without_query
from analysis.readers.jtl.xml_rows import XmlRows
from optimizer.inputs.errors import InputError
from optimizer.inputs.rows import Rows


def new_thread(samples: pd.DataFrame) -> np.ndarray:
    """Which requests are the first of their thread."""
    return np.diff(samples["thread"].cat.codes.to_numpy(), prepend=-1) != 0


def opens_view(path: Path, samples: pd.DataFrame, warnings: list[str]) -> np.ndarray:
    """A view starts at a master playlist, or at another playlist unless the segments go on across it."""
    kind, first = samples["kind"].to_numpy(), new_thread(samples)
    master, playlist = kind == RequestKind.MASTER, kind == RequestKind.PLAYLIST
    has_masters = bool(master.any())
    if not (has_masters or playlist.any()):
        raise InputError(
            f"{path} has no playlist requests, so nothing shows when a view began. "
            "Keep the master playlist's rows, and put the word master in that sampler's name."
        )
    leads_on = master | (playlist & (samples["ok"].to_numpy() | has_masters))
    unled = playlist & ~(np.roll(leads_on, 1) & ~first)
    if not unled.any():
        return master

    runs = _runs(samples, master | unled | first)
    opens = master | unled
    if has_masters:
        # At the head of a thread, a playlist that elsewhere follows a master has lost its own.
        led = without_query(samples["url"][playlist & ~unled])
        lost = runs["first_of_thread"] & (runs["playlist"].isna() | runs["playlist"].isin(led))
        opens[runs.index[lost & unled[runs.index]]] = False
    else:
        warnings.append(
            "No label says master playlist, so a view starts at each playlist that follows segments."
        )
    later = unled[runs.index] & ~runs["first_of_thread"]
    opens[runs.index[later & _goes_on(runs, later, has_masters, warnings)]] = False
    return np.asarray(opens)


def _runs(samples: pd.DataFrame, starts: np.ndarray) -> pd.DataFrame:
    """Each stretch of playlists and then segments, indexed by the position of its first request."""
    run, kind = np.flatnonzero(starts)[np.cumsum(starts) - 1], samples["kind"].to_numpy()
    url = samples["url"].set_axis(run)
    playlists, segments = url[kind <= RequestKind.PLAYLIST], url[kind == RequestKind.SEGMENT]
    runs = pd.DataFrame({"first_of_thread": new_thread(samples)[starts]}, np.flatnonzero(starts))
    runs["playlist"] = without_query(playlists[~playlists.index.duplicated(keep="last")])
    runs["segment"] = segments[~segments.index.duplicated()].astype(object)
    runs["last"] = segments[~segments.index.duplicated(keep="last")].astype(object)
    runs["segments"] = segments.index.value_counts().reindex(runs.index, fill_value=0)
    return runs.join(_numbers(runs))


def _numbers(runs: pd.DataFrame) -> pd.DataFrame:
    """The number of each run's first and last segment, and its step. A run of one borrows its numbering."""
    first, last, counts = (runs[name].tolist() for name in ("segment", "last", "segments"))
    is_reloaded = (runs["playlist"] == runs["playlist"].shift(-1)) & ~runs["first_of_thread"].shift(
        -1, fill_value=True
    )
    found = [
        numbering_between(first[at], first[at + 1], 1)
        if count == 1 and again
        else numbering_between(first[at], last[at], count - 1)
        for at, (count, again) in enumerate(zip(counts, is_reloaded.tolist(), strict=True))
    ]
    usual = next(filter(None, found), None if max(counts) > 1 else Numbering(-1, 1))
    rows = []
    for own, *urls, count in zip(found, first, last, counts, strict=True):
        usual = own or usual
        numbering = own if count > 1 else usual
        rows.append((*map(numbering.number, urls), numbering.step) if numbering else (np.nan,) * 3)
    return pd.DataFrame(rows, runs.index, ["number", "last_number", "step"])


def _goes_on(runs: pd.DataFrame, later: pd.Series, has_masters: bool, warnings: list[str]) -> pd.Series:
    """Whether each run belongs to the view before it: its playlist was reloaded, or its quality switched."""
    before = runs.shift()
    same_playlist = runs["playlist"] == before["playlist"]
    numbered = runs["number"].notna() & before["last_number"].notna()
    is_other = without_query(runs["segment"]) != without_query(before["segment"])
    moved_on = (runs["number"] > before["number"]).where(numbered, is_other)
    reloaded = later & same_playlist & runs["segment"].notna() & moved_on.astype(bool)
    # A name may hold a time, whose steps differ a little.
    switched = ~same_playlist & ((runs["number"] - before["last_number"]) / before["step"]).between(0.3, 1.7)
    unnumbered = later & ~same_playlist & ~numbered & runs["segment"].notna() & before["segment"].notna()
    last_reload = same_playlist & (runs["segments"] == 0) & reloaded.shift(fill_value=False)
    unknown = later & runs["playlist"].isna()
    if reloaded.any():
        warnings.append(
            "Playlists are fetched again during views, as for a live stream. If it was live, the stalls "
            "include waits for segments that were not yet published, and views may differ in length."
        )
    if unknown.any():
        warnings.append(
            f"{unknown.sum()} playlists follow segments with no master playlist between, and are taken to "
            f"{'belong to the same' if has_masters else 'start a new'} view. Only URLs can tell that from "
            f"{'a new view' if has_masters else 'a live stream or a change of quality'}: "
            "run JMeter with -Jjmeter.save.saveservice.url=true."
        )
    if unnumbered.any():
        warnings.append(
            f"{unnumbered.sum()} playlists follow segments whose names have no number that counts up, and "
            f"are taken for {'a change of quality' if has_masters else 'the start of a new view'}."
        )
    return reloaded | switched | last_reload | ((unknown | unnumbered) & has_masters)


_NO_START = "its first request is not in the file"
_NO_SEGMENT = "no segment arrived"
_MOST_BROKEN = 0.2  # a column that breaks up more of the views than this names something else than viewers


def read_jtl(
    path: Path,
    rows_with: Callable[[Sequence[str]], Rows | XmlRows],
    others: list[str],
    timestamps: str | None,
) -> Downloads:
    """The file's views. `rows_with` reads it with more columns, of the `others` that may name a viewer."""
    rows = rows_with(())
    try:
        return _views(path, read_samples(path, rows), rows.ends_mid_row, timestamps, bool(others))
    except Overlap:
        if not others:
            raise
        rows = rows_with(others)
        return _told_apart(path, read_samples(path, rows, others), rows.ends_mid_row, others, timestamps)


def _told_apart(
    path: Path, read: tuple[pd.DataFrame, bool], broke_off: bool, others: list[str], timestamps: str | None
) -> Downloads:
    """Where viewers share a thread's name, find the columns by which each starts with its own playlist."""
    samples, dated = read
    for names in [*([name] for name in others), others]:
        thread = samples["thread"].astype(str)
        for name in names:
            thread += " " + samples[f"file.{name}"].astype(object).fillna("")
        apart = samples.assign(thread=thread.str.strip().astype("category"))
        with suppress(InputError):
            downloads = _views(path, (apart, dated), broke_off, timestamps, strict=True)
            if downloads.views["failure"].isin([_NO_START, _NO_SEGMENT]).mean() <= _MOST_BROKEN:
                return downloads
    return _views(path, read, broke_off, timestamps, strict=False)


def _views(
    path: Path, read: tuple[pd.DataFrame, bool], broke_off: bool, timestamps: str | None, strict: bool
) -> Downloads:
    samples, dated = read
    warnings = ["The file breaks off, as when JMeter is killed."] if broke_off else []
    _check_segments(path, samples)
    check_precision(samples)
    samples = samples.iloc[np.argsort(samples["thread"].cat.codes.to_numpy(), kind="stable")]
    if dated:
        check_local_time(path, samples)
    samples = in_time_order(samples)
    if stamps_are_ends(path, samples, timestamps, warnings, strict):
        samples["stamp"] -= samples["elapsed"]
    samples = _as_asked_for(samples[samples["kind"] != RequestKind.SIDE])
    opens = opens_view(path, samples, warnings)
    return _downloads(samples, opens, broke_off, warnings)


def _as_asked_for(samples: pd.DataFrame) -> pd.DataFrame:
    """Segments that are fetched in parallel are logged as they end, which is not the order of play."""
    thread, began = samples["thread"].cat.codes.to_numpy(), samples["stamp"].to_numpy()
    if not are_parallel(began, samples["elapsed"].to_numpy()[:-1], ~new_thread(samples)[1:]):
        return samples
    samples = samples.iloc[np.lexsort((began, thread))]
    is_segment, urls = samples["kind"].eq(RequestKind.SEGMENT).to_numpy(), samples["url"].to_numpy(object)
    starts = np.flatnonzero(~(is_segment & np.roll(is_segment, 1)) | new_thread(samples))
    stretches = np.split(np.arange(len(samples)), starts[1:])
    return samples.iloc[np.concatenate([rows[in_playing_order(urls[rows])] for rows in stretches])]


def _check_segments(path: Path, samples: pd.DataFrame) -> None:
    if samples["ok"].all() and not samples["kind"].eq(RequestKind.SEGMENT).any():
        raise InputError(
            f"{path} has playlists but no video segments. Put the word segment in that sampler's name, "
            "or run JMeter with -Jjmeter.save.saveservice.url=true."
        )


def _downloads(samples: pd.DataFrame, opens: np.ndarray, broke_off: bool, warnings: list[str]) -> Downloads:
    starts = opens | new_thread(samples)
    view, first = np.cumsum(starts) - 1, np.flatnonzero(starts)
    began = samples["stamp"].to_numpy()
    ended = began + samples["elapsed"].to_numpy()
    arrived = (samples["kind"].eq(RequestKind.SEGMENT) & samples["ok"]).to_numpy()
    counts = np.bincount(view[arrived], minlength=len(first))

    heads = samples.iloc[first].reset_index(drop=True)
    views = pd.DataFrame(
        {
            "name": _names(heads),
            "video": videos_of(heads["url"].where(heads["kind"] <= RequestKind.PLAYLIST), heads["thread"]),
            "segments": counts,
        }
    )
    views["start_s"] = (began[first] - began.min()) / 1000
    views["failure"] = _failed_requests(samples, view).reindex(views.index, fill_value="")
    views["maybe_running"] = broke_off and _still_running(samples, ended, starts)

    by_arrival = views.sort_values(["start_s", "name"]).index.to_numpy()
    segments = pd.DataFrame(
        {
            "view": np.argsort(by_arrival)[view[arrived]],
            "segment": np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts),
            "done_s": (ended - began[first][view])[arrived] / 1000,
        }
    )
    downloads = Downloads(
        views.iloc[by_arrival].reset_index(drop=True), segments, warnings, videos_are_urls=True
    )
    downloads.fail(pd.Series(~opens[first][by_arrival]), _NO_START)
    downloads.fail(downloads.views["segments"] == 0, _NO_SEGMENT)
    return downloads


def _names(heads: pd.DataFrame) -> pd.Series:
    """The plan's own names for the views where they are all different, and otherwise thread and turn."""
    if heads["view"].notna().all() and heads["view"].is_unique:
        return heads["view"].astype(str)
    turn = heads.groupby("thread", observed=True).cumcount() + 1
    return heads["thread"].astype(str) + " #" + turn.astype(str)


def _failed_requests(samples: pd.DataFrame, view: np.ndarray) -> pd.Series:
    failed = ~samples["ok"].to_numpy()
    first = samples[failed].set_axis(view[failed]).pipe(lambda rows: rows[~rows.index.duplicated()])
    reasons = [
        f"a {'segment' if kind == RequestKind.SEGMENT else 'playlist'} failed"
        + ("" if pd.isna(code) else f" ({code})")
        for kind, code in zip(first["kind"], first["code"], strict=True)
    ]
    return pd.Series(reasons, first.index, dtype=object)


def _still_running(samples: pd.DataFrame, ended: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """For each view, whether its next request could have been under way when the file broke off."""
    last = np.roll(starts, -1)
    longest_wait = np.diff(ended)[~starts[1:]].max(initial=0)
    return (np.roll(new_thread(samples), -1) & (ended >= ended.max() - 2 * longest_wait))[last]
