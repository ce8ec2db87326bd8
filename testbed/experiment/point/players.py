"""A point's adaptive viewers: what the client hosts are told of them, and what their logs show."""

from collections.abc import Iterable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from packaging.version import Version

from analysis.statistics.summary import experience_table
from optimizer.model.audience import draw_viewers, ladder_of, links_of
from optimizer.model.plan import Plan
from optimizer.model.system import System
from optimizer.schedule import Schedule
from optimizer.viewers.player import Player
from optimizer.viewers.trace import UNLIMITED_MBPS, mean_mbps, sent_by
from testbed.deployment.enforcing import rule_files

# A decision is made again from the logged times. From 3.1 on, pandas reads them exactly unasked.
_EXACT_FLOATS: dict[str, Any] = (
    {"float_precision": "round_trip"} if Version(pd.__version__) < Version("3.1") else {}
)


class Players:
    def __init__(self, system: System, plan: Plan, schedule: Schedule) -> None:
        self._system, self._videos, self._links = system, schedule.video.tolist(), links_of(system)
        self._viewers = draw_viewers(system, plan, self._videos, schedule.seed.tolist())
        self._ladder = cache(partial(ladder_of, system))
        self.is_player = np.array([viewer.habits is not None for viewer in self._viewers])  # [view]

    @classmethod
    def of(cls, system: System, plan: Plan, schedule: Schedule) -> "Players | None":
        return cls(system, plan, schedule) if system.has_players else None

    def for_host(self, views: Iterable[int], speedup: float) -> dict[str, Any]:
        """All that a client host needs for these views."""
        own = {view: self._viewers[view] for view in views if self.is_player[view]}
        sources = [rule_files(group.rule) for group in self._system.viewers]
        return {
            "viewers": {view: (self._videos[view], each.link, each.habits) for view, each in own.items()},
            "ladders": {self._videos[view]: self._ladder(self._videos[view]) for view in own},
            "links": {each.link: self._links[each.link] for each in own.values()},
            "rule_files": {name: text for files in sources for name, text in files.items()},
            "speedup": speedup,
        }

    def labels(self) -> dict[str, list[str]]:
        """Each view's group and link, by name."""
        groups = self._system.viewers
        links = ["", *(name for group in groups for name in group.link_names)]
        return {
            "group": [groups[viewer.group].name for viewer in self._viewers],
            "link": [links[viewer.link] for viewer in self._viewers],
        }

    def read_logs(self, paths: Iterable[Path]) -> pd.DataFrame:
        """A row for each request, with what follows from making its player's decision again.

        `as_logged` says that the decision came out the same, `watched` that the viewer stayed for the
        segment, and `is_last` that the player then asked for no more.
        """
        logs = [pd.read_csv(path, **_EXACT_FLOATS) for path in paths]
        log = pd.concat([each for each in logs if len(each)] or logs).astype({"view": int, "segment": int})
        log = log.sort_values(["view", "segment"], ignore_index=True)
        rows = [row for view, own in log.groupby("view") for row in self._decide_again(view, own)]
        found = pd.DataFrame(rows, columns=["as_logged", "watched", "is_last", "link_mbps"])
        return log.join(found.astype({"as_logged": bool, "watched": bool, "is_last": bool}))

    def figures(self, views: pd.DataFrame) -> dict[str, Any]:
        """A point's means with their intervals, for all its measured views and for each group."""
        groups = [
            {
                "name": group.name,
                "rule": group.rule,
                "views": len(own := views[views["group"] == group.name]),
                "failed_views": int(own["failed"].sum()),
                "experience": experience_table(own),
            }
            for group in self._system.viewers
        ]
        return {"experience": experience_table(views), "groups": groups}

    def _decide_again(self, view: Any, log: pd.DataFrame) -> list[tuple[bool, bool, bool, float]]:
        _, link_number, habits = self._viewers[view]
        assert habits is not None
        player, link = Player(self._ladder(self._videos[view]), habits), self._links[link_number]
        is_limited = mean_mbps(link) < UNLIMITED_MBPS / 2
        state, request, rows = player.state, player.request(), []
        for quality, latency_s, done_s in zip(log["quality"], log["latency_s"], log["done_s"], strict=True):
            as_logged, state.quality = request is not None and request.quality == quality, quality
            carried_mbit, span_s = sent_by(link, done_s) - sent_by(link, state.done_s), done_s - state.done_s
            player.receive(latency_s, done_s)
            request = player.request()
            link_mbps = carried_mbit / span_s if is_limited and span_s > 0 else np.nan
            rows.append((as_logged, state.watched == state.segment, request is None, link_mbps))
        return rows
