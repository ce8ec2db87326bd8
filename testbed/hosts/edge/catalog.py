"""What the edge knows of the videos, from the manifest that was deployed with it."""

import json
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from pathlib import Path


@dataclass
class Rendition:
    master_head: str
    playlist: str
    extension: str
    content_type: str
    packs: list[str]  # by chunk number
    servers: list[int]  # by chunk number
    chunk_bytes: list[int]  # by segment

    @cached_property
    def version(self) -> str:
        """Changes with the video's bytes, so that a URL that holds it may be cached for good."""
        return self.packs[0].partition("/")[0][:8]

    @cached_property
    def offsets(self) -> list[int]:
        """Where each segment's chunk starts in a pack, and then where the pack ends."""
        return [0, *accumulate(self.chunk_bytes)]


@dataclass
class ServedVideo:
    name: str
    play_offsets_s: list[float]
    renditions: list[Rendition]

    def shared_folder(self, number: int, quality: int) -> str:
        """Where all viewers find this quality. `number` is the video's own."""
        return f"/views/{number}-{quality}-shared-{self.renditions[quality].version}"


class ServedCatalog:
    def __init__(self, path: Path) -> None:
        manifest = json.loads(path.read_text(encoding="utf-8"))
        self.n: int = manifest["n"]
        self.k: int = manifest["k"]
        self.videos = [
            ServedVideo(
                video["name"],
                [0.0, *accumulate(video["durations_s"][:-1])],
                [Rendition(**rendition) for rendition in video["renditions"]],
            )
            for video in manifest["videos"]
        ]

    def largest_pack(self, server: int) -> tuple[str, int] | None:
        """The path and size of the largest pack on a server, if it holds any."""
        packs = [
            (rendition.packs[rendition.servers.index(server)], rendition.offsets[-1])
            for video in self.videos
            for rendition in video.renditions
            if server in rendition.servers
        ]
        return max(packs, key=lambda pack: pack[1], default=None)
