"""What each live stream carried in a point, beside what the plan gave it."""

from typing import Any

import pandas as pd

from optimizer.model.system import Floats
from testbed.deployment import Deployment
from testbed.deployment.edges import Edges
from testbed.deployment.enforcing import Throttle
from testbed.errors import Failure

Counters = dict[tuple[int, int, int], int]  # tc's bytes by (server, edge, stream)

_PROBE_BYTES = 4096


def prove_shaping(deployment: Deployment, edges: Edges, shaped: list[bool]) -> Counters:
    """Send a little down every stream and see that tc counts it. Gives the counters afterwards."""
    if not any(shaped):
        return {}
    before = deployment.shaped_bytes()
    probes = edges.ask("time_chunks", sizes=[_PROBE_BYTES], single=True, seconds=0, least=1)
    after = deployment.shaped_bytes()
    for edge, links in enumerate(probes):
        for link in links:
            key = (link["server"], edge, link["stream"])
            if shaped[link["server"]] and link["runs"] and after.get(key, 0) <= before.get(key, 0):
                raise Failure(
                    f"Stream {link['stream']} from cache-{link['server']} to edge-{edge} misses "
                    "its tc class, so it would run unthrottled. Check that the edge is reached through the "
                    "interface of the cache's data address, then run `testbed deploy`."
                )
    return after


def stream_table(
    reports: list[dict[str, Any]],
    throttle: Throttle,
    planned_loads: Floats | None,
    shaped_bytes: Counters,
    latency_s: Floats,
) -> pd.DataFrame:
    """`latency_s` is each server's time for a chunk that is not held against its rate."""
    rows = []
    for edge, report in enumerate(reports):
        for meter in report["streams"]:
            server, stream = meter["server"], meter["stream"]
            by_tc = (server, edge, stream) in shaped_bytes
            # Pacing makes up for a request's round trip. tc does not, so there a first chunk is left out.
            flowing_only = by_tc and 2 * meter["flowing_bytes"] >= meter["bytes"]
            timed_bytes = meter["flowing_bytes" if flowing_only else "bytes"]
            timed_s = meter["flowing_s" if flowing_only else "busy_s"] * throttle.speedup
            timed_s -= latency_s[server] * meter["chunks"] * timed_bytes / max(meter["bytes"], 1)
            rows.append(
                {
                    "edge": edge,
                    "server": server,
                    "stream": stream,
                    "planned_mbps": throttle.planned_mbps[server][stream],
                    "achieved_mbps": throttle.playback_mbit(timed_bytes) / timed_s
                    if timed_s > 0
                    else float("nan"),
                    "timed_s": timed_s,
                    "planned_load": float("nan") if planned_loads is None else planned_loads[server][stream],
                    "measured_load": meter["busy_s"] / report["active_s"] if report["active_s"] else 0.0,
                    "chunks": meter["chunks"],
                    "bytes": meter["bytes"],
                    "shaped_by": "tc" if by_tc else "edge",
                    "shaped_bytes": shaped_bytes.get((server, edge, stream)),
                }
            )
    return pd.DataFrame(rows).astype({"shaped_bytes": "Int64"})
