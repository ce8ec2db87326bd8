"""Which of a JTL's requests start a view. They are grouped by thread, in order of time."""

from pathlib import Path

import numpy as np
import pandas as pd

from analysis.readers.jtl.labels import Kind
from optimizer.inputs.errors import InputError

_NUMBER_IN_NAME = r"(\d{1,15})[^\d/]*\.\w+$"


def new_thread(samples: pd.DataFrame) -> np.ndarray:
    """Which requests are the first of their thread."""
    return np.diff(samples["thread"].cat.codes.to_numpy(), prepend=-1) != 0


def opens_view(path: Path, samples: pd.DataFrame, warnings: list[str]) -> np.ndarray:
    """A view starts at a master playlist, or at another playlist unless the segments go on across it."""
    kind, first = samples["kind"].to_numpy(), new_thread(samples)
    master, playlist = kind == Kind.MASTER, kind == Kind.PLAYLIST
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
        led = _without_query(samples["url"][playlist & ~unled])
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
    playlists, segments = url[kind <= Kind.PLAYLIST], url[kind == Kind.SEGMENT]
    runs = pd.DataFrame({"first_of_thread": new_thread(samples)[starts]}, np.flatnonzero(starts))
    runs["playlist"] = _without_query(playlists[~playlists.index.duplicated(keep="last")])
    runs["segment"] = _without_query(segments[~segments.index.duplicated()])
    runs["segments"] = segments.index.value_counts().reindex(runs.index, fill_value=0)
    runs["number"] = runs["segment"].astype(object).fillna("").str.extract(_NUMBER_IN_NAME)[0].astype(float)
    return runs


def _goes_on(runs: pd.DataFrame, later: pd.Series, has_masters: bool, warnings: list[str]) -> pd.Series:
    """Whether each run belongs to the view before it: its playlist was reloaded, or its quality switched."""
    before = runs.shift()
    same_playlist = runs["playlist"] == before["playlist"]
    numbered = runs["number"].notna() & before["number"].notna()
    moved_on = (runs["number"] > before["number"]).where(numbered, runs["segment"] != before["segment"])
    reloaded = later & same_playlist & runs["segment"].notna() & moved_on.astype(bool)
    switched = ~same_playlist & (runs["number"] == before["number"] + before["segments"])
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
    return reloaded | switched | last_reload | (unknown & has_masters)


def _without_query(url: pd.Series) -> pd.Series:
    text = url.astype(object)
    return text.where(text != "null").replace(r"\?.*", "", regex=True)
