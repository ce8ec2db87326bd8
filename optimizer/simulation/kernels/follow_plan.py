"""`plan` routing with no faults, compiled. `simulator` describes the arguments.

Every stream is first in, first out and no choice depends on a queue, so views can be played one after
another with no list of events.
"""

import numpy as np

from optimizer.compiled import compiled
from optimizer.routing.draws import QUALITY, SERVERS, STREAM
from optimizer.simulation.kernels.draws import noise, pick, systematic_sample, uniform


@compiled
def play_edge(views: tuple, edge: int, plan: tuple, links: tuple, segments: tuple, salt: int) -> None:
    """Fill in the quality and the origin of each of this edge's views."""
    start_s, videos, edges, seeds, qualities, origin_s = views
    k, placement, server_access, stream_choice, quality_choice = plan
    _, round_trip_s, latency_s, shifts, spreads = links
    first_of, lengths, sizes_mbit, offsets_s = segments
    free_s = np.zeros(shifts.shape)
    drawn = np.zeros(k, np.int64)
    for view in range(len(start_s)):
        if edges[view] != edge:
            continue
        video, seed = videos[view], seeds[view]
        quality = qualities[view] = pick(quality_choice[video], uniform(seed, QUALITY))
        systematic_sample(server_access[video, quality], uniform(seed, SERVERS), drawn)
        first, length, latest_s = first_of[video], lengths[video], -np.inf
        for position in drawn:
            server = placement[video, quality, position]
            stream = pick(stream_choice[server, quality], uniform(seed, STREAM + server))
            shift, spread = shifts[server, stream], spreads[server, stream]
            now = max(free_s[server, stream], start_s[view]) + round_trip_s[server, stream]
            if first == 0 and spread == 0:  # all chunks take as long, so the first or the last is the latest
                chunk_s = latency_s[server, stream] + shift * sizes_mbit[quality, 0]
                latest_s = max(latest_s, now + max(chunk_s, length * chunk_s - offsets_s[length - 1]))
                now += length * chunk_s
            else:
                for segment in range(length):
                    s_per_mbit = shift + spread * noise(seed ^ salt, server, segment) if spread else shift
                    now += latency_s[server, stream] + s_per_mbit * sizes_mbit[quality, first + segment]
                    latest_s = max(latest_s, now - offsets_s[first + segment])
            free_s[server, stream] = now
        origin_s[view] = latest_s
