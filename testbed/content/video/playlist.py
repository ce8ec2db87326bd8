"""One HLS playlist on disk: its text, checked, and the local files that it names."""

import math
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import m3u8

from optimizer.inputs.errors import InputError
from optimizer.inputs.files import detect_encoding, read_text
from testbed.content.footage import Segment, Span
from testbed.scenario import limits

# Other tags are not passed on to viewers, so a flaw in one need not stop anything.
_USED_TAG = re.compile(
    r"#(EXTINF|EXT-X-(BYTERANGE|DISCONTINUITY|ENDLIST|I-FRAMES-ONLY|KEY|MAP|MEDIA|STREAM-INF))(:|$)"
)
_VARIABLE = re.compile(r"\{\$([\w-]+)\}")
_LONGEST_LINE = 1 << 16
_DECIMAL_COMMA = re.compile(r"#EXTINF:\s*\d+,\d+,$")
_BYTE_RANGE = re.compile(r"\s*(\d{1,18})\s*(?:@\s*(\d{1,18})\s*)?")
_REMOTE = re.compile(r"//|[a-z][a-z0-9+.-]*://", re.IGNORECASE)


def is_playlist(path: Path) -> bool:
    if path.suffix.lower() in (".m3u8", ".m3u"):
        return True
    head = Span(path, 0, min(64, path.stat().st_size)).read()
    return head.decode(detect_encoding(head), "ignore").lstrip().startswith("#EXTM3U")


class Playlist:
    def __init__(self, path: Path, of_master: Mapping[str, str] | None = None) -> None:
        """`of_master` has the variables that this playlist may import."""
        self.path = path
        self.variables: dict[str, str] = {}
        self._of_master = of_master or {}
        self._gaps: set[str] = set()
        self._tags = self._parse()
        self.variants: list[dict[str, Any]] = self._tags["playlists"]
        self.alternatives: list[dict[str, Any]] = self._tags["media"]

    def locate(self, uri: str) -> Path:
        """The file behind a URI. One that starts with a slash is sought from each folder above this file."""
        local = uri.strip().removeprefix("file://")
        if _REMOTE.match(local):
            raise self._error(
                f"{uri} is remote, and only local files are read. "
                "Download the tree, and make its URIs relative."
            )
        bare = re.split(r"[?#]", local)[0]
        names = dict.fromkeys([local, unquote(bare), bare, bare.replace("\\", "/")])
        roots = self.path.parents if local.startswith("/") else [self.path.parent]
        for found in (root / name.lstrip("/") for root in roots for name in names):
            if os.path.isfile(found):
                return Path(os.path.abspath(found))  # a link keeps its place, as URIs in it start from there
        if uri in self._gaps:
            raise self._error(
                f"{uri} is marked #EXT-X-GAP and has no file, but every segment that is served needs bytes. "
                "Remove that segment from every variant, or name a video file to transcode."
            )
        raise self._error(f"it names {uri}, but there is no such file. Copy the whole tree, or mend the URI.")

    def segments(self) -> list[Segment]:
        self._require_plain_vod()
        segments: list[Segment] = []
        for entry in self._tags["segments"]:
            header = entry.get("init_section")
            init = self._span(header.get("uri", ""), header.get("byterange"), None) if header else None
            previous = segments[-1].body if segments else init
            body = self._span(entry["uri"], entry.get("byterange"), previous)
            segments.append(Segment(body, self._duration_s(entry), init, entry["discontinuity"]))
        if not any(segment.duration_s for segment in segments):
            raise self._error("every segment lasts 0 s. Give each its duration in #EXTINF.")
        return segments

    def _parse(self) -> dict[str, Any]:
        lines = [line.strip() for line in read_text(self.path, limits.PLAYLIST_MB).splitlines()]
        if not next(filter(None, lines), "").startswith("#EXTM3U"):
            raise self._error("it does not start with #EXTM3U, so it is not an HLS playlist.")
        if odd := next(filter(_DECIMAL_COMMA.match, lines), None):
            raise self._error(f"`{odd}` has a decimal comma. Write durations with a point.")
        lines = list(map(self._resolved, lines))
        self._gaps = set(
            re.findall(r"^#EXT-X-GAP\n(?:#(?!EXT-X-GAP).*\n|\n)*(.+)", "\n".join(lines), re.MULTILINE)
        )
        uris = [line for line in lines if line and not line.startswith("#")]
        if len(uris) > limits.SEGMENTS:
            raise self._error(
                f"it has {len(uris):,} segments, over the limit of {limits.SEGMENTS:,}. Shorten it."
            )
        last_tag = ""

        def is_unused(line: str, *_: object) -> bool:
            nonlocal last_tag
            last_tag = line
            return not _USED_TAG.match(line)

        try:
            tags: dict[str, Any] = m3u8.parse("\n".join(lines), custom_tags_parser=is_unused)
        except (ValueError, KeyError, OverflowError):
            raise self._error(f"`{last_tag[:120]}` cannot be read. Mend that line.") from None
        announced = sum(line.startswith(("#EXTINF", "#EXT-X-STREAM-INF")) for line in lines)
        listed = [entry.get("uri") for entry in tags["segments"] + tags["playlists"]]
        if announced != len(uris) or listed != uris:
            raise self._error(
                f"it has {len(uris)} URIs and {announced} #EXTINF or #EXT-X-STREAM-INF tags, "
                "which do not pair up. Put each URI on the line after its own tag."
            )
        return tags

    def _resolved(self, line: str) -> str:
        """The line with its variables filled in. An #EXT-X-DEFINE adds one for the lines below."""
        if line.startswith("#EXT-X-DEFINE:"):
            given = dict(re.findall(r'\b([A-Z]+)="([^"]*)"', line))
            if given.keys() >= {"NAME", "VALUE"}:
                self.variables[given["NAME"]] = given["VALUE"]
            elif (name := given.get("IMPORT", "")) in self._of_master:
                self.variables[name] = self._of_master[name]
            return line
        if "{$" not in line or (line.startswith("#") and not _USED_TAG.match(line)):
            return line
        names = _VARIABLE.findall(line)
        if sum(len(self.variables.get(name, "")) for name in names) > _LONGEST_LINE:
            raise self._error(f"#EXT-X-DEFINE makes `{line[:60]}` too long to be a file's name. Shorten it.")
        line = _VARIABLE.sub(lambda found: self.variables.get(found[1], found[0]), line)
        if unknown := _VARIABLE.search(line.partition("?")[0]):  # a query is not part of the file's name
            raise self._error(
                f"{unknown[0]} has no value, as a file has no query to take one from and imports only from "
                f'its master. Give it one with #EXT-X-DEFINE:NAME="{unknown[1]}",VALUE="...".'
            )
        return line

    def _require_plain_vod(self) -> None:
        for key in filter(None, self._tags["keys"]):
            if key.get("method") != "NONE":
                raise self._error(f"it is encrypted (METHOD={key.get('method')}). Use a copy in the clear.")
        if self.variants or not self._tags["segments"]:
            raise self._error("it lists no segments. A media playlist is needed here.")
        if self._tags["is_i_frames_only"]:
            raise self._error("it has only I-frames, for seeking. Name the master playlist instead.")
        if not self._tags["is_endlist"]:
            raise self._error(
                "it is live, or cut short: it has no #EXT-X-ENDLIST. Add that line if it is whole."
            )

    def _duration_s(self, entry: dict[str, Any]) -> float:
        duration_s: float = entry.get("duration", math.nan)
        if not 0 <= duration_s <= 86_400:
            raise self._error(f"{entry['uri']} lasts {duration_s} s. Give its duration in #EXTINF.")
        return duration_s

    def _span(self, uri: str, byte_range: str | None, previous: object) -> Span:
        path = self.locate(uri)
        offset, size = 0, (file_size := path.stat().st_size)
        if byte_range is not None:
            if not (match := _BYTE_RANGE.fullmatch(byte_range)):
                raise self._error(f"{uri} has the byte range {byte_range!r}. Write it as LENGTH@OFFSET.")
            size, offset = int(match[1]), int(match[2]) if match[2] else self._next_offset(path, previous)
        if offset + size > file_size:
            raise self._error(
                f"the byte range {size}@{offset} goes past the end of {uri}, which has {file_size} bytes. "
                "Copy the file again, or mend the range."
            )
        if size > limits.SEGMENT_MB * 1e6:
            raise self._error(
                f"{uri} is {size / 1e6:,.0f} MB, over the limit of {limits.SEGMENT_MB} MB for a segment. "
                "Cut the video into shorter segments."
            )
        return Span(path, offset, size)

    def _next_offset(self, path: Path, previous: object) -> int:
        """Where a range with no offset starts."""
        if not isinstance(previous, Span):
            return 0
        if previous.path == path:
            return previous.offset + previous.size
        if previous.offset + previous.size < previous.path.stat().st_size:  # players disagree on this case
            raise self._error(
                f"a byte range of {path.name} has no offset, and follows part of another file. "
                "Write it as LENGTH@OFFSET."
            )
        return 0

    def _error(self, message: str) -> InputError:
        return InputError(f"{self.path}: {message}")
