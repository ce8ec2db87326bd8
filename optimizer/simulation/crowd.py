"""Lays out a crowd of players as the arrays that their kernel takes."""

import numpy as np

from optimizer.model.audience import draw_viewers, links_of
from optimizer.model.plan import Plan
from optimizer.model.system import Ints, System
from optimizer.routing.rules import EarliestDeadline, FollowPlan, LeastWork
from optimizer.schedule import Schedule
from optimizer.simulation.experience import Experience, experience_of
from optimizer.simulation.simulated_edge import noise_salt
from optimizer.viewers.groups import PLANNED_QUALITY
from optimizer.viewers.rules import BUILT_IN

_ROUTINGS = (FollowPlan, LeastWork, EarliestDeadline)  # in the kernel's order


def has_crowd_kernel(system: System, plan: Plan, rule: type) -> bool:
    """Whether the kernel covers all that this case holds. The event loop plays the rest."""
    is_live = plan.stream_weights > 0
    draws_live_streams = (is_live[:, None, :] | (plan.stream_choice == 0)).all()
    return (
        rule in _ROUTINGS
        and all(group.has_player and group.rule in (PLANNED_QUALITY, *BUILT_IN) for group in system.viewers)
        and not (system.fetch_ahead or system.round_trip_s.any() or any(system.rate_traces))
        and bool(is_live.any(axis=1).all() and draws_live_streams)
    )


class CrowdArrays:
    """`choices`, `links` and `segments` are as the other kernels take them."""

    def __init__(
        self, system: System, plan: Plan, rule: type, choices: tuple, links: tuple, segments: tuple
    ) -> None:
        self._system, self._plan, self._routing, self._choices = system, plan, _ROUTINGS.index(rule), choices
        rate_mbps, _, *timing = links
        is_live = rate_mbps > 0
        lane_at = is_live.cumsum().reshape(is_live.shape) - 1
        fastest_first = np.argsort(-rate_mbps[is_live], kind="stable")
        server_of = np.array(is_live.nonzero()[0])
        self._lanes = (lane_at, server_of, fastest_first, *(figure[is_live] for figure in timing))
        first_of, lengths, chunk_mbit, _ = segments
        durations_s = np.full(chunk_mbit.shape[1], float(system.segment_s))
        for first, real in zip(first_of, system.media, strict=False):
            if real is not None:
                durations_s[first : first + len(real.durations_s)] = real.durations_s
        bitrates_mbps = np.array(system.bitrates_mbps, dtype=float)
        self._segments = (first_of, lengths, chunk_mbit * system.k, durations_s, bitrates_mbps, chunk_mbit)
        traces = [np.array([*own[:2], [*own[2], 0], [*own[3], 0]], dtype=float) for own in links_of(system)]
        self._traces = (np.cumsum([0, *(own.shape[1] for own in traces)]), np.hstack(traces))

    def play(self, schedule: Schedule, seed: int) -> tuple[Experience, Ints]:
        """What each view got, and its last quality."""
        # Imported late, as numba is slow to import.
        from optimizer.simulation.kernels.crowd import play_edge
        from optimizer.simulation.kernels.player import player_records

        system = self._system
        viewers = draw_viewers(system, self._plan, schedule.video.tolist(), schedule.seed.tolist())
        habits = [viewer.habits for viewer in viewers if viewer.habits]
        players = player_records(habits)
        rules, links = [BUILT_IN.index(own.rule) for own in habits], [viewer.link for viewer in viewers]
        views = tuple(map(np.array, (schedule.start_s, schedule.video, schedule.seed)))
        for edge in range(system.edges):
            play_edge(
                (*views, np.array(np.flatnonzero(schedule.edge == edge))),
                (players, np.array(rules), np.array(links)),
                self._choices,
                self._lanes,
                self._segments,
                self._traces,
                (self._routing, noise_salt(seed), float(system.client_delay_s)),
            )
        return experience_of(players.view(np.recarray), system.startup_s), players["quality"]
