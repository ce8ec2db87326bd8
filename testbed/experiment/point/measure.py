"""From the clients' records to a table of views and one of segments, in playback seconds.

Every time here is a difference on one client host's clock.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from analysis.statistics.experience import view_experience
from optimizer.model.system import System
from optimizer.schedule import Schedule
from testbed.experiment.point.clients import Played
from testbed.experiment.point.players import Players
from testbed.hosts.client.records import MASTER, SEGMENT

_RECORD_TYPES: dict[Any, Any] = {
    **dict.fromkeys(("view", "status", "bytes"), np.int64),
    **dict.fromkeys(("began_s", "first_byte_s", "ended_s"), float),
    **dict.fromkeys(("quality", "segment"), "Int64"),
    **dict.fromkeys(("kind", "error", "track"), object),
}


@dataclass(frozen=True)
class Measurement:
    views: pd.DataFrame  # every scheduled view, warm-up too, indexed by its number
    segments: pd.DataFrame
    request_gap_p95_s: float  # between one request and the next, beyond what a player meant to wait
    client_delay_s: float = 0.0
    unexplained_choices: int | None = None  # that the players' logs do not bear out; None with no players


def read_records(paths: Iterable[Path]) -> pd.DataFrame:
    """Files of `RequestRecord`s as one table, by view. Each view's requests stay in their order."""
    blank = {name: [""] for name in ("first_byte_s", "quality", "segment")}
    tables = [
        pd.read_csv(path, dtype=_RECORD_TYPES, keep_default_na=False, na_values=blank) for path in paths
    ]
    return pd.concat(tables).sort_values("view", kind="stable", ignore_index=True)


def measure(
    played: list[Played],
    schedule: Schedule,
    system: System,
    qualities: pd.Series,
    players: Players | None = None,
) -> Measurement:
    """`qualities` has, by view, the one that the target gave to each viewer who did not choose."""
    rows = read_records(host.records for host in played)
    by_view = rows.groupby("view")
    began_s = by_view["began_s"].first()
    gaps_s = (rows["began_s"] - by_view["ended_s"].shift()).dropna()
    segments = _segments(rows, began_s, schedule, system)

    views = pd.DataFrame({"video": schedule.video, "edge": schedule.edge, "start_s": schedule.start_s})
    views = views.rename_axis("view")
    views["quality"] = qualities.astype("Int64")
    views["bitrate_mbps"] = views["quality"].map(dict(enumerate(system.bitrates_mbps))).astype(float)
    views["late_s"] = began_s - views["start_s"]
    is_whole = np.bincount(segments["view"], minlength=len(views)) >= system.lengths[schedule.video]
    unexplained = None
    if players:
        log = players.read_logs(host.players_log for host in played)
        is_whole[log.loc[log["is_last"], "view"]] = True
        gaps_s = gaps_s[~players.is_player[rows.loc[gaps_s.index, "view"]]]
        gaps_s = pd.Series(np.append(gaps_s, log["late_s"].to_numpy(float)))
        segments = _as_played(segments, views["quality"], log, system)
        views, unexplained = views.drop(columns="bitrate_mbps"), int((~log["as_logged"]).sum())
    views["failure"] = _failures(rows, is_whole)
    views["failed"] = views["failure"] != ""
    whole = segments[~views["failed"].to_numpy()[segments["view"]]]
    if not players:
        whole = whole.assign(bitrate_mbps=whole["view"].map(views["bitrate_mbps"]))
    views = views.join(view_experience(whole, system.startup_s).drop(columns=views.columns, errors="ignore"))
    gap_s = float(gaps_s.quantile(0.95)) if len(gaps_s) else 0.0
    return Measurement(views, segments, gap_s, _client_delay_s(rows), unexplained)


def _as_played(segments: pd.DataFrame, quality: pd.Series, log: pd.DataFrame, system: System) -> pd.DataFrame:
    """The segments that viewers stayed for, each with its quality. A player's own times are the finer."""
    keys, logged = ["view", "segment"], ["quality", "done_s", "asked_s", "buffer_s", "link_mbps", "watched"]
    both = segments.merge(log[keys + logged], "left", keys, suffixes=("_by_request", ""))
    both["done_s"] = both["done_s"].fillna(both.pop("done_s_by_request"))
    both["quality"] = both["quality"].fillna(both["view"].map(quality).astype(float)).astype(int)
    both["bitrate_mbps"] = system.bitrates_mbps[both["quality"]]
    return both[both.pop("watched").ne(False)]


def _client_delay_s(rows: pd.DataFrame) -> float:
    """What the way between a client and its edge adds to each segment's time: connecting, and a round trip.

    A view's first request takes just that, since the edge answers it without a cache. So the figure owes
    nothing to the stalls. A mean, as JMeter's times are whole milliseconds, with the slowest few capped.
    """
    first = rows[(rows["kind"] == MASTER) & (rows["error"] == "")]
    times_s = first["ended_s"] - first["began_s"]
    return float(times_s.clip(upper=float(times_s.quantile(0.95))).mean()) if len(first) else 0.0


def _segments(rows: pd.DataFrame, began_s: pd.Series, schedule: Schedule, system: System) -> pd.DataFrame:
    got = rows[(rows["kind"] == SEGMENT) & (rows["track"] == "video") & (rows["error"] == "")]
    view, number = got["view"].to_numpy(), got.groupby("view").cumcount().to_numpy()
    durations_s = np.concatenate([system.media_of(video).durations_s for video in range(system.videos)])
    first_segments = np.cumsum(system.lengths) - system.lengths
    return pd.DataFrame(
        {
            "view": view,
            "video": schedule.video[view],
            "segment": number,
            "done_s": got["ended_s"].to_numpy() - began_s.loc[view].to_numpy(),
            "duration_s": durations_s[first_segments[schedule.video[view]] + number],
            "bytes": got["bytes"].to_numpy(dtype=np.int64),
        }
    )


def _failures(rows: pd.DataFrame, is_whole: np.ndarray) -> pd.Series:
    """Why each view failed, or an empty text. JMeter exits happily with views missing, so all are checked."""
    cut_short = np.where(is_whole, "", "the view was cut short")
    started = np.isin(np.arange(len(is_whole)), rows["view"])
    reasons = pd.Series(np.where(started, cut_short, "the client never started the view"))
    errors = rows[rows["error"] != ""].groupby("view")["error"].first()
    reasons[errors.index] = errors
    return reasons
