"""What a load test was asked to do, checked before anything is sent."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from analysis.statistics.requirements import Requirement, parse_requirements
from optimizer.inputs.errors import InputError, suggestion
from optimizer.viewers.interface import resolve_rule
from testbed.experiment.load_test.target import make_target
from testbed.hosts.hls.load import Target

DEFAULT_DURATION_S = 60.0
MOST_VIEWERS_PER_HOST = 50_000
LONGEST_S = 24 * 3600
MOST_VIEWER_SECONDS = 50_000_000  # of one point, whose every request is kept
_MOST_POINTS = 100
_TIME = re.compile(r"(\d+\.?\d*|\.\d+)\s*(s|sec|m|min|h)?", re.IGNORECASE)
_UNITS_S = {"s": 1, "m": 60, "h": 3600}


@dataclass(frozen=True)
class LoadRequest:
    """None leaves the choice to the scenario's `[[viewers]]`, or to the default."""

    target: Target
    viewers: list[int]
    command: str  # with no secret in it
    duration_s: float | None = None
    ramp_s: float | None = None
    once: bool = False
    rules: list[str] = field(default_factory=list)
    quality: int | None = None
    buffer_s: float | None = None
    link: str | None = None
    link_columns: str | None = None
    latency_ms: float | None = None
    seed: int | None = None
    processes: int | None = None
    require: list[Requirement] = field(default_factory=list)
    scenario: Path | None = None

    def __post_init__(self) -> None:
        if len(self.viewers) * max(len(self.rules), 1) > _MOST_POINTS:
            raise InputError(f"--viewers and --rule make over {_MOST_POINTS} points, which is the limit.")
        if self.duration_s is not None and not 1 <= self.duration_s <= LONGEST_S:
            raise InputError(f"--duration is {self.duration_s:g} s. Give from 1 s to {LONGEST_S // 3600} h.")
        longest_s = self.duration_s or (LONGEST_S if self.once else DEFAULT_DURATION_S)
        if self.ramp_s is not None and self.ramp_s > longest_s:
            raise InputError(
                f"--ramp is {self.ramp_s:g} s, and is a part of the --duration, which is {longest_s:g} s. "
                "Shorten the ramp, or lengthen the test."
            )
        for flag, value, least, most in (
            ("--buffer-s", self.buffer_s, 0.1, 3600),
            ("--latency-ms", self.latency_ms, 0, 60_000),
            ("--seed", self.seed, 0, 2**63 - 1),
            ("--processes", self.processes, 1, 1024),
        ):
            if value is not None and not (isinstance(value, int | float) and least <= value <= most):
                raise InputError(f"{flag} is {value!r}. Give a number from {least:,} to {most:,}.")
        if self.link_columns and self.link is None:
            raise InputError("--link-columns describes a --link, and none is given. Drop it.")


_OF_TARGET = ("headers", "allow_hosts", "trust_hosts", "resolve")
_AS_GIVEN = ("once", "quality", "buffer_s", "link_columns", "latency_ms", "seed", "processes")
_OTHERS = ("viewers", "duration_s", "ramp_s", "rule", "link", "require", "scenario", "ca_file", "keep_query")


def make_load_request(
    urls: str | Iterable[str], command: str, flags: dict[str, Any], viewers_flag: str = "--viewers"
) -> LoadRequest:
    """From the keywords of `testbed.load_test`, which may be text as the flags are."""
    known = (*_OF_TARGET, *_AS_GIVEN, *_OTHERS)
    for name in flags.keys() - known:
        raise InputError(f"a load test has no setting {name!r}. {suggestion(name, known)}")
    given = {name: value for name, value in flags.items() if value is not None}
    target = make_target(
        [urls] if isinstance(urls, str) else list(urls),
        **{
            name: [each] if isinstance(each := given[name], str) else each
            for name in _OF_TARGET
            if name in given
        },
        ca_file=Path(given["ca_file"]) if "ca_file" in given else None,
        keep_query=given.get("keep_query", False),
    )
    if not (viewers := [_count(viewers_flag, each) for each in _listed(given.get("viewers", []))]):
        raise InputError(f"say how many viewers this server may be sent, as in {viewers_flag} 200.")
    return LoadRequest(
        target,
        list(dict.fromkeys(viewers)),
        command,
        _seconds("--duration", given.get("duration_s")),
        _seconds("--ramp", given.get("ramp_s")),
        rules=list(dict.fromkeys(resolve_rule(each, "--rule") for each in _listed(given.get("rule", [])))),
        link=str(given["link"]) if "link" in given else None,
        require=parse_requirements(given.get("require")),
        scenario=Path(given["scenario"]) if "scenario" in given else None,
        **{name: given[name] for name in _AS_GIVEN if name in given},
    )


def check_size(viewers: int, duration_s: float, hosts: int) -> None:
    if viewers > MOST_VIEWERS_PER_HOST * hosts:
        raise InputError(
            f"{viewers:,} viewers are over the limit of {MOST_VIEWERS_PER_HOST:,} for each client host. "
            "Play from more hosts with -s, or ask for fewer."
        )
    if viewers * duration_s > MOST_VIEWER_SECONDS:
        raise InputError(
            f"{viewers:,} viewers for {duration_s:,.0f} s are over the limit of {MOST_VIEWER_SECONDS:,} "
            "viewer-seconds for a point. Give a shorter --duration."
        )


def _listed(value: Any) -> list[str]:
    parts = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    return [word.strip() for part in parts for word in str(part).split(",")]


def _count(flag: str, text: str) -> int:
    if not re.fullmatch(r"[1-9][0-9]{0,9}", text):
        raise InputError(
            f"{flag} has {text!r}. Give whole numbers above 0, with no thousands separator, such as 200."
        )
    return int(text)


def _seconds(flag: str, value: Any) -> float | None:
    if value is None:
        return None
    if not (found := _TIME.fullmatch(str(value).strip())):
        raise InputError(f"{flag} is {value!r}. Give a time such as 90, 90s or 2m.")
    return float(found[1]) * _UNITS_S[(found[2] or "s")[0].lower()]
