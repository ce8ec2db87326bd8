"""What every reader gives: views, and when each of their segments arrived."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import pandas as pd


@dataclass
class Downloads:
    """Views are numbered by their position, which is their order of arrival where the file tells it.

    `views` has `name`, `video` (NaN where unknown), `segments`, `failure` (empty unless the file shows one)
    and `maybe_running` (the file broke off, perhaps during this view). It has `start_s` or, where the file
    gives no start, `first_row`.
    `segments` has `view`, `segment` (from 0) and `done_s`, and may have `duration_s` and `bitrate_mbps`.
    `refetched` has `view`, `segment`, `done_s` and `bitrate_mbps`, of better copies that came later.
    """

    views: pd.DataFrame
    segments: pd.DataFrame
    warnings: list[str] = field(default_factory=list)
    refetched: pd.DataFrame | None = None
    videos_are_urls: bool = False  # then a token in one can pass for a video's name

    def fail(self, which: pd.Series, reason: str) -> None:
        """Give these views a reason to have failed, unless they have one."""
        self.views.loc[which & (self.views["failure"] == ""), "failure"] = reason

    def fail_cut_views(self, whole: int | None) -> None:
        """Fail the views with fewer than `whole` segments or, without that, fewer than the file suggests."""
        views = self.views
        if whole is not None:
            self.fail(views["segments"] < whole, "cut short")
            return
        finished = views["segments"].where(~views["maybe_running"] & (views["failure"] == ""))
        longest = views["segments"].groupby(views["video"]).transform("max")
        seen_whole = finished.groupby(views["video"], dropna=False).transform("count") > 0
        cut = (views["segments"] < longest) | (views["maybe_running"] & ~seen_whole)
        cut |= self._cut_among_unknown(views["segments"][views["video"].isna() & (views["failure"] == "")])
        if (
            self.videos_are_urls
            and len(views) > 2
            and views["video"].nunique() == len(views)
            and finished.nunique() > 1
        ):
            self.warnings.append(
                f"Views of {finished.min():g} to {finished.max():g} segments were taken as whole, as each "
                "seems to be of another video. If the shorter ones were cut short, give --min-segments."
            )
        if count := (cut & (views["failure"] == "")).sum():
            self.warnings.append(
                f"{count} of {len(views)} views seem cut short, and count as failed. "
                "If they are whole, give the fewest segments that a whole view has with --min-segments."
            )
        self.fail(cut, "cut short")

    def _cut_among_unknown(self, lengths: pd.Series) -> pd.Series:
        """With no word of which video a view is of, a length that many share is taken to be a video's."""
        sharing = lengths.map(lengths.value_counts())
        cut = (lengths < lengths.max()) & (sharing < max(2, len(lengths) / 5))
        if cut.mean() > 0.5:
            cut &= self.views["maybe_running"][cut.index]
        if lengths[~cut].nunique() > 1:
            self.warnings.append(
                f"Views of {lengths[~cut].min()} to {lengths.max()} segments were taken as whole views of "
                "different videos. If the shorter ones were cut short, give --min-segments."
            )
        return cut.reindex(self.views.index, fill_value=False)


def listing(names: Sequence[str], most: int = 5) -> str:
    """A few of the user's own words, for a message."""
    return ", ".join(repr(name[:50]) for name in names[:most]) + (", ..." if len(names) > most else "")
