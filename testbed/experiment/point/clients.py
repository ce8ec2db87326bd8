"""Drives the client hosts through a crowd's views: each gets a slice, and all start together.

Nothing here knows what the crowd plays against. That is in the views' URLs.
"""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from optimizer.model.system import Floats
from testbed.content import Content
from testbed.deployment import Deployment
from testbed.deployment.shipping import jmeter
from testbed.errors import Failure
from testbed.experiment.point.players import Players
from testbed.hosts.client.job import PLAYERS_LOG, RECORDS, RESULTS
from testbed.hosts.client.protocol import GO, HEARTBEAT, STOP
from testbed.hosts.client.samplers import PLUGIN, PLUGIN_TITLE, STOCK
from testbed.paths import bundled
from testbed.progress import say, warn
from testbed.transport.channel import Channel
from testbed.transport.host import Host
from testbed.transport.remote import each

CLIENTS = ("jmeter", "builtin")
MOST_THREADS = 2000
_SPARE_THREADS = 20
READY_LIMIT_S = 240
_SILENCE_LIMIT_S = 120
HEARTBEAT_LIMIT_S = 30  # a client that hears nothing for this long stops playing


@dataclass(frozen=True)
class Crowd:
    """The views to play. Each list has an entry for each, and times are playback seconds."""

    start_s: Floats
    urls: list[str]  # of the master playlists
    download_s: Floats  # about how long each will take, which sets the time-out and JMeter's threads
    players: Players | None = None


@dataclass(frozen=True)
class Played:
    """What one client host did."""

    results: Path  # as a JTL, which is an export: the figures come from `records`
    cpu_s: float
    cpu_share: float
    versions: dict[str, str]

    @property
    def records(self) -> Path:
        """A `RequestRecord` for each request."""
        return self.results.with_suffix(".records.csv")

    @property
    def players_log(self) -> Path:
        """Only a point with players has it."""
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


def play_together(
    channels: Sequence[Channel], on_news: Callable[[list[dict[str, Any]]], object]
) -> list[dict[str, Any]]:
    """Start clients that are ready, and give what each sent as `done`. See hosts/client/protocol.py.

    `on_news` gets each one's latest news, twice a second. If it gives True, they are told to stop early.
    """
    news: list[dict[str, Any]] = [{} for _ in channels]
    for channel in channels:
        channel.send(GO)
    word = HEARTBEAT
    while not all("done" in latest for latest in news):
        for channel, latest in zip(channels, news, strict=True):
            if "done" not in latest:
                with suppress(Failure):  # it may have just ended, and its last words say how
                    channel.send(word)
                latest.update(channel.receive(_SILENCE_LIMIT_S))
        if on_news(news) is True:
            word = STOP
    return [latest["done"] for latest in news]


class ClientHosts:
    def __init__(
        self, deployment: Deployment, channels: list[Channel], threads: int | None, has_players: bool
    ) -> None:
        self.threads, self._has_players = threads, has_players
        self._deployment, self._channels = deployment, channels
        self._outcomes: list[dict[str, Any]] = []

    def play(self, on_progress: Callable[[int], None]) -> None:
        """`on_progress` gets the number of views that have ended."""
        self._outcomes = play_together(
            self._channels, lambda news: on_progress(sum(latest.get("finished", 0) for latest in news))
        )

    def collect(self, folder: Path) -> list[Played]:
        played = []
        for channel, outcome in zip(self._channels, self._outcomes, strict=True):
            host = Played(folder / f"{channel.host.name}.jtl", **outcome)
            remote = self._deployment.remote(channel.host)
            remote.get(f"point/{RESULTS}", host.results)
            remote.get(f"point/{RECORDS}", host.records)
            if self._has_players:
                remote.get(f"point/{PLAYERS_LOG}", host.players_log)
            played.append(host)
        return played


@contextmanager
def ready_clients(deployment: Deployment, client: str, crowd: Crowd, speedup: float) -> Iterator[ClientHosts]:
    """Start the clients and wait until they could start a view at once. Leaving the block stops them."""
    views, players = len(crowd.urls), crowd.players
    hosts = deployment.hosts("client")[:views]
    orders = list(zip(range(views), (crowd.start_s / speedup).tolist(), crowd.urls, strict=True))
    threads = deployment.scenario.clients.threads or _threads_needed(crowd, len(hosts))
    job = {
        "timeout_s": 60 + 4 * crowd.download_s.max() / speedup,
        "speedup": speedup,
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
            own_players = players and players.for_host(range(views)[own], speedup)
            channels[-1].send({**job, "jmeter": command, "orders": orders[own], "players": own_players})
        versions = [channel.receive(READY_LIMIT_S).get("versions", {}) for channel in channels]
        if (found := versions[0].get(PLUGIN_TITLE)) and not (settings.sampler or settings.hls_plugin):
            warn(
                f"Playing with BlazeMeter's HLS plugin {found}, because your JMeter has it. "
                f'Set clients.sampler to "{PLUGIN}" or "{STOCK}" to choose.'
            )
        yield ClientHosts(deployment, channels, threads if client == "jmeter" else None, players is not None)


def _threads_needed(crowd: Crowd, hosts: int) -> int:
    """For each client host: twice its share of the most views that should be in progress at once."""
    ends_s = np.sort(crowd.start_s + crowd.download_s)
    in_progress = np.arange(1, len(ends_s) + 1) - np.searchsorted(ends_s, crowd.start_s)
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
