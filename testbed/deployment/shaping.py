"""Shapes the links from the storage servers to the edges: their rates, delay, loss and rate traces.

Each part has a kernel form (tc, netem or nftables) and, but for loss, an edge form. The shaper chooses once,
and keeps its choice as a `Link`, which is all that other code reads.
"""

from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from optimizer.inputs.files import read_json, write_json
from optimizer.model.plan import Plan
from testbed.content.filler import BYTES_PER_MBIT
from testbed.content.rate_traces import Shares, rate_traces
from testbed.deployment.deployed import Deployment
from testbed.deployment.edges import EdgeControl
from testbed.errors import Failure
from testbed.hosts.agent import htb
from testbed.network.throttle import check_loss
from testbed.scenario import Scenario
from testbed.transport.channel import Channel
from testbed.transport.host import Host
from testbed.transport.remote import each

_RECORD = "networks.json"
_ANSWER_S = 120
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


@dataclass(frozen=True)
class Throttle:
    """The rate of every stream, in playback terms and on the wire, and the networks that they cross."""

    planned_mbps: list[list[float]]  # [server][stream]
    speedup: float
    size_scale: float
    networks: dict[int, Conditions] = field(default_factory=dict)  # by server, where not ideal

    @classmethod
    def of(cls, deployment: Deployment, plan: Plan, speedup: float) -> "Throttle":
        rates = [
            (weights[: server.streams] * server.rate_mbps).tolist()
            for server, weights in zip(deployment.scenario.each_server, plan.stream_weights, strict=True)
        ]
        return cls(rates, speedup, deployment.content.size_scale, conditions_of(deployment.scenario))

    def wire_mbps(self, share: float = 1.0) -> list[list[float]]:
        return [[rate * self.speedup * self.size_scale * share for rate in row] for row in self.planned_mbps]

    def bytes_per_s(self, share: float = 1.0) -> list[list[float]]:
        return self.wire_mbps(share * BYTES_PER_MBIT)

    def playback_mbit(self, wire_bytes: float) -> float:
        return wire_bytes / BYTES_PER_MBIT / self.size_scale


@dataclass(frozen=True)
class Link:
    """A server's link, and what applies each part of it. None where it has no such part."""

    server: int
    rate_by: Literal["tc", "edge"]
    wanted: Conditions = Conditions()
    delay_by: Literal["netem", "edge"] | None = None
    loss_by: Literal["netem", "nftables"] | None = None
    trace_by: Literal["tc", "edge"] | None = None
    why_not_netem: str | None = None

    def edge_form(self) -> dict[str, Any] | None:
        """What the edges apply beside the rate, as hosts/edge/streams/network_path.py takes it."""
        wanted, form = self.wanted, dict[str, Any]()
        if self.delay_by == "edge":
            form = {"round_trip_s": wanted.delay_ms / 1000, "jitter_s": wanted.jitter_ms / 1000}
        if self.trace_by == "edge":
            # The timetable allows for netem's delay too. It only says "no sooner", so none is paid twice.
            form |= {"trace": wanted.periods, "round_trip_s": wanted.delay_ms / 1000}
        return form or None

    def record(self) -> dict[str, Any]:
        """One of the `networks` of a point or a status: see docs/reference/networks.md."""
        wanted = {
            key: getattr(self.wanted, key) for key in ("delay_ms", "jitter_ms", "loss_percent", "trace")
        }
        by = {key: getattr(self, key) for key in ("delay_by", "loss_by", "trace_by", "why_not_netem")}
        return {"server": self.server, **wanted, **by}


@dataclass(frozen=True)
class _Losses:
    packets: int | None = None
    dropped_packets: int | None = None


class Shaper:
    """Making one puts the kernels' part into force. The edges get theirs from `edge_form`."""

    def __init__(
        self, deployment: Deployment, throttle: Throttle, tc_may_trace: Collection[int] = ()
    ) -> None:
        """tc may follow these servers' traces. It needs `playing` to keep the time, and their classes."""
        self.throttle, self._deployment = throttle, deployment
        self.trace_late_s = 0.0  # the most that tc was behind a trace while `playing`
        self._followers: list[Channel] = []
        self._losses: dict[int, _Losses] = {}
        check_loss(deployment.scenario, deployment.state.record.unshaped)
        by_tc = deployment.throttle(throttle.wire_mbps())
        self.links = [Link(server, "tc" if shaped else "edge") for server, shaped in enumerate(by_tc)]
        for link in each(
            lambda server: self._impair(server, server in tc_may_trace), list(throttle.networks)
        ):
            self.links[link.server] = link
        self._drop_at_edges()

    def edge_form(self) -> dict[str, Any]:
        """The shaper's part of the edges' `load` request."""
        return {
            "speedup": self.throttle.speedup,
            "bytes_per_s": self.throttle.bytes_per_s(),
            "paced": [link.rate_by == "edge" for link in self.links],
            "networks": [link.edge_form() for link in self.links],
        }

    def slow(self, edges: EdgeControl, server: int, share: float) -> None:
        """Give a server's streams this share of their rates, while they are in use."""
        self._deployment.throttle_server(server, self.throttle.wire_mbps(share)[server])
        edges.ask("set_rates", server=server, bytes_per_s=self.throttle.bytes_per_s(share)[server])

    @contextmanager
    def playing(self) -> Iterator[None]:
        """Surround a point, in which tc follows traces from `start_traces` on, and losses are counted."""
        speedup, before = self.throttle.speedup, self._count_losses()
        with ExitStack() as stack:
            for link in (link for link in self.links if link.trace_by == "tc"):
                follower = stack.enter_context(self._deployment.trace_follower(link.server))
                follower.send([(length_s / speedup, share) for length_s, share in link.wanted.periods])
                self._followers.append(follower)
            for follower in self._followers:
                follower.receive(_ANSWER_S)
            yield
            for follower in self._followers:
                follower.send("stop")
                self.trace_late_s = max(self.trace_late_s, follower.receive(_ANSWER_S)["late_s"] * speedup)
        for server, after in self._count_losses().items():
            self._losses[server] = _Losses(
                *(after[key] - before[server][key] for key in ("packets", "dropped"))
            )

    def start_traces(self) -> None:
        """The clients are about to start."""
        for follower in self._followers:
            follower.send("go")

    def records(self) -> list[dict[str, Any]]:
        """A point's `networks`: the links that are not ideal, with the packets counted while `playing`."""
        return [link.record() | asdict(self._losses.get(link.server, _Losses())) for link in self._impaired()]

    def _impaired(self) -> list[Link]:
        return [self.links[server] for server in self.throttle.networks]

    def _impair(self, server: int, tc_may_trace: bool) -> Link:
        """Ask netem for the delay and the loss, and leave to others what it can't do."""
        wanted, speedup, link = self.throttle.networks[server], self.throttle.speedup, self.links[server]
        refusal: str | None = None
        if wanted.is_delayed or wanted.loss_percent:
            refusal = "tc does not throttle it"
            if link.rate_by == "tc":
                real = {
                    "delay_s": wanted.delay_ms / 1000 / speedup,
                    "jitter_s": wanted.jitter_ms / 1000 / speedup,
                }
                cache = self._deployment.remote(self._deployment.hosts("cache")[server])
                refusal = cache.call("impair", **real, loss_percent=wanted.loss_percent)["refusal"]
        link = replace(link, wanted=wanted, why_not_netem=refusal)
        if wanted.is_delayed:
            link = replace(link, delay_by="edge" if refusal else "netem")
        if wanted.loss_percent:
            link = replace(link, loss_by="nftables" if refusal else "netem")
        if wanted.periods:
            # An edge that delays a stream paces it too, and its timetable must then follow the trace.
            is_free = tc_may_trace and link.rate_by == "tc" and link.delay_by != "edge"
            suits = is_free and _suits_tc(wanted.periods, self.throttle.wire_mbps()[server], speedup)
            link = replace(link, trace_by="tc" if suits else "edge")
        return link

    def _drop_at_edges(self) -> None:
        """Set nftables' rules, or remove those of the last shaper, and store what is now in force."""
        deployment, path = self._deployment, self._deployment.folder / _RECORD
        before, now = applied(deployment.folder), [link.record() for link in self._impaired()]
        dropping = [link for link in self.links if link.loss_by == "nftables"]
        if dropping or any(record["loss_by"] == "nftables" for record in before):
            # First, so that the rules are known of if we are killed.
            write_json(path, [link.record() for link in dropping] + before)
            each(lambda edge: self._drop_at(edge, dropping), deployment.hosts("edge"))
        if now != before or dropping:
            write_json(path, now)

    def _drop_at(self, edge: Host, links: list[Link]) -> None:
        sources = []
        for link in links:
            (address, first), (_, last) = (
                self._deployment.stream_address(link.server, edge.number, stream) for stream in (0, -1)
            )
            own = {"server": link.server, "loss_percent": link.wanted.loss_percent}
            sources.append({**own, "address": address, "ports": [first, last]})
        if refusal := self._deployment.remote(edge).call("drop_from", sources=sources)["refusal"]:
            raise Failure(
                f"network.loss_percent needs a kernel that drops packets. cache-{links[0].server} can't: "
                f"{links[0].why_not_netem}. Nor can {edge.name}: {refusal}. "
                "Give one of them what it lacks, or remove the key."
            )

    def _count_losses(self) -> dict[int, dict[str, int]]:
        """By server, the `packets` that the kernels have counted, and how many of them they `dropped`."""
        remote, hosts = self._deployment.remote, self._deployment.hosts
        by_netem = [link.server for link in self.links if link.loss_by == "netem"]
        counts = each(lambda server: remote(hosts("cache")[server]).call("netem_losses"), by_netem)
        found = dict(zip(by_netem, counts, strict=True))
        if any(link.loss_by == "nftables" for link in self.links):
            edges = each(lambda edge: remote(edge).call("nftables_losses"), hosts("edge"))
            for server in edges[0]:
                found[int(server)] = {
                    key: sum(edge[server][key] for edge in edges) for key in edges[0][server]
                }
        return found


def applied(folder: Path) -> list[dict[str, Any]]:
    """The record of each link that is not ideal, in the deployment that has this state folder."""
    return read_json(folder / _RECORD, limit_mb=10) if (folder / _RECORD).exists() else []


def _suits_tc(periods: Shares, wire_mbps: list[float], speedup: float) -> bool:
    slowest_bytes_per_s = min((rate for rate in wire_mbps if rate > 0), default=0) * 1e6 / 8
    step_bytes = htb.step_bytes(htb.Device(""), slowest_bytes_per_s)
    lengths_s, shares = zip(*periods, strict=True)
    return bool(
        sum(lengths_s) / len(lengths_s) / speedup >= _SHORTEST_TC_PERIOD_S
        and step_bytes <= min(shares) * slowest_bytes_per_s * _LONGEST_TC_GAP_S
    )
