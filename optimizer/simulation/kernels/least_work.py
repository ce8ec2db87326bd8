"""`least-work` routing with no faults, compiled. `simulator` describes the arguments.

Streams are first in, first out, so there is no list of events. When a view arrives, its holders' streams are
moved on to that moment chunk by chunk, and their backlogs are reckoned as the dispatcher reckons them.
"""

import numpy as np

from optimizer.compiled import compiled
from optimizer.routing.draws import QUALITY
from optimizer.simulation.kernels.draws import noise, pick, uniform

_NONE = -1


@compiled
def play_edge(views: tuple, edge: int, plan: tuple, links: tuple, segments: tuple, salt: int) -> None:
    """Fill in the quality and the origin of each of this edge's views."""
    start_s, videos, edges, seeds, qualities, origin_s = views
    k, placement, _, _, quality_choice = plan
    rate_mbps, round_trip_s, latency_s, shifts, spreads = links
    first_of, lengths, sizes_mbit, offsets_s = segments
    # A job is one view's work on one stream, and is numbered view * k + turn. A queue is a chain of jobs.
    following = np.full(len(start_s) * k, _NONE)
    serving, last = np.full(shifts.shape, _NONE), np.full(shifts.shape, _NONE)
    on_its_way = np.full(shifts.shape, 0)  # the segment
    began_s = np.zeros(shifts.shape)  # when that chunk began to flow
    expected_s = np.zeros(shifts.shape)  # from then, for all the stream's work

    def backlog_s(server: int, stream: int, now: float) -> float:
        """Deliver the stream's chunks up to now, and give the expected time for the rest."""
        at = (server, stream)
        shift, spread, latency = shifts[at], spreads[at], latency_s[at]
        while serving[at] != _NONE:
            view, clock_s, left_s = serving[at] // k, began_s[at], expected_s[at]
            first, quality = first_of[videos[view]], qualities[view]
            for segment in range(on_its_way[at], lengths[videos[view]]):
                mbit = sizes_mbit[quality, first + segment]
                mean_s = chunk_s = latency + (shift + spread) * mbit
                if spread:
                    chunk_s = latency + (shift + spread * noise(seeds[view] ^ salt, server, segment)) * mbit
                if clock_s + chunk_s > now:
                    on_its_way[at], began_s[at], expected_s[at] = segment, clock_s, left_s
                    return left_s - min(now - clock_s, mean_s)
                clock_s, left_s = clock_s + chunk_s, left_s - mean_s
                origin_s[view] = max(origin_s[view], clock_s - offsets_s[first + segment])
            serving[at], on_its_way[at] = following[serving[at]], 0
            began_s[at], expected_s[at] = clock_s + round_trip_s[at], left_s - round_trip_s[at]
        return 0.0

    servers, streams = shifts.shape
    finish_s, soonest = np.zeros(servers), np.full(servers, 0)
    for view in range(len(start_s)):
        if edges[view] != edge:
            continue
        now, video, mbit = start_s[view], videos[view], 0.0
        quality = qualities[view] = pick(quality_choice[video], uniform(seeds[view], QUALITY))
        for segment in range(lengths[video]):
            mbit += sizes_mbit[quality, first_of[video] + segment]
        holders = placement[video, quality]
        for server in holders:
            finish_s[server] = np.inf
            for stream in range(streams):
                at = (server, stream)
                if rate_mbps[at] > 0:
                    flow_s = lengths[video] * latency_s[at] + mbit * (shifts[at] + spreads[at])
                    end_s = backlog_s(server, stream, now) + (flow_s + round_trip_s[at])
                    if end_s < finish_s[server]:
                        finish_s[server], soonest[server] = end_s, stream
        for job in range(view * k, view * k + k):
            chosen = holders[0]
            for server in holders:
                if finish_s[server] < finish_s[chosen]:
                    chosen = server
            finish_s[chosen], at = np.inf, (chosen, soonest[chosen])
            flow_s = lengths[video] * latency_s[at] + mbit * (shifts[at] + spreads[at])
            if serving[at] == _NONE:
                serving[at], began_s[at], expected_s[at] = job, now + round_trip_s[at], flow_s
            else:
                following[last[at]] = job
                expected_s[at] += flow_s + round_trip_s[at]
            last[at] = job
    for server in range(servers):
        for stream in range(streams):
            backlog_s(server, stream, np.inf)
