"""A JTL's requests to views. A view starts at a master playlist and runs to the next on its thread."""

from pathlib import Path

import numpy as np
import pandas as pd

from analysis.readers.downloads import Downloads
from analysis.readers.jtl.clock import check_local_time, check_precision, stamps_are_ends
from analysis.readers.jtl.labels import Kind
from analysis.readers.jtl.samples import read_samples
from analysis.readers.jtl.xml_rows import XmlRows
from optimizer.inputs.delimited import Rows
from optimizer.inputs.errors import InputError


def read_jtl(path: Path, rows: Rows | XmlRows, timestamps: str | None) -> Downloads:
    samples, dated = read_samples(path, rows)
    warnings = ["The file breaks off, as when JMeter is killed."] if rows.ends_mid_row else []
    _check_segments(path, samples)
    check_precision(samples)
    samples = samples.iloc[np.argsort(samples["thread"].cat.codes.to_numpy(), kind="stable")]
    if dated:
        check_local_time(path, samples)
    samples = _in_time_order(samples)
    if stamps_are_ends(path, samples, timestamps, warnings):
        samples["stamp"] -= samples["elapsed"]
    samples = samples[samples["kind"] != Kind.SIDE]
    opens = _opens_view(path, samples, warnings)
    return _downloads(samples, opens, rows.ends_mid_row, warnings)


def _in_time_order(samples: pd.DataFrame) -> pd.DataFrame:
    """A spreadsheet may have sorted the rows by anything. A failed row with no time stays where it stood."""
    thread = samples["thread"].cat.codes.to_numpy()
    stamp = samples["stamp"].groupby(thread).ffill().fillna(samples["stamp"].min()).fillna(0)
    samples = samples.assign(stamp=stamp, elapsed=samples["elapsed"].fillna(0))
    if np.any((np.diff(stamp) < 0) & (np.diff(thread) == 0)):
        return samples.iloc[np.lexsort((stamp, thread))]
    return samples


def _check_segments(path: Path, samples: pd.DataFrame) -> None:
    if samples["ok"].all() and not samples["kind"].eq(Kind.SEGMENT).any():
        raise InputError(
            f"{path} has playlists but no video segments. Put the word segment in that sampler's name, "
            "or run JMeter with -Jjmeter.save.saveservice.url=true."
        )


def _opens_view(path: Path, samples: pd.DataFrame, warnings: list[str]) -> np.ndarray:
    kind = samples["kind"].to_numpy()
    if (kind == Kind.MASTER).any():
        return kind == Kind.MASTER
    playlist = kind == Kind.PLAYLIST
    if not playlist.any():
        raise InputError(
            f"{path} has no playlist requests, so nothing shows when a view began. "
            "Keep the master playlist's rows, and put the word master in that sampler's name."
        )
    warnings.append("No label says master playlist, so a view starts at each playlist that follows segments.")
    follows_playlist = np.roll(playlist & samples["ok"].to_numpy(), 1) & ~_new_thread(samples)
    return playlist & ~follows_playlist


def _new_thread(samples: pd.DataFrame) -> np.ndarray:
    return np.diff(samples["thread"].cat.codes.to_numpy(), prepend=-1) != 0


def _downloads(samples: pd.DataFrame, opens: np.ndarray, broke_off: bool, warnings: list[str]) -> Downloads:
    starts = opens | _new_thread(samples)
    view, first = np.cumsum(starts) - 1, np.flatnonzero(starts)
    began = samples["stamp"].to_numpy()
    ended = began + samples["elapsed"].to_numpy()
    arrived = (samples["kind"].eq(Kind.SEGMENT) & samples["ok"]).to_numpy()
    counts = np.bincount(view[arrived], minlength=len(first))

    heads = samples.iloc[first].reset_index(drop=True)
    views = pd.DataFrame({"name": _names(heads), "video": _videos(heads["url"]), "segments": counts})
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
    downloads = Downloads(views.iloc[by_arrival].reset_index(drop=True), segments, warnings)
    downloads.fail(pd.Series(~opens[first][by_arrival]), "its first request is not in the file")
    downloads.fail(downloads.views["segments"] == 0, "no segment arrived")
    return downloads


def _names(heads: pd.DataFrame) -> pd.Series:
    """The plan's own names for the views where they are all different, and otherwise thread and turn."""
    if heads["view"].notna().all() and heads["view"].is_unique:
        return heads["view"].astype(str)
    turn = heads.groupby("thread", observed=True).cumcount() + 1
    return heads["thread"].astype(str) + " #" + turn.astype(str)


def _videos(url: pd.Series) -> pd.Series:
    """The first playlist's URL, without its query if that is one view's alone, as a token would be."""
    url = url.astype(object).where(url != "null")
    return url.where(url.duplicated(keep=False), url.replace(r"\?.*", "", regex=True))


def _failed_requests(samples: pd.DataFrame, view: np.ndarray) -> pd.Series:
    failed = ~samples["ok"].to_numpy()
    first = samples[failed].set_axis(view[failed]).pipe(lambda rows: rows[~rows.index.duplicated()])
    reasons = [
        f"a {'segment' if kind == Kind.SEGMENT else 'playlist'} failed"
        + ("" if pd.isna(code) else f" ({code})")
        for kind, code in zip(first["kind"], first["code"], strict=True)
    ]
    return pd.Series(reasons, first.index, dtype=object)


def _still_running(samples: pd.DataFrame, ended: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """For each view, whether its next request could have been under way when the file broke off."""
    last = np.roll(starts, -1)
    longest_wait = np.diff(ended)[~starts[1:]].max(initial=0)
    return (np.roll(_new_thread(samples), -1) & (ended >= ended.max() - 2 * longest_wait))[last]
