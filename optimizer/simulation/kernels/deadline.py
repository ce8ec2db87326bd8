"""`deadline` routing with no faults and no round trips, compiled. `simulator` describes the arguments.

A server takes a view's segments in order, so the segments that have their k chunks claimed are always the
first ones. It is enough to know, for each view and server, the next segment that the server could supply.
"""

from heapq import heappop, heappush

import numpy as np

from optimizer.compiled import compiled
from optimizer.routing.draws import QUALITY
from optimizer.simulation.kernels.draws import noise, pick, uniform

_NONE = -1


@compiled
def play_edge(
    views: tuple, edge: int, plan: tuple, links: tuple, segments: tuple, salt: int, order: tuple
) -> None:
    """Fill in the quality and the origin of each of this edge's views.

    `order` is the start-up allowance, which deadlines count from, and the lanes: the live streams' servers
    and indices, fastest first.
    """
    start_s, videos, edges, seeds, qualities, origin_s = views
    k, placement, _, _, quality_choice = plan
    _, _, latency_s, shifts, spreads = links
    first_of, lengths, sizes_mbit, offsets_s = segments
    startup_s, lane_server, lane_stream = order
    # A view has a slot for as long as it has chunks that no stream has claimed. Few slots are ever touched.
    waiting, slots = np.empty(len(start_s), np.int64), 0
    claimed = np.empty(len(start_s), np.int64)  # how many of the slot's segments have all k chunks claimed
    offered = np.empty((len(start_s), len(shifts)), np.int64)  # [slot][server]: the segment after its last
    is_idle = np.full(len(lane_server), 1)
    chunks, tickets = [(np.inf, 0, 0)], 0  # a heap of those on their way: when each is due, a ticket, a lane

    for new in range(len(start_s)):
        if edges[new] != edge:
            continue
        qualities[new] = pick(quality_choice[videos[new]], uniform(seeds[new], QUALITY))
        for column in range(len(shifts)):
            offered[slots, column] = _NONE
        for position in range(placement.shape[2]):
            offered[slots, placement[videos[new], qualities[new], position]] = 0
        waiting[slots], claimed[slots] = new, 0
        slots, now, woken, following = slots + 1, start_s[new], 0, new + 1
        while following < len(start_s) and edges[following] != edge:
            following += 1
        until_s = start_s[following] if following < len(start_s) else np.inf

        # Until the next view arrives, work goes to the idle lanes, and then to each as it falls free.
        while woken < len(lane_server) or (len(chunks) > 1 and chunks[0][0] <= until_s):
            if woken < len(lane_server):
                lane, woken = woken, woken + 1
                if not is_idle[lane]:
                    continue
            else:
                now, _, lane = heappop(chunks)
            server, stream = lane_server[lane], lane_stream[lane]
            slot, view, segment, earliest_s = _NONE, 0, 0, np.inf
            for each in range(slots):
                other, wanted = waiting[each], max(offered[each, server], claimed[each])
                if offered[each, server] != _NONE and wanted < lengths[videos[other]]:
                    deadline_s = start_s[other] + startup_s + offsets_s[first_of[videos[other]] + wanted]
                    if deadline_s < earliest_s or (deadline_s == earliest_s and other < view):
                        slot, view, segment, earliest_s = each, other, wanted, deadline_s
            is_idle[lane] = slot == _NONE
            if slot == _NONE:
                continue

            video, quality, s_per_mbit = videos[view], qualities[view], shifts[server, stream]
            if spreads[server, stream] > 0:
                s_per_mbit += spreads[server, stream] * noise(seeds[view] ^ salt, server, segment)
            place = first_of[video] + segment
            due_s = now + (latency_s[server, stream] + s_per_mbit * sizes_mbit[quality, place])
            origin_s[view] = max(origin_s[view], due_s - offsets_s[place])
            tickets += 1
            heappush(chunks, (due_s, tickets, lane))

            offered[slot, server], suppliers = segment + 1, 0
            for position in range(placement.shape[2]):
                suppliers += offered[slot, placement[video, quality, position]] > claimed[slot]
            claimed[slot] += suppliers == k
            if claimed[slot] == lengths[video]:  # the last slot moves into this one
                slots -= 1
                waiting[slot], claimed[slot] = waiting[slots], claimed[slots]
                for column in range(len(shifts)):
                    offered[slot, column] = offered[slots, column]
