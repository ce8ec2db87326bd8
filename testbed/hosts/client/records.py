"""The record of one request. Every client gives these, whatever it plays against."""

from typing import NamedTuple

MASTER, PLAYLIST, SEGMENT, INIT, KEY = "master", "playlist", "segment", "init", "key"


class RequestRecord(NamedTuple):
    """Times are playback seconds from the point's start, on the clock of the client's own host."""

    view: int
    kind: str
    began_s: float
    first_byte_s: float | None  # None if no answer came, or the client can't tell
    ended_s: float
    status: int  # 0 if no answer came
    bytes: int  # of the body
    error: str = ""  # the cause, if it failed
    track: str = "video"  # or "audio", where that is apart
    quality: int | None = None
    segment: int | None = None  # its number in the playlist
