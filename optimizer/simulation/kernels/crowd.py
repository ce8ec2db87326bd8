"""Adaptive viewers under a built-in routing, compiled, with no faults, round trips or fetching ahead.

A view has one request open at a time, so a view's number also names its request. `simulator` describes the
arguments that the other kernels share.
"""

from heapq import heappop, heappush

import numpy as np

from optimizer.compiled import compiled
from optimizer.routing.draws import REQUEST_STRIDE, SERVERS, STREAM
from optimizer.simulation.kernels.draws import noise, pick, systematic_sample, uniform
from optimizer.simulation.kernels.player import share_player
from optimizer.viewers.rules import choose
from optimizer.viewers.state import Ladder, due_s, prepare_request, receive
from optimizer.viewers.trace import Trace, after_sending, latency_at

BY_PLAN, BY_LEAST_WORK, BY_DEADLINE = range(3)
_IDLE = -1

share_player()


@compiled
def _ladder(video: int, segments: tuple) -> Ladder:
    first_of, lengths, sizes_mbit, durations_s, bitrates_mbps, _ = segments
    first, stop = first_of[video], first_of[video] + lengths[video]
    return Ladder(bitrates_mbps, durations_s[first:stop], sizes_mbit[:, first:stop])


@compiled
def _link(number: int, traces: tuple) -> Trace:
    first_of, columns = traces
    first, stop = first_of[number], first_of[number + 1]
    periods = slice(first, stop - 1)
    return Trace(columns[0, first:stop], columns[1, first:stop], columns[2, periods], columns[3, periods])


@compiled
def play_edge(
    views: tuple, viewers: tuple, plan: tuple, lanes: tuple, segments: tuple, traces: tuple, settings: tuple
) -> None:
    """Play one edge's views, moving on the state of each one's player.

    `lanes` are the live streams, by server and index. `traces` has every link's `Trace`, end to end.
    """
    start_s, videos, seeds, numbers = views
    players, rules, links = viewers
    k, placement, server_access, stream_choice, _ = plan
    lane_at, server_of, fastest_first, latency_s, shifts, spreads = lanes
    first_of, _, _, _, _, chunk_sizes_mbit = segments
    routing, salt, client_delay_s = settings
    count = len(server_of)
    # What waits, by priority, order and view: for each server under `deadline`, else for each lane.
    queues = [[(np.inf, 0, 0)] for _ in range(max(count, len(lane_at)))]
    serving, began_s, waiting_s = np.full(count, _IDLE), np.zeros(count), np.zeros(count)
    order_of, unclaimed, missing = np.zeros((3, len(start_s)), np.int64)
    chunk_mbit, link_latency_s = np.zeros((2, len(start_s)))
    chunks, requests = [(np.inf, 0, 0)], [(np.inf, 0, 0)]  # heaps of a time, a ticket, and a lane or a view
    drawn, taken = np.zeros(k, np.int64), np.zeros(len(lane_at), np.int64)
    arrived, tickets = 0, 0

    while True:
        arrival_s = start_s[numbers[arrived]] if arrived < len(numbers) else np.inf
        now = min(chunks[0][0], requests[0][0], arrival_s)
        if now == np.inf:
            return
        ready, freed, woken = (
            _IDLE,
            _IDLE,
            0,
        )  # a view that may ask again; one lane, or all, that may take work
        if now == chunks[0][0]:
            _, _, freed = heappop(chunks)
            view, serving[freed], woken = serving[freed], _IDLE, 1
            missing[view] -= 1
            if not missing[view]:
                ready = view
        elif now == requests[0][0]:
            _, _, view = heappop(requests)
            player, video, woken = players[view], videos[view], count
            quality, holders = player.quality, placement[video, player.quality]
            tickets += 1
            order_of[view], unclaimed[view], missing[view] = tickets, k, k
            mbit = chunk_mbit[view] = chunk_sizes_mbit[quality, first_of[video] + player.segment]
            draws = (player.segment + 1) * REQUEST_STRIDE
            if routing == BY_DEADLINE:
                due_in_s = max(due_s(player) - (player.asked_s + link_latency_s[view]), 0.0)
                for server in holders:
                    heappush(queues[server], (now + due_in_s, tickets, view))
            elif routing == BY_PLAN:
                systematic_sample(server_access[video, quality], uniform(seeds[view], draws + SERVERS), drawn)
                for position in drawn:
                    server = holders[position]
                    stream = pick(
                        stream_choice[server, quality], uniform(seeds[view], draws + STREAM + server)
                    )
                    heappush(queues[lane_at[server, stream]], (0.0, tickets, view))
            else:
                for _ in range(k):
                    best, best_s, best_service_s = 0, np.inf, 0.0
                    for lane in range(count):
                        if taken[server_of[lane]] == tickets or server_of[lane] not in holders:
                            continue
                        s_per_mbit, backlog_s = shifts[lane] + spreads[lane], waiting_s[lane]
                        if serving[lane] != _IDLE:
                            present_s = latency_s[lane] + chunk_mbit[serving[lane]] * s_per_mbit
                            backlog_s += present_s - min(now - began_s[lane], present_s)
                        service_s = latency_s[lane] + mbit * s_per_mbit
                        if backlog_s + service_s < best_s:
                            best, best_s, best_service_s = lane, backlog_s + service_s, service_s
                    taken[server_of[best]] = tickets
                    waiting_s[best] += best_service_s
                    heappush(queues[best], (0.0, tickets, view))
        else:
            ready, arrived = numbers[arrived], arrived + 1

        for turn in range(woken):
            lane = fastest_first[turn] if freed == _IDLE else freed
            if serving[lane] != _IDLE:
                continue
            queue = queues[server_of[lane] if routing == BY_DEADLINE else lane]
            while len(queue) > 1 and serving[lane] == _IDLE:
                _, order, view = heappop(queue)
                if order == order_of[view] and unclaimed[view]:
                    unclaimed[view] -= 1
                    serving[lane], began_s[lane] = view, now
                    s_per_mbit, mbit = shifts[lane], chunk_mbit[view]
                    service_s = latency_s[lane] + mbit * (s_per_mbit + spreads[lane])
                    waiting_s[lane] = waiting_s[lane] - service_s if len(queue) > 1 else 0.0
                    if spreads[lane]:
                        chance = noise(seeds[view] ^ salt, server_of[lane], players[view].segment)
                        s_per_mbit += spreads[lane] * chance
                    tickets += 1
                    heappush(chunks, (now + (latency_s[lane] + s_per_mbit * mbit), tickets, lane))

        if ready != _IDLE:
            player, ladder, link = (
                players[ready],
                _ladder(videos[ready], segments),
                _link(links[ready], traces),
            )
            if freed != _IDLE:
                mbit = ladder.sizes_mbit[player.quality][player.segment]
                done_s = after_sending(link, now - start_s[ready] + client_delay_s, mbit)
                receive(player, ladder, link_latency_s[ready], done_s)
            if prepare_request(player, ladder):
                player.quality = choose(rules[ready], player, ladder)
                link_latency_s[ready] = latency_at(link, player.asked_s)
                tickets += 1
                heappush(
                    requests, (start_s[ready] + (player.asked_s + link_latency_s[ready]), tickets, ready)
                )
