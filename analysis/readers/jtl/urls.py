"""What the URLs in a JTL show: a segment's number, and which video a view is of."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

_DIGITS = re.compile(r"\d{1,18}")
_TOKEN = r"(?i)^(?:tok|sess|sid|sig|auth|user|viewer)|[=~]"
_OPAQUE = r"^[0-9a-f-]{6,}$|^(?=.*\d.*\d)[\w.%-]{16,}$"
_FEWEST_THREADS = 3  # for a part of a path that each has to itself to be no coincidence


class Numbering(NamedTuple):
    """Which of a URL's numbers counts the segments. It is the one that changes from one to the next."""

    place: int  # counted from the end, as -1
    step: float
    in_query: bool = False

    def number(self, url: object) -> float:
        found = _numbers(url, self.in_query) if isinstance(url, str) else []
        return float(found[self.place]) if len(found) >= -self.place else np.nan


def numbering_between(first: object, last: object, steps: int) -> Numbering | None:
    """From two URLs that are so many segments apart. Names that are hashes have none."""
    if not (isinstance(first, str) and isinstance(last, str) and steps > 0):
        return None
    in_query = first.partition("?")[0] == last.partition("?")[0]
    pairs = zip(_numbers(first, in_query)[::-1], _numbers(last, in_query)[::-1], strict=False)
    rising = [Numbering(-at, (b - a) / steps, in_query) for at, (a, b) in enumerate(pairs, 1) if b > a]
    is_alike = _DIGITS.sub("", _part(first, in_query)) == _DIGITS.sub("", _part(last, in_query))
    return min(
        (each for each in rising if is_alike or each.step == 1), key=lambda each: each.step, default=None
    )


def in_playing_order(urls: np.ndarray) -> np.ndarray:
    """The order of one stretch of segments by their numbers, if just one number changes. Else as they are."""
    if all(isinstance(url, str) for url in urls):
        for in_query in (False, True):
            rows = [_numbers(url, in_query) for url in urls]
            changing = [column for column in zip(*rows, strict=False) if len(set(column)) > 1]
            if len(changing) == 1 and len({_DIGITS.sub("", _part(url, in_query)) for url in urls}) == 1:
                return np.argsort(changing[0], kind="stable")
    return np.arange(len(urls))


def without_query(url: pd.Series) -> pd.Series:
    """NaN where there is no URL."""
    text = url.astype(object)
    return text.where(text != "null").replace(r"\?.*", "", regex=True)


def videos_of(url: pd.Series, thread: pd.Series) -> pd.Series:
    """Each view's first URL, without what is one viewer's alone, as a token in the query or the path is."""
    url = url.astype(object).where(url != "null")
    url = url.where(url.duplicated(keep=False), without_query(url))
    known = url.dropna()
    if not _FEWEST_THREADS <= thread[known.index].nunique() <= known.nunique():
        return url
    parts, has_token = known.str.split("/", expand=True), False
    for at in range(3, len(parts.columns) - 1):
        # An opaque name for the last folder is more often a video's.
        is_last = parts.iloc[:, at + 2 :].isna().all(axis=1).any()
        looks_like_one = parts[at].dropna().str.contains(_TOKEN if is_last else f"{_TOKEN}|{_OPAQUE}").all()
        if looks_like_one and (thread.groupby(parts[at]).nunique() == 1).all():
            parts[at], has_token = "*", True
    if has_token:
        url[known.index] = parts[0].str.cat(parts.iloc[:, 1:], sep="/", na_rep="").str.rstrip("/")
    return url


def _part(url: str, in_query: bool) -> str:
    path, _, query = url.partition("?")
    return query if in_query else path.rpartition(".")[0]


def _numbers(url: str, in_query: bool) -> list[int]:
    return [int(digits) for digits in _DIGITS.findall(_part(url, in_query))]
