"""What each live stream carried in a point, beside what the plan gave it."""

from typing import Any

import pandas as pd

from optimizer.model.system import Floats
from testbed.deployment import Deployment
from testbed.deployment.edges import EdgeControl
from testbed.deployment.shaping import Link, Throttle
from testbed.errors import Failure
from testbed.network.slow_start import slow_start_s
from testbed.network.throttle import RATE_TOLERANCE

Counters = dict[tuple[int, int, int], int]  # tc's bytes by (server, edge, stream)

_PROBE_BYTES = 4096


def prove_shaping(deployment: Deployment, edges: EdgeControl, links: list[Link]) -> Counters:
    """Send a little down every stream and see that tc counts it. Gives the counters afterwards."""
    shaped = [link.rate_by == "tc" for link in links]
    if not any(shaped):
        return {}
    before = deployment.shaped_bytes()
    probes = edges.ask("time_chunks", sizes=[_PROBE_BYTES], single=True, seconds=0, least=1)
    after = deployment.shaped_bytes()
    for edge, streams in enumerate(probes):
        for probe in streams:
            key = (probe["server"], edge, probe["stream"])
            if shaped[probe["server"]] and probe["runs"] and after.get(key, 0) <= before.get(key, 0):
                raise Failure(
                    f"Stream {probe['stream']} from cache-{probe['server']} to edge-{edge} misses "
                    "its tc class, so it would run unthrottled. Check that the edge is reached through the "
                    "interface of the server's data address, then run `testbed deploy`."
                )
    return after


def stream_table(
    reports: list[dict[str, Any]],
    throttle: Throttle,
    planned_loads: Floats | None,
    shaped_bytes: Counters,
    latency_s: Floats,
    round_trip_s: Floats,
    links: list[Link],
) -> pd.DataFrame:
    """A server's `latency_s` for a chunk and `round_trip_s` for a request are not held against its rate."""
    rows = []
    for edge, report in enumerate(reports):
        for meter in report["streams"]:
            server, stream = meter["server"], meter["stream"]
            link = links[server]
            by_tc = link.rate_by == "tc"
            # Pacing makes up for a near server's round trip. Otherwise a request's first chunk is left out.
            flowing_only = (by_tc or round_trip_s[server]) and 2 * meter["flowing_bytes"] >= meter["bytes"]
            real_trip_s = round_trip_s[server] / throttle.speedup
            if link.loss_by:  # the chunks behind one that is held up come in a rush
                flowing_only = False
            timed_bytes = meter["flowing_bytes" if flowing_only else "bytes"]
            timed_s = meter["flowing_s" if flowing_only else "busy_s"] * throttle.speedup
            timed_s -= latency_s[server] * meter["chunks"] * timed_bytes / max(meter["bytes"], 1)
            if not flowing_only:
                timed_s -= round_trip_s[server] * meter["round_trips"]
            planned_mbps = throttle.planned_mbps[server][stream]
            lost_s = (timed_s - throttle.playback_mbit(timed_bytes) / planned_mbps) / throttle.speedup
            rows.append(
                {
                    "edge": edge,
                    "server": server,
                    "stream": stream,
                    "planned_mbps": planned_mbps,
                    "achieved_mbps": throttle.playback_mbit(timed_bytes) / timed_s
                    if timed_s > 0
                    else float("nan"),
                    "timed_s": timed_s,
                    "planned_load": float("nan") if planned_loads is None else planned_loads[server][stream],
                    "measured_load": meter["busy_s"] / report["active_s"] if report["active_s"] else 0.0,
                    "requests": meter["round_trips"],
                    "chunks": meter["chunks"],
                    "bytes": meter["bytes"],
                    "shaped_by": link.rate_by,
                    "shaped_bytes": shaped_bytes.get((server, edge, stream)),
                    "slowed_by": _slowed_by(link, meter, lost_s, real_trip_s, throttle),
                }
            )
    return pd.DataFrame(rows).astype({"shaped_bytes": "Int64"})


def _slowed_by(
    link: Link, meter: dict[str, Any], lost_s: float, round_trip_s: float, throttle: Throttle
) -> str | None:
    """What of the network accounts for the time that a stream lost against its plan. Times are real."""
    if link.loss_by:
        return "loss"
    starting_s = allowed_s = 0.0
    if round_trip_s and link.delay_by != "edge":
        starting_s = slow_start_s(throttle.bytes_per_s()[meter["server"]][meter["stream"]], round_trip_s)
        # TCP may leave slow start early and then climb more slowly, so the formula gives only the least.
        allowed_s = (2 * starting_s + round_trip_s) * meter["round_trips"]
    if link.trace_by == "edge":
        kept_up = meter["paced_s"] + allowed_s >= (1 - RATE_TOLERANCE) * meter["busy_s"]
        return "trace" if kept_up else None
    if link.trace_by:
        return "trace"
    return "slow start" if starting_s and lost_s <= allowed_s else None
