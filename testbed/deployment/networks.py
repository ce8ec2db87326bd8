"""Puts the servers' `network` keys into force: by the kernel where it can, and by the edges elsewhere."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from optimizer.inputs.files import read_json, write_json
from testbed.content.rate_traces import Shares, rate_traces
from testbed.deployment.deployed import Deployment
from testbed.errors import Failure
from testbed.hosts.agent import htb
from testbed.scenario import Scenario
from testbed.transport.host import Host
from testbed.transport.remote import each

Applied = dict[str, Any]  # one of a point's `networks`: see docs/networks.md

_RECORD = "networks.json"
_SHORTEST_TC_PERIOD_S = 0.02
# HTB does not hurry a packet that it began to pay for at a low rate, and TCP takes a longer gap for loss.
_LONGEST_TC_GAP_S = 0.1


@dataclass(frozen=True)
class Conditions:
    """What a server's network is to be, in playback time."""

    delay_ms: float = 0
    jitter_ms: float = 0
    loss_percent: float = 0
    trace: str | None = None  # the file's name
    periods: Shares = ()
    # tc needs the controller to keep the time, and the classes to itself.
    tc_may_trace: bool = False

    @property
    def is_delayed(self) -> bool:
        return bool(self.delay_ms or self.jitter_ms)

    def steady(self) -> "Conditions":
        """Only the delay and jitter."""
        return replace(self, loss_percent=0, trace=None, periods=())


def conditions_of(scenario: Scenario) -> dict[int, Conditions]:
    """By server, for those whose network is not ideal."""
    traces, wanted = rate_traces(scenario), {}
    for number, server in enumerate(scenario.each_server):
        network = server.network
        if network.round_trip_s or network.loss_percent or network.trace:
            trace = (network.trace.name, traces[number]) if network.trace else (None, ())
            wanted[number] = Conditions(network.delay_ms, network.jitter_ms, network.loss_percent, *trace)
    return wanted


def apply(
    deployment: Deployment,
    wanted: dict[int, Conditions],
    shaped: list[bool],
    wire_mbps: list[list[float]],
    speedup: float,
) -> list[dict[str, Any] | None]:
    """Do the kernels' part, once the throttle is set. Gives what is left for the edges, as they take it."""
    caches, left = deployment.hosts("cache"), list[dict[str, Any] | None]([None] * len(shaped))

    def share_out(server: int) -> Applied:
        want, refusal = wanted[server], "tc does not throttle it"
        if shaped[server] and (want.is_delayed or want.loss_percent):
            real = {"delay_s": want.delay_ms / 1000 / speedup, "jitter_s": want.jitter_ms / 1000 / speedup}
            remote = deployment.remote(caches[server])
            refusal = remote.call("impair", **real, loss_percent=want.loss_percent)["refusal"]
        for_edges: dict[str, Any] = {}
        if want.is_delayed and refusal:
            for_edges = {"round_trip_s": want.delay_ms / 1000, "jitter_s": want.jitter_ms / 1000}
        # An edge that delays a stream paces it too, and its timetable must then follow the trace.
        if want.periods and (
            for_edges or not (shaped[server] and _suits_tc(want, wire_mbps[server], speedup))
        ):
            # The timetable allows for netem's delay too. It only says "no sooner", so none is paid twice.
            for_edges |= {"trace": want.periods, "round_trip_s": want.delay_ms / 1000}
        left[server] = for_edges or None
        return {
            "server": server,
            **{key: getattr(want, key) for key in ("delay_ms", "jitter_ms", "loss_percent", "trace")},
            "delay_by": ("edge" if refusal else "netem") if want.is_delayed else None,
            "loss_by": ("nftables" if refusal else "netem") if want.loss_percent else None,
            "trace_by": ("edge" if "trace" in for_edges else "tc") if want.periods else None,
            "why_not_netem": refusal if want.is_delayed or want.loss_percent else None,
        }

    before, now = applied(deployment.folder), each(share_out, list(wanted))
    dropping = [network for network in now if network["loss_by"] == "nftables"]
    if dropping or any(network["loss_by"] == "nftables" for network in before):
        _record(deployment.folder, dropping + before)  # so that the rules are known of if we are killed
        each(lambda edge: _drop_at(deployment, edge, dropping), deployment.hosts("edge"))
    if now != before or dropping:
        _record(deployment.folder, now)
    return left


def applied(folder: Path) -> list[Applied]:
    """What is in force in the deployment that has this state folder, and who applies each part."""
    return read_json(folder / _RECORD, limit_mb=10) if (folder / _RECORD).exists() else []


def losses(deployment: Deployment, networks: list[Applied]) -> dict[int, dict[str, int]]:
    """By server, the `packets` that the kernels have counted, and how many of them they `dropped`."""
    caches = deployment.hosts("cache")
    by_netem = [network["server"] for network in networks if network["loss_by"] == "netem"]
    counts = each(lambda server: deployment.remote(caches[server]).call("netem_losses"), by_netem)
    found = dict(zip(by_netem, counts, strict=True))
    if any(network["loss_by"] == "nftables" for network in networks):
        edges = each(lambda edge: deployment.remote(edge).call("nftables_losses"), deployment.hosts("edge"))
        for server in edges[0]:
            found[int(server)] = {key: sum(edge[server][key] for edge in edges) for key in edges[0][server]}
    return found


def _suits_tc(want: Conditions, wire_mbps: list[float], speedup: float) -> bool:
    slowest_bytes_per_s = min((rate for rate in wire_mbps if rate > 0), default=0) * 1e6 / 8
    step_bytes = htb.step_bytes(htb.Device(""), slowest_bytes_per_s)
    lengths_s, shares = zip(*want.periods, strict=True)
    return bool(
        want.tc_may_trace
        and sum(lengths_s) / len(lengths_s) / speedup >= _SHORTEST_TC_PERIOD_S
        and step_bytes <= min(shares) * slowest_bytes_per_s * _LONGEST_TC_GAP_S
    )


def _drop_at(deployment: Deployment, edge: Host, networks: list[Applied]) -> None:
    sources = []
    for network in networks:
        (address, first), (_, last) = (
            deployment.stream_address(network["server"], edge.number, stream) for stream in (0, -1)
        )
        own = {key: network[key] for key in ("server", "loss_percent")}
        sources.append({**own, "address": address, "ports": [first, last]})
    if refusal := deployment.remote(edge).call("drop_from", sources=sources)["refusal"]:
        raise Failure(
            f"network.loss_percent needs a kernel that drops packets. cache-{networks[0]['server']} can't: "
            f"{networks[0]['why_not_netem']}. Nor can {edge.name}: {refusal}. "
            "Give one of them what it lacks, or remove the key."
        )


def _record(folder: Path, networks: list[Applied]) -> None:
    write_json(folder / _RECORD, networks)
