"""The tables of a scenario file, with the range of each key. Rules that span keys are in `checks`."""

from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from testbed.hosts.codec import MAX_CHUNKS
from testbed.scenario import draws, limits
from testbed.scenario.network import Network
from testbed.scenario.providers import LocalSettings, ProviderSettings
from testbed.scenario.proxy import ProxySettings
from testbed.scenario.schema import Duration, LocalPath, Mbps, Table
from testbed.scenario.viewers import Viewers

FORMAT = 1


class Code(Table):
    n: int = Field(ge=1, le=MAX_CHUNKS)
    k: int = Field(ge=1, le=MAX_CHUNKS)


class Playback(Table):
    segment_s: float = Field(ge=0.01, le=3600)
    startup_s: float = Field(ge=0, le=86_400)


class ObjectiveWeights(Table):
    theta: float = Field(default=0.01, ge=0, le=1)


class Pareto(Table):
    shape: float = Field(ge=0.01, le=100)
    scale_s: Duration
    max_s: Duration


class Video(Table):
    count: int = Field(default=1, ge=1, le=limits.VIDEOS)
    name: str | None = Field(default=None, min_length=1, max_length=200)
    rate_per_s: float = Field(ge=0, le=1_000_000)
    placement: list[int] | None = None
    duration_s: Duration | None = None
    pareto: Pareto | None = None
    source: LocalPath | None = None
    sizes: LocalPath | None = None


class Catalog(Table):
    bitrates_mbps: list[Mbps] = Field(min_length=1, max_length=limits.QUALITIES)
    videos: list[Video] = Field(min_length=1, max_length=limits.VIDEOS)
    zipf: float | None = Field(default=None, ge=0, le=10)
    placement: Literal["random", "balanced"] = "random"
    size_scale: float | None = Field(default=None, gt=0, le=1)


class Server(Table):
    """It has an attribute for each of the model's link properties, by that property's name."""

    count: int = Field(default=1, ge=1, le=limits.SERVERS)
    rate_mbps: Mbps
    streams: int = Field(ge=1, le=limits.STREAMS)
    latency_ms: float = Field(default=0, ge=0, le=60_000)
    overhead_s_per_mbit: float = Field(default=0, ge=0, le=1000)
    random_share: float = Field(default=0, ge=0, le=1)
    network: Network = Network()

    @property
    def latency_s(self) -> float:
        return self.latency_ms / 1000

    @property
    def round_trip_s(self) -> float:
        return self.network.round_trip_s


class Origin(Table):
    rate_mbps: Mbps
    connections: int = Field(ge=1, le=limits.STREAMS)


class Edges(Table):
    count: int = Field(default=1, ge=1, le=limits.EDGES)
    memory_mb: int = Field(default=512, ge=64, le=1_000_000)
    fetch_ahead_segments: int = Field(default=0, ge=0, le=1000)


class Clients(Table):
    count: int = Field(default=1, ge=1, le=limits.CLIENTS)
    threads: int | None = Field(default=None, ge=1, le=limits.THREADS)
    jmeter: LocalPath | None = None
    sampler: Literal["stock", "hls-plugin"] | None = None
    hls_plugin: LocalPath | None = None


class Experiment(Table):
    schedule: Literal["random", "balanced"] = "random"


class Deploy(Table):
    playbook: LocalPath | None = None


class ClientsDocument(Table):
    """What a file holds that only deploys client hosts, for load tests. `Document` has these keys too."""

    format: Literal[1] = 1
    seed: int = Field(default=1, ge=0, le=2**63 - 1)
    clients: Clients = Clients()
    viewers: list[Viewers] = Field(default=[], max_length=limits.VIEWER_GROUPS)
    deploy: Deploy = Deploy()
    provider: ProviderSettings = LocalSettings()


class Document(ClientsDocument):
    """What the file itself holds."""

    code: Code
    playback: Playback
    objective: ObjectiveWeights = ObjectiveWeights()
    catalog: Catalog
    servers: list[Server] = Field(min_length=1, max_length=limits.SERVERS)
    origin: Origin | None = None
    edges: Edges = Edges()
    proxy: ProxySettings | None = None
    experiment: Experiment = Experiment()


class Scenario(Document):
    """A checked scenario file, and what follows from it."""

    path: Path
    text: str = Field(repr=False)

    @property
    def has_only_clients(self) -> bool:
        """If so, it has no servers, edges or videos, and neither `code` nor `playback`."""
        return not self.servers

    @property
    def has_loss(self) -> bool:
        return any(server.network.loss_percent for server in self.servers)

    @property
    def active_proxy(self) -> ProxySettings | None:
        return self.proxy if self.proxy and self.proxy.kind != "none" else None

    @cached_property
    def each_server(self) -> list[Server]:
        return [entry.model_copy(update={"count": 1}) for entry in self.servers for _ in range(entry.count)]

    @cached_property
    def each_video(self) -> list[Video]:
        """One entry for each video, with its own name, rate and, where it is drawn, duration."""
        copies = [(entry, copy) for entry in self.catalog.videos for copy in range(entry.count)]
        rates = [entry.rate_per_s for entry, _ in copies]
        if self.catalog.zipf is not None:
            rates = draws.zipf_rates(sum(rates), len(rates), self.catalog.zipf)
        return [self._video(number, *copy, rates[number]) for number, copy in enumerate(copies)]

    def _video(self, number: int, entry: Video, copy: int, rate_per_s: float) -> Video:
        file = entry.source or entry.sizes
        name = entry.name or (file.stem if file else None)
        if name is None:
            name = f"video {number}"
        elif entry.count > 1:
            name = f"{name} {copy}"
        own: dict[str, Any] = {"count": 1, "name": name, "rate_per_s": rate_per_s}
        if pareto := entry.pareto:
            drawn_s = draws.pareto_s(self.seed, number, pareto.shape, pareto.scale_s, pareto.max_s)
            own.update(duration_s=drawn_s, pareto=None)
        return entry.model_copy(update=own)
