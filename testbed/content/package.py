"""One video in the form that is deployed: packs for the servers, playlists and small files for the edge."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from testbed.content.cache import CacheEntry, key_of
from testbed.content.footage import Filler, Footage, Segment, Span, Track, target_duration_s
from testbed.hosts.codec import FORMAT, Codec, segment_tag

_CONTENT_TYPES = {"ts": "video/mp2t", "m4s": "video/mp4"}


class Package:
    def __init__(self, footage: Footage, codec: Codec) -> None:
        self.footage = footage
        self._codec = codec
        self._key = key_of(footage.key, codec.n, codec.k, FORMAT)
        self._static: dict[Span | Filler | str, str] = {}  # what the edge serves by itself, to its file name
        self._renditions = [self._describe(quality, track) for quality, track in enumerate(footage.tracks)]
        self.entry = CacheEntry("packs", self._key)

    @property
    def size(self) -> int:
        """The bytes of all its packs."""
        return self._codec.n * sum(sum(rendition["chunk_bytes"]) for rendition in self._renditions)

    def manifest(self, name: str | None, servers: list[int]) -> dict[str, Any]:
        renditions = [{**rendition, "servers": servers} for rendition in self._renditions]
        return {"name": name, "durations_s": self.footage.durations_s, "renditions": renditions}

    def packs(self, chunk: int) -> dict[str, Path]:
        """The packs that hold this chunk number, one for each quality."""
        return self._files([_pack_name(quality, chunk) for quality in range(len(self._renditions))])

    @property
    def static_files(self) -> dict[str, Path]:
        return self._files(list(self._static.values()))

    def write(self, folder: Path, written: Callable[[int], None]) -> None:
        for quality, track in enumerate(self.footage.tracks):
            with ExitStack() as stack:
                names = (_pack_name(quality, chunk) for chunk in range(self._codec.n))
                packs = [stack.enter_context((folder / name).open("wb")) for name in names]
                for index, segment in enumerate(track.segments):
                    tag = segment_tag(self._renditions[quality]["packs"][0], index)
                    chunks = self._codec.encode(segment.body.read(), tag)
                    written(sum(pack.write(chunk) for pack, chunk in zip(packs, chunks, strict=True)))
        for body, name in self._static.items():
            (folder / name).write_bytes(body.encode() if isinstance(body, str) else body.read())

    def _files(self, names: list[str]) -> dict[str, Path]:
        return {f"{self._key}/{name}": self.entry.folder / name for name in names}

    def _describe(self, quality: int, track: Track) -> dict[str, Any]:
        extension = _extension(track.segments[0])
        uris = [f"{index}.{extension}" for index in range(len(track.segments))]
        return {
            "master_head": self._master_head(track),
            "playlist": self._playlist(track.segments, uris),
            "extension": extension,
            "content_type": _CONTENT_TYPES[extension],
            "packs": [f"{self._key}/{_pack_name(quality, chunk)}" for chunk in range(self._codec.n)],
            "chunk_bytes": [self._codec.chunk_bytes(segment.body.size) for segment in track.segments],
        }

    def _master_head(self, track: Track) -> str:
        lines = ["#EXTM3U"]
        variant = dict(track.attributes)
        if audio := track.audio:
            uris = [self._serve(segment.body, _audio_extension(segment)) for segment in audio.segments]
            uri = self._serve(self._playlist(audio.segments, uris), "m3u8")
            variant["AUDIO"] = '"audio"'
            fixed = {"TYPE": "AUDIO", "GROUP-ID": variant["AUDIO"], "DEFAULT": "YES", "AUTOSELECT": "YES"}
            lines.append(_tag("#EXT-X-MEDIA", {**fixed, **audio.attributes, "URI": f'"{uri}"'}))
        return "\n".join([*lines, _tag("#EXT-X-STREAM-INF", variant), ""])

    def _playlist(self, segments: list[Segment], uris: list[str]) -> str:
        lines = [
            "#EXTM3U",
            f"#EXT-X-VERSION:{6 if any(segment.init for segment in segments) else 3}",
            f"#EXT-X-TARGETDURATION:{target_duration_s([segment.duration_s for segment in segments])}",
            "#EXT-X-MEDIA-SEQUENCE:0",
            "#EXT-X-PLAYLIST-TYPE:VOD",
        ]
        init = None
        for segment, uri in zip(segments, uris, strict=True):
            if segment.discontinuity:
                lines.append("#EXT-X-DISCONTINUITY")
            if segment.init and segment.init != init:
                init = segment.init
                lines.append(f'#EXT-X-MAP:URI="{self._serve(init, "mp4")}"')
            lines += [f"#EXTINF:{segment.duration_s:.6f},", uri]
        return "\n".join([*lines, "#EXT-X-ENDLIST", ""])

    def _serve(self, body: Span | Filler | str, extension: str) -> str:
        """Have the edge serve this by itself, and give its URI."""
        name = self._static.setdefault(body, f"static-{len(self._static)}.{extension}")
        return f"/static/{self._key}/{name}"


def _pack_name(quality: int, chunk: int) -> str:
    return f"{quality}.{chunk}.pack"


def _extension(segment: Segment) -> str:
    is_ts_header = segment.init is not None and segment.init.path.suffix.lower() == ".ts"
    return "m4s" if segment.init and not is_ts_header else "ts"


def _audio_extension(segment: Segment) -> str:
    """Audio may come with no container, and players then go by its extension."""
    suffix = segment.body.path.suffix.lower()[1:] if isinstance(segment.body, Span) else ""
    return suffix if suffix in ("aac", "ac3", "ec3", "mp3") else _extension(segment)


def _tag(name: str, attributes: dict[str, str]) -> str:
    return f"{name}:" + ",".join(f"{key}={value}" for key, value in attributes.items())
