"""Drives the client hosts through one schedule: each gets a slice, and all start together."""

import json
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from optimizer.schedule import Schedule
from optimizer.simulation.long_run import Replay
from testbed.content import Content
from testbed.deployment import Deployment
from testbed.deployment.shipping import jmeter
from testbed.errors import Failure
from testbed.experiment.point.players import Players
from testbed.hosts.client.job import REQUESTS, RESULTS
from testbed.hosts.client.samplers import PLUGIN, PLUGIN_TITLE, STOCK
from testbed.paths import bundled
from testbed.progress import say, warn
from testbed.transport.channel import Channel
from testbed.transport.host import Host
from testbed.transport.remote import each

CLIENTS = ("jmeter", "builtin")
MOST_THREADS = 2000
_SPARE_THREADS = 20
_READY_LIMIT_S = 240
_SILENCE_LIMIT_S = 120
HEARTBEAT_LIMIT_S = 30  # a client that hears nothing for this long stops playing


@dataclass(frozen=True)
class Played:
    """What one client host did."""

    results: Path
    epoch_s: float  # the start of the point on that host's own clock
    cpu_s: float
    cpu_share: float
    versions: dict[str, str]

    @property
    def requests(self) -> Path:
        """The log of its players, if the point has any."""
        return self.results.with_suffix(".requests.csv")

    @property
    def sampler(self) -> str | None:
        """None for the built-in client."""
        if PLUGIN_TITLE in self.versions:
            return PLUGIN
        return STOCK if "JMeter" in self.versions else None

    @property
    def sampler_version(self) -> str | None:
        """The stock sampler's is that of JMeter."""
        return self.versions.get(PLUGIN_TITLE) or self.versions.get("JMeter")


class ClientHosts:
    def __init__(
        self, deployment: Deployment, channels: list[Channel], threads: int | None, has_players: bool
    ) -> None:
        self.threads, self._has_players = threads, has_players
        self._deployment, self._channels = deployment, channels
        self._news: list[dict[str, Any]] = [{} for _ in channels]

    def play(self, on_progress: Callable[[int], None]) -> None:
        for channel in self._channels:
            channel.send("go")
        while not all("done" in latest for latest in self._news):
            for channel, latest in zip(self._channels, self._news, strict=True):
                if "done" not in latest:
                    with suppress(Failure):  # it may have just ended, and its last words say how
                        channel.send("still here")
                    latest.update(channel.receive(_SILENCE_LIMIT_S))
            on_progress(sum(latest.get("finished", 0) for latest in self._news))

    def collect(self, folder: Path) -> list[Played]:
        played = []
        for channel, latest in zip(self._channels, self._news, strict=True):
            results = folder / f"{channel.host.name}.jtl"
            self._deployment.remote(channel.host).get(f"point/{RESULTS}", results)
            played.append(Played(results, **latest["done"]))
            if self._has_players:
                self._deployment.remote(channel.host).get(f"point/{REQUESTS}", played[-1].requests)
        return played


@contextmanager
def ready_clients(
    deployment: Deployment,
    client: str,
    schedule: Schedule,
    expected: Replay,
    speedup: float,
    players: Players | None = None,
) -> Iterator[ClientHosts]:
    """Start the clients and wait until they could start a view at once. Leaving the block stops them."""
    views = len(schedule.start_s)
    hosts = deployment.hosts("client")[:views]
    edge_urls = [deployment.edge_url(edge) for edge in range(len(deployment.hosts("edge")))]
    playlists = np.where(players.is_player if players else np.zeros(views), "adaptive", "master")
    orders = [
        (view, start_s / speedup, f"{edge_urls[edge]}/videos/{video}/{playlists[view]}.m3u8?seed={seed}")
        for view, (start_s, video, edge, seed) in enumerate(
            zip(
                *(a.tolist() for a in (schedule.start_s, schedule.video, schedule.edge, schedule.seed)),
                strict=True,
            )
        )
    ]
    download_s = np.array([np.nanmax(expected.done_s(view), initial=0) for view in range(views)])
    threads = deployment.scenario.clients.threads or threads_needed(schedule, download_s, len(hosts))
    job = {
        "timeout_s": 60 + 4 * download_s.max() / speedup,
        "threads": threads,
        "heartbeat_limit_s": HEARTBEAT_LIMIT_S,
        "longest_playlist_bytes": _longest_playlist_bytes(deployment.content),
        "jmeter_files": {path.name: path.read_text(encoding="utf-8") for path in bundled("jmeter").iterdir()},
    }
    settings = deployment.scenario.clients
    if client == "jmeter":
        job |= jmeter.sampler_settings(settings)
    elif settings.sampler == PLUGIN or settings.hls_plugin:
        warn(f"The HLS plugin of [clients] is not used, because the client is {client} and not JMeter.")
    with ExitStack() as stack:
        channels = []
        for number, host in enumerate(hosts):
            command = deployment.jmeter(host) if client == "jmeter" else None
            channels.append(stack.enter_context(deployment.channel(host, "testbed.hosts.client")))
            own = slice(number, None, len(hosts))
            crowd = players and players.for_host(range(views)[own], speedup)
            channels[-1].send({**job, "jmeter": command, "orders": orders[own], "players": crowd})
        versions = [channel.receive(_READY_LIMIT_S).get("versions", {}) for channel in channels]
        if (found := versions[0].get(PLUGIN_TITLE)) and not (settings.sampler or settings.hls_plugin):
            warn(
                f"Playing with BlazeMeter's HLS plugin {found}, because your JMeter has it. "
                f'Set clients.sampler to "{PLUGIN}" or "{STOCK}" to choose.'
            )
        yield ClientHosts(deployment, channels, threads if client == "jmeter" else None, players is not None)


def threads_needed(schedule: Schedule, download_s: np.ndarray, hosts: int) -> int:
    """For each client host: twice its share of the most views that the replay has in progress at once."""
    ends_s = np.sort(schedule.start_s + download_s)
    in_progress = np.arange(1, len(ends_s) + 1) - np.searchsorted(ends_s, schedule.start_s)
    wanted = 2 * int(in_progress.max()) // hosts + _SPARE_THREADS
    return min(wanted, -(-len(ends_s) // hosts), MOST_THREADS)


def _longest_playlist_bytes(content: Content) -> int:
    videos = json.loads(content.manifest_path.read_text(encoding="utf-8"))["videos"]
    renditions = (rendition for video in videos for rendition in video["renditions"])
    sizes = [len(each[text].encode()) for each in renditions for text in ("playlist", "master_head")]
    audio = [path.stat().st_size for path in content.static_files.values() if path.suffix == ".m3u8"]
    return max(sizes + audio)


def end_orphans(deployment: Deployment) -> None:
    def end(host: Host) -> None:
        answer = deployment.remote(host).run(deployment.python(host, "testbed.hosts.client.orphans"))
        if answer.endswith(b"ended\n"):
            say(f"{host.name} still had a client of an earlier run, which is now ended.")

    each(end, deployment.hosts("client"))
