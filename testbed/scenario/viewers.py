"""The `[[viewers]]` tables of a scenario."""

import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, PlainSerializer, PlainValidator, ValidationInfo

from testbed.scenario.schema import Duration, Table, beside_scenario

_SLOWEST_MBPS, _FASTEST_MBPS = 0.001, 1_000_000
_SHARE_SLACK = 0.0011  # so that three shares of 0.333 will do


def _rate_or_path(value: Any, info: ValidationInfo) -> float | Path:
    if isinstance(value, str):
        return beside_scenario(value, info)
    if type(value) not in (int, float) or not _SLOWEST_MBPS <= value <= _FASTEST_MBPS:
        raise ValueError(
            f"write Mbit/s from {_SLOWEST_MBPS} to {_FASTEST_MBPS}, or a trace file or folder in quotes"
        )
    return float(value)


def _plain(link: float | Path) -> float | str:
    return str(link) if isinstance(link, Path) else link


class Viewers(Table):
    name: str | None = Field(default=None, min_length=1, max_length=200)
    share: float = Field(default=1, ge=0, le=1)
    rule: str = Field(default="plan", min_length=1, max_length=200)
    buffer_s: Duration | None = None
    link: Annotated[float | Path, PlainValidator(_rate_or_path), PlainSerializer(_plain)] | None = None
    link_columns: str | None = Field(default=None, max_length=500)
    latency_ms: float | None = Field(default=None, ge=0, le=60_000)
    quality: int | None = Field(default=None, ge=0)
    watch_s: Duration | None = None


def group_names(groups: list[Viewers]) -> list[str]:
    return [group.name or f"group {number}" for number, group in enumerate(groups)]


def viewer_problems(groups: list[Viewers]) -> Iterator[str]:
    shares, names = [group.share for group in groups], group_names(groups)
    if groups and not math.isclose(sum(shares), 1, abs_tol=_SHARE_SLACK):
        yield (
            f"viewers: the shares {', '.join(f'{share:g}' for share in shares)} add up to {sum(shares):g}. "
            "Give each group a share, so that they add up to 1."
        )
    for number, group in enumerate(groups):
        if names.index(names[number]) != number:
            yield f"viewers[{number}].name = {names[number]!r} is another group's too. Rename one."
        if group.link_columns and not isinstance(group.link, Path):
            yield f"viewers[{number}].link_columns is for trace files. Name some as its link, or drop it."
        if isinstance(group.link, Path) and not os.path.exists(group.link):
            yield (
                f"viewers[{number}].link: there is no file or folder {group.link}. A relative path starts "
                "from the scenario's folder, and a rate in Mbit/s has no quotes."
            )
