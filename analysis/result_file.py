"""Stalls from one result file: a JTL, or a player's segment CSV."""

from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from analysis.readers.downloads import Downloads
from analysis.readers.formats import read_downloads
from analysis.runs.folder import read_points, read_run, read_table
from analysis.statistics.experience import view_experience
from analysis.statistics.stalls import play_times, view_stalls
from analysis.statistics.summary import played_views, summarise
from optimizer.inputs.errors import InputError

_EXPERIENCE = {
    "mean_rebuffer_s": "rebuffer_s",
    "mean_bitrate_mbps": "bitrate_mbps",
    "mean_switches": "switches",
    "qoe": "qoe",
}


@dataclass(frozen=True)
class Options:
    """What a result file does not record. Each is the `analyze` flag of the same name."""

    segment_s: float | None = None
    startup_s: float | None = None
    startup_segments: int | None = None
    timestamps: str | None = None
    speedup: float | None = None
    min_segments: int | None = None

    def __post_init__(self) -> None:
        for name in ("segment_s", "startup_s", "startup_segments", "speedup", "min_segments"):
            value, may_be_zero = getattr(self, name), name == "startup_s"
            if value is not None and not (0 < value < 1e9 or (may_be_zero and value == 0)):
                least = "0 or more" if may_be_zero else "above 0"
                raise InputError(f"--{name.replace('_', '-')} is {value}. Give a number {least}, under 1e9.")
        if self.startup_s is not None and self.startup_segments is not None:
            raise InputError("Give --startup-s or --startup-segments, not both.")
        if self.timestamps not in (None, "start", "end"):
            raise InputError(f"--timestamps is {self.timestamps!r}. Give start or end.")

    def with_startup(self, startup_s: float | None) -> "Options":
        """These options, with this start-up allowance if they have none."""
        given = self.startup_s is not None or self.startup_segments is not None
        return self if given else replace(self, startup_s=startup_s)


@dataclass(frozen=True)
class Analysed:
    """A result file's views and segments."""

    views: pd.DataFrame
    segments: pd.DataFrame
    options: Options  # with the defaults filled in
    warnings: list[str]

    def summary(self) -> dict[str, Any]:
        """The figures that `analyze` prints. Those of quality are there only if the file has bitrates."""
        figures = summarise(self.views)
        for name in ("replay_s", "replay_bitrate_mbps", *_EXPERIENCE):
            figures.pop(name, None)
        if "qoe" in self.views:
            played = played_views(self.views)
            for name, column in _EXPERIENCE.items():
                figures[name] = float(played[column].mean()) if len(played) else None
        return {
            "msd_s": figures.pop("measured_s"),
            **figures,
            "startup_s": self.options.startup_s,
            "startup_segments": self.options.startup_segments,
            "failures": dict(Counter(self.views["failure"][self.views["failed"]])),
            "warnings": self.warnings,
        }


def analyse_file(path: Path, options: Options, usual_segment_s: float | None = None) -> Analysed:
    """`usual_segment_s` serves when neither the options nor the file give the segments' durations."""
    downloads = read_downloads(path, options.timestamps, with_durations=options.segment_s is None)
    if (path.parent / "point.json").exists() and (path.match("client-*.jtl") or path.name == "segments.csv"):
        options = _as_in_point(path, downloads, options)
    downloads.fail_cut_views(options.min_segments)

    segments = downloads.segments.assign(done_s=downloads.segments["done_s"] * (options.speedup or 1))
    if options.segment_s is not None or "duration_s" not in segments:
        if (segment_s := options.segment_s or usual_segment_s) is None:
            raise InputError(f"{path} does not say how long a segment plays. Give it, as in --segment-s 2.")
        segments["duration_s"] = float(segment_s)
    options = options.with_startup(float(segments["duration_s"].median()) if len(segments) else 0.0)

    if downloads.refetched is not None and len(downloads.refetched):
        segments["bitrate_mbps"] = _bitrates_played(segments, downloads.refetched, options)

    per_view = view_experience if "bitrate_mbps" in segments else view_stalls
    stalls = per_view(segments, options.startup_s or 0.0, options.startup_segments)
    views = downloads.views.assign(failed=downloads.views["failure"] != "")
    views = views.join(stalls.reindex(views.index[~views["failed"]]))
    if "start_s" in views:
        views["start_s"] *= options.speedup or 1
    # The interval depends on the order of arrival, so names must have no say in it, even among ties.
    keys = [views["stall_s"], views["start_s"]] if "start_s" in views else [views.pop("first_row")]
    views["arrival"] = np.argsort(np.lexsort(keys))
    segments["view"] = pd.Categorical(views["name"]).take(views.index.get_indexer(pd.Index(segments["view"])))
    views = views.drop(columns="maybe_running").rename(columns={"name": "view"})
    return Analysed(
        views.reset_index(drop=True), segments.reset_index(drop=True), options, downloads.warnings
    )


def _bitrates_played(segments: pd.DataFrame, refetched: pd.DataFrame, options: Options) -> pd.Series:
    """A better copy of a segment counts if it was in before the segment began to play."""
    own = segments[segments["view"].isin(refetched["view"])].sort_values(["view", "segment"])
    began_s = view_stalls(own, options.startup_s or 0.0, options.startup_segments)["startup_delay_s"]
    plays_s = [
        play_times(rows["done_s"].to_numpy(), rows["duration_s"].to_numpy(), start_s)
        for (_, rows), start_s in zip(own.groupby("view"), began_s, strict=True)
    ]
    copies = own[["view", "segment"]].assign(row=own.index, plays_s=np.concatenate(plays_s)).merge(refetched)
    in_time = copies[copies["done_s"] * (options.speedup or 1) <= copies["plays_s"]]
    return (
        in_time.groupby("row")["bitrate_mbps"].max().reindex(segments.index).fillna(segments["bitrate_mbps"])
    )


def _as_in_point(path: Path, downloads: Downloads, options: Options) -> Options:
    """Read a point's own file as its run did: the measured views only, in playback seconds."""
    point, run = read_points(path.parent)[0], read_run(path.parent)
    known = read_table(point, "views").astype({"view": str}).set_index("view")
    views = downloads.views[downloads.views["name"].isin(known.index)]
    if views.empty:
        raise InputError(
            f"{path} has none of the views in the views.csv beside it. Move it out of that folder."
        )
    downloads.views = views.assign(video=views["name"].map(known["video"]))
    downloads.fail(views["name"].map(known["failed"]), "failed in the run")
    segments = downloads.segments[downloads.segments["view"].isin(views.index)]
    if path.suffix == ".jtl":
        durations = read_table(point, "segments").astype({"view": str}).set_index(["view", "segment"])
        wanted = pd.MultiIndex.from_arrays([segments["view"].map(views["name"]), segments["segment"]])
        segments = segments.assign(duration_s=durations["duration_s"].reindex(wanted).to_numpy())
        options = replace(options, speedup=options.speedup or point.get("speedup"))
    if point["groups"]:  # a player may leave early, and the run has said which views failed
        segments = segments.dropna(subset=segments.columns.intersection(["duration_s"]))
        options = replace(options, min_segments=options.min_segments or 1)
    downloads.segments = segments
    return options.with_startup(run.get("startup_s"))
