"""From the clients' result files to a table of views and one of segments, in playback seconds.

Every time here is a difference on one client host's clock.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from analysis.readers.formats import read_requests
from analysis.readers.jtl.labels import Kind
from analysis.statistics.stalls import view_stalls
from optimizer.inputs.errors import InputError
from optimizer.model.system import System
from optimizer.schedule import Schedule
from testbed.errors import Failure
from testbed.experiment.point.clients import Played

_QUALITY_IN_URL = r"/views/\d+-(\d+)-"


@dataclass(frozen=True)
class Measurement:
    views: pd.DataFrame  # every scheduled view, warm-up too, indexed by its number
    segments: pd.DataFrame
    request_gap_p95_s: float  # from the end of one request to the start of the next
    client_delay_s: float = 0.0


def measure(played: list[Played], schedule: Schedule, system: System, speedup: float) -> Measurement:
    rows = pd.concat([_read(host, speedup) for host in played]).sort_values("view", kind="stable")
    by_view = rows.groupby("view")
    began_s = by_view["began_s"].first()
    gaps_s = (rows["began_s"] - by_view["ended_s"].shift()).dropna()
    segments = _segments(rows, began_s, schedule, system)
    playlists = rows[rows["kind"] == Kind.PLAYLIST].groupby("view")["url"].first()

    views = pd.DataFrame({"video": schedule.video, "edge": schedule.edge, "start_s": schedule.start_s})
    views = views.rename_axis("view")
    views["quality"] = pd.to_numeric(playlists.astype(str).str.extract(_QUALITY_IN_URL)[0]).astype("Int64")
    views["bitrate_mbps"] = views["quality"].map(dict(enumerate(system.bitrates_mbps))).astype(float)
    views["late_s"] = began_s - views["start_s"]
    views["failure"] = _failures(rows, segments, schedule, system)
    views["failed"] = views["failure"] != ""
    whole = segments[~views["failed"].to_numpy()[segments["view"]]]
    views = views.join(view_stalls(whole, system.startup_s))
    gap_s = float(gaps_s.quantile(0.95)) if len(gaps_s) else 0.0
    return Measurement(views, segments, gap_s, _client_delay_s(rows))


def _client_delay_s(rows: pd.DataFrame) -> float:
    """What the way between a client and its edge adds to each segment's time: connecting, and a round trip.

    A view's first request takes just that, since the edge answers it without a cache. So the figure owes
    nothing to the stalls. A mean, as the times are whole milliseconds, but with the slowest few capped.
    """
    first = rows[(rows["kind"] == Kind.MASTER) & rows["ok"]]
    times_s = first["ended_s"] - first["began_s"]
    return float(times_s.clip(upper=float(times_s.quantile(0.95))).mean()) if len(first) else 0.0


def _read(host: Played, speedup: float) -> pd.DataFrame:
    try:
        rows = read_requests(host.results)
    except InputError as error:
        raise Failure(f"the client's results can't be used: {error} See point/jmeter.log there.") from None
    rows["began_s"] = (rows["stamp"] / 1000 - host.epoch_s) * speedup
    rows["ended_s"] = rows["began_s"] + rows["elapsed"] / 1000 * speedup
    return rows


def _segments(rows: pd.DataFrame, began_s: pd.Series, schedule: Schedule, system: System) -> pd.DataFrame:
    got = rows[(rows["kind"] == Kind.SEGMENT) & rows["ok"]]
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


def _failures(rows: pd.DataFrame, segments: pd.DataFrame, schedule: Schedule, system: System) -> pd.Series:
    """Why each view failed, or an empty text. JMeter exits happily with views missing, so all are checked."""
    received = np.bincount(segments["view"], minlength=len(schedule.video))
    cut_short = np.where(received < system.lengths[schedule.video], "the view was cut short", "")
    started = np.isin(np.arange(len(received)), rows["view"])
    reasons = pd.Series(np.where(started, cut_short, "the client never started the view"))
    errors = rows[~rows["ok"]].groupby("view").first()
    reasons[errors.index] = errors["message"].fillna("HTTP " + errors["code"])
    return reasons
