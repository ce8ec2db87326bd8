"""Telling from a JMeter sample's label or URL which part of an HLS stream it fetched."""

import re
from collections.abc import Callable, Collection
from enum import IntEnum

import numpy as np
import pandas as pd


class RequestKind(IntEnum):
    """What a row fetched."""

    OTHER = 0
    MASTER = 1
    PLAYLIST = 2
    SEGMENT = 3
    SIDE = 4  # audio, subtitles, init segments and keys


TRANSACTION = "Number of samples in transaction"

# BlazeMeter's sampler ends its labels with a type. What stands before that is the user's and means nothing.
_TYPED = re.compile(r"(?:^| - )((?:master|media|audio|subtitles) (?:playlist|segment|init segment))$")
_TYPES = {
    "master playlist": RequestKind.MASTER,
    "media playlist": RequestKind.PLAYLIST,
    "media segment": RequestKind.SEGMENT,
}
_SIDE_WORD = re.compile(r"(?<![a-z])(audio|subtitles?|subs|captions?|init|initiali[sz]ation)(?![a-z])")
_SIDE_HINTS = (
    "audio",
    "sub",
    "caption",
    "init",
    ".aac",
    "vtt",
    ".m4a",
    ".ac3",
    ".ec3",
    ".mp3",
    ".cmfa",
    ".key",
)
_FILE = re.compile(r"\.(m3u8?|ts|m2ts|m4s|mp4|m4v|cmfv|aac|m4a|[ae]c3|mp3|cmfa|vtt|webvtt|key)$")
_VIDEO_FILES = ("ts", "m2ts", "m4s", "mp4", "m4v", "cmfv")
_WORDS = {
    RequestKind.MASTER: re.compile(r"(?<![a-z])(master|multivariant)(?![a-z])"),
    RequestKind.PLAYLIST: re.compile(r"playlist|manifest|chunklist|m3u8"),
    RequestKind.SEGMENT: re.compile(r"(?<![a-z])(seg|segments?|chunks?|fragments?)(?![a-z])"),
}


def kinds(label: pd.Series, url: pd.Series | None) -> np.ndarray:
    """Each row's kind. A URL outranks its label, which still tells a master playlist or a side track."""
    kind = _each(label, label_kind)
    if url is None:
        return kind
    segment, typed = kind == RequestKind.SEGMENT, _each(label, _is_typed) == 1
    doubted = ~segment & (kind != RequestKind.SIDE)
    # Segments are nearly all the rows, so their URLs are looked at one by one only if a quick search says so.
    urls = url.to_numpy(object)
    if ".m3u" in _joined(urls[segment & typed]):
        doubted |= segment & typed
    plain = _joined(urls[segment & ~typed]).lower()
    if any(hint in plain for hint in (".m3u", *_SIDE_HINTS)):
        doubted |= segment & ~typed
    by_label, by_url = kind[doubted], _each(url[doubted], _url_kind)
    stands = (by_url == RequestKind.OTHER) | (
        (by_url == RequestKind.PLAYLIST) & (by_label == RequestKind.MASTER)
    )
    kind[doubted] = np.where(stands | (typed[doubted] & (by_url == RequestKind.SIDE)), by_label, by_url)
    return kind


def _joined(urls: np.ndarray) -> str:
    try:
        return " ".join(urls.tolist())
    except TypeError:  # an empty cell is NaN
        return " ".join(map(str, urls.tolist()))


def names_a_file(label: str) -> bool:
    """Whether the label is itself the address of a playlist or a segment."""
    return _url_kind(label) != RequestKind.OTHER


def label_kind(label: str) -> RequestKind:
    """What a row fetched, as far as its label tells."""
    if typed := _TYPED.search(label.lower()):
        return _TYPES.get(typed[1], RequestKind.SIDE)
    if (by_name := _url_kind(label)) != RequestKind.OTHER or "://" in label:
        return by_name
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label).lower()
    if _SIDE_WORD.search(words):
        return RequestKind.SIDE
    return next((kind for kind, word in _WORDS.items() if word.search(words)), RequestKind.OTHER)


def sub_results(known: Collection[str]) -> list[str]:
    """JMeter writes each step of a redirect again after its sample, as `label-0`, `label-1` and so on."""
    parts = (label.rpartition("-") for label in known)
    return [parent + dash + step for parent, dash, step in parts if step.isdigit() and parent in known]


def _is_typed(label: str) -> bool:
    return bool(_TYPED.search(label.lower()))


def _url_kind(url: str) -> RequestKind:
    path = url.partition("?")[0].strip().lower()
    if not (file := _FILE.search(path)):
        return RequestKind.OTHER
    if file[1].startswith("m3u"):
        return RequestKind.PLAYLIST
    folder, name = f"/{re.sub(r'^.*://[^/]*', '', path)}".split("/")[-2:]
    side = {*_SIDE_WORD.findall(name), *_SIDE_WORD.findall(folder)}
    if "video" in name:  # as in audio=128000-video=400000-1.ts
        side.discard("audio")
    return RequestKind.SEGMENT if file[1] in _VIDEO_FILES and not side else RequestKind.SIDE


def _each(column: pd.Series, function: Callable[[str], int]) -> np.ndarray:
    code, texts = pd.factorize(column)
    return np.array([*map(function, texts), 0], np.int8)[code]
