"""Who each view's viewer is. It follows from the view's seed, so a run and its replay agree."""

from collections.abc import Iterable
from dataclasses import replace
from math import inf, log
from typing import NamedTuple

import numpy as np

from optimizer.model.plan import Plan
from optimizer.model.system import System
from optimizer.routing.draws import QUALITY, pick, uniform
from optimizer.viewers.groups import PLANNED_QUALITY
from optimizer.viewers.player import Habits
from optimizer.viewers.state import Ladder
from optimizer.viewers.trace import Trace, steady_trace

# Which of a view's numbers serves what, clear of those that routing uses.
_GROUP, _LINK, _WATCH = 1000, 1001, 1002


class Viewer(NamedTuple):
    group: int
    link: int  # a position in `links_of`
    habits: Habits | None  # None for the paper's viewer


def links_of(system: System) -> list[Trace]:
    """A link with no limit, and then each group's."""
    return [steady_trace(), *(link for group in system.viewers for link in group.links)]


def ladder_of(system: System, video: int) -> Ladder:
    media = system.media_of(video)
    sizes_mbit = media.chunk_mbit * system.k
    return Ladder(system.bitrates_mbps.tolist(), media.durations_s.tolist(), sizes_mbit.tolist())


def draw_viewers(system: System, plan: Plan, videos: Iterable[int], seeds: Iterable[int]) -> list[Viewer]:
    """One for each view, or none at all if the system has no viewer groups."""
    if not system.viewers:
        return []
    shares = [group.share for group in system.viewers]
    first_links = np.cumsum([1, *(len(group.links) for group in system.viewers)]).tolist()
    quality_choice, viewers = plan.quality_choice.tolist(), []
    for video, seed in zip(videos, seeds, strict=True):
        number = pick(shares, uniform(seed, _GROUP))
        group = system.viewers[number]
        if not group.has_player:
            viewers.append(Viewer(number, 0, None))
            continue
        rule, quality = group.rule, group.quality
        if rule == PLANNED_QUALITY:
            rule, quality = "fixed", pick(quality_choice[video], uniform(seed, QUALITY))
        link = first_links[number] + int(uniform(seed, _LINK) * len(group.links)) if group.links else 0
        watch_s = -group.watch_s * log(1 - uniform(seed, _WATCH)) if group.watch_s else inf
        habits = Habits(rule, group.capacity_s or inf, quality, system.startup_s, watch_s)
        viewers.append(Viewer(number, link, habits))
    return viewers


def at_least_demand(system: System, plan: Plan) -> Plan:
    """The plan as the links would feel it if every player that can adapt took the lowest quality.

    A view that ends early counts as the share of its video that is watched.
    """
    if not system.has_players:
        return plan
    choice, lengths_s = np.zeros_like(plan.quality_choice), system.lengths[:, None] * system.segment_s
    for group in system.viewers:
        is_planned = group.rule == PLANNED_QUALITY
        qualities = plan.quality_choice if is_planned else np.eye(system.qualities)[group.quality]
        watched = -np.expm1(-lengths_s / group.watch_s) * group.watch_s / lengths_s if group.watch_s else 1
        choice += group.share * qualities * watched
    return replace(plan, quality_choice=choice)
