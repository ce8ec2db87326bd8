"""Other people's playlists, read for what a viewer needs and no more.

The m3u8 library reads every tag and attribute, so it stops at a flaw in one that no viewer uses. It is also
not on the hosts. A test holds the two to the same answers on public playlists.
"""

import codecs
import re
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple
from urllib.parse import parse_qsl

from testbed.hosts.hls.errors import BAD_PLAYLIST, RequestError

MOST_BYTES = 10_000_000
MOST_SEGMENTS = 50_000
MOST_VARIANTS = 200
SHORTEST_MEAN_S = 0.1  # of a playlist's segments: shorter ones would make a storm of requests
LONGEST_S = 86_400.0
_LONGEST_URI = 16_384

_ATTRIBUTE = re.compile(r'(?:^|,)\s*([A-Z0-9-]+)\s*=\s*(?:"([^"]*)"|([^,]*))')
_VARIABLE = re.compile(r"\{\$([\w-]+)\}")
_BYTE_RANGE = re.compile(r"\s*([0-9]{1,18})\s*(?:@\s*([0-9]{1,18})\s*)?")
_DATE = re.compile(r"(\S{10}T\d\d:\d\d:\d\d)(\.\d+)?(?:([+-]\d\d):?(\d\d)?)?")
_AUDIO_CODEC = re.compile(r"mp4a|[ae]c-[34]|opus|flac|alac|mp3|wvtt|stpp", re.IGNORECASE)

ByteRange = tuple[int, int]  # the first byte, and how many
Variables = tuple[tuple[str, str], ...]


class Resource(NamedTuple):
    uri: str
    byte_range: ByteRange | None = None


class MediaSegment(NamedTuple):
    body: Resource | None  # None for a gap
    init: Resource | None
    key: Resource | None


class Variant(NamedTuple):
    uri: str
    mbps: float  # as declared; 0 if it is not
    audio_uri: str | None = None


class MasterPlaylist(NamedTuple):
    variants: list[Variant]  # those that one player would choose among, as listed
    variables: Variables
    left_out: int


@dataclass(slots=True)
class MediaPlaylist:
    segments: list[MediaSegment] = field(default_factory=list)
    starts_s: list[float] = field(default_factory=lambda: [0.0])  # [segment], and last the end
    first: int = 0  # the first segment's sequence number
    target_s: float = 0.0
    hold_back_s: float = 0.0
    date_s: float | None = None  # of the first segment's start
    is_live: bool = True
    has_parts: bool = False
    has_drm: bool = False

    @property
    def after_last(self) -> int:
        return self.first + len(self.segments)


def parse(body: bytes, imports: Variables = (), query: str = "") -> MasterPlaylist | MediaPlaylist:
    """Viewers who got the same bytes share the result, so nobody may change it."""
    return _parse(body, imports, query if b"QUERYPARAM" in body else "")


@lru_cache(maxsize=32)
def _parse(body: bytes, imports: Variables, query: str) -> MasterPlaylist | MediaPlaylist:
    # Not `bytes.decode`, which imports its codec, and by now there may be no file left to open.
    if body[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        text = codecs.utf_16_decode(body, "replace", True)[0].lstrip()
    else:
        text = body.removeprefix(codecs.BOM_UTF8).decode(errors="surrogateescape").lstrip()
    if not text.startswith("#EXTM3U"):
        raise _what_it_is(text)
    lines = [line.strip() for line in text.replace("\r", "\n").split("\n")]
    variables = _variables(lines, dict(imports), query) if "#EXT-X-DEFINE" in text else {}
    if "\n#EXT-X-STREAM-INF" in "\n".join(lines):
        return _master(lines, variables)
    return _media(lines, variables)


def _what_it_is(text: str) -> RequestError:
    start = text[:2000].lower()
    if "<mpd" in start:
        what = "it is a DASH manifest, and only HLS is played. Give the stream's .m3u8 URL"
    elif "<html" in start or "<!doctype html" in start:
        what = "it is an HTML page. Give the .m3u8 URL that its player loads, from the browser's network tab"
    else:
        what = f"it {'does not start with #EXTM3U' if text else 'is empty'}. Give the URL of an HLS playlist"
    return RequestError("not a playlist", what)


def _bad(detail: str) -> RequestError:
    return RequestError(BAD_PLAYLIST, detail)


def _attributes(text: str) -> dict[str, str]:
    return {name: quoted or plain.strip() for name, quoted, plain in _ATTRIBUTE.findall(text)}


def _number(text: str | None, most: float) -> float | None:
    with suppress(ValueError):
        if 0 <= (number := float(text or "")) <= most:
            return number
    return None


def _variables(lines: list[str], imports: dict[str, str], query: str) -> dict[str, str]:
    variables, asked = {}, dict(parse_qsl(query.removeprefix("?").replace("+", "%2B")))
    for given in (_attributes(line[14:]) for line in lines if line.startswith("#EXT-X-DEFINE:")):
        if "NAME" in given:
            variables[given["NAME"]] = given.get("VALUE", "")
        for way, known in (("IMPORT", imports), ("QUERYPARAM", asked)):
            if way in given:
                if given[way] not in known:
                    raise _bad(f"an #EXT-X-DEFINE takes a value by {way}, and there is none of that name")
                variables[given[way]] = known[given[way]]
    return variables


def _uri(text: str, variables: dict[str, str]) -> str:
    names = _VARIABLE.findall(text) if variables else ()
    if len(text) + sum(len(variables.get(name, "")) for name in names) > _LONGEST_URI:
        raise _bad(f"a URI is over the limit of {_LONGEST_URI:,} characters")
    return _VARIABLE.sub(lambda found: variables.get(found[1], found[0]), text) if names else text


def _master(lines: list[str], variables: dict[str, str]) -> MasterPlaylist:
    listed: list[tuple[str, dict[str, str]]] = []
    audio: dict[str, dict[str, str]] = {}
    about = None
    for line in lines:
        tag, _, value = line.partition(":")
        if tag == "#EXT-X-STREAM-INF":
            about = _attributes(value)
        elif tag == "#EXT-X-MEDIA" and (media := _attributes(value)).get("TYPE") == "AUDIO":
            group = media.get("GROUP-ID", "")
            if audio.setdefault(group, media).get("DEFAULT") != "YES" and media.get("DEFAULT") == "YES":
                audio[group] = media
        elif line and not line.startswith("#") and about is not None:
            listed.append((_uri(line, variables), about))
            about = None
    if not 0 < len(listed) <= MOST_VARIANTS:
        raise _bad(f"it lists {len(listed):,} variants, and the limit is from 1 to {MOST_VARIANTS}")

    # A player keeps to one video codec, and plays sound alone only if there is nothing else.
    codec = next(filter(None, (_video_codec(about) for _, about in listed)), "")
    variants = []
    for uri, about in listed:
        if _video_codec(about) == codec or not about.get("CODECS"):
            bps = _number(about.get("AVERAGE-BANDWIDTH"), 1e12) or _number(about.get("BANDWIDTH"), 1e12)
            audio_uri = _uri(audio.get(about.get("AUDIO", "?"), {}).get("URI", ""), variables)
            variants.append(Variant(uri, (bps or 0) / 1e6, audio_uri if audio_uri not in ("", uri) else None))
    return MasterPlaylist(variants, tuple(variables.items()), len(listed) - len(variants))


def _video_codec(about: dict[str, str]) -> str:
    codecs = (codec.strip() for codec in about.get("CODECS", "").split(","))
    return next((codec[:3] for codec in codecs if not _AUDIO_CODEC.match(codec)), "")


def _media(lines: list[str], variables: dict[str, str]) -> MediaPlaylist:
    playlist = MediaPlaylist()
    segments, starts_s = playlist.segments, playlist.starts_s
    duration_s = byte_range = init = key = None
    is_gap, next_byte, longest_s = False, 0, 0.0
    for line in lines:
        tag, _, value = line.partition(":")
        if tag == "#EXTINF":
            if (duration_s := _number(value.partition(",")[0], LONGEST_S)) is None:
                raise _bad(f"segment {len(segments) + 1} has no duration from 0 to {LONGEST_S:,.0f} s")
        elif line and line[0] != "#":
            if duration_s is None:
                raise _bad(f"segment {len(segments) + 1} has no #EXTINF")
            if len(segments) == MOST_SEGMENTS:
                raise _bad(f"it is over the limit of {MOST_SEGMENTS:,} segments")
            body = None if is_gap else Resource(_uri(line, variables), byte_range)
            segments.append(MediaSegment(body, init, key))
            starts_s.append(starts_s[-1] + duration_s)
            next_byte, longest_s = sum(byte_range or ()), max(longest_s, duration_s)
            duration_s, byte_range, is_gap = None, None, False
        elif tag == "#EXT-X-BYTERANGE":
            byte_range = _byte_range(value, next_byte)
        elif tag == "#EXT-X-MAP":
            given = _attributes(value)
            part = _byte_range(given["BYTERANGE"], 0) if "BYTERANGE" in given else None
            init = Resource(_uri(given["URI"], variables), part) if given.get("URI") else None
        elif tag == "#EXT-X-KEY":
            given = _attributes(value)
            uri = "" if given.get("METHOD") == "NONE" else _uri(given.get("URI", ""), variables)
            if given.get("KEYFORMAT", "identity") != "identity" or uri.startswith("skd:"):
                playlist.has_drm = True
            else:
                key = Resource(uri) if uri and not uri.startswith("data:") else None
        elif tag == "#EXT-X-GAP":
            is_gap = True
        elif tag and (playlist.date_s is None or tag != "#EXT-X-PROGRAM-DATE-TIME"):
            _note(playlist, tag, value)
    if starts_s[-1] < SHORTEST_MEAN_S * len(segments):
        raise _bad(f"its segments last under {SHORTEST_MEAN_S:g} s on average, which is the limit")
    if not segments and not (playlist.is_live and playlist.target_s):
        raise _bad("it lists no segments")
    playlist.target_s = max(playlist.target_s or longest_s, 1.0)
    return playlist


def _note(playlist: MediaPlaylist, tag: str, value: str) -> None:
    """A tag about the whole playlist."""
    if tag == "#EXT-X-TARGETDURATION":
        playlist.target_s = _number(value, LONGEST_S) or 0.0
    elif tag == "#EXT-X-MEDIA-SEQUENCE":
        if not re.fullmatch(r"\s*[0-9]{1,20}", value):
            raise _bad("its #EXT-X-MEDIA-SEQUENCE is not a whole number")
        playlist.first = int(value)
    elif tag == "#EXT-X-ENDLIST" or (tag, value.strip()) == ("#EXT-X-PLAYLIST-TYPE", "VOD"):
        playlist.is_live = False
    elif tag == "#EXT-X-SERVER-CONTROL":
        playlist.hold_back_s = _number(_attributes(value).get("HOLD-BACK"), LONGEST_S) or 0.0
    elif tag == "#EXT-X-PART-INF":
        playlist.has_parts = True
    elif tag == "#EXT-X-I-FRAMES-ONLY":
        raise _bad("it has only I-frames, for seeking. Give the master playlist")
    elif tag == "#EXT-X-PROGRAM-DATE-TIME" and (date := _DATE.match(value)):
        with suppress(ValueError, OverflowError):
            whole = datetime.fromisoformat(f"{date[1]}{date[3] or '+00'}:{date[4] or '00'}")
            playlist.date_s = whole.timestamp() + float(date[2] or 0) - playlist.starts_s[-1]


def _byte_range(text: str, next_byte: int) -> ByteRange:
    found = _BYTE_RANGE.fullmatch(text)
    if not found or not int(found[1]):
        raise _bad("a byte range is not LENGTH or LENGTH@OFFSET")
    return int(found[2] or next_byte), int(found[1])
