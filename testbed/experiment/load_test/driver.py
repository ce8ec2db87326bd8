"""A load test from end to end: the trial view, then each point, into one run folder."""

import importlib.metadata
import re
import secrets
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from analysis.runs.capacity import CAPACITY_FILE
from analysis.runs.point import Point
from optimizer.inputs.errors import InputError
from optimizer.inputs.files import write_json
from optimizer.viewers.groups import PLANNED_QUALITY, Group
from optimizer.viewers.player import check_buffer, check_quality
from optimizer.viewers.trace import mean_mbps, steady_trace, with_latency
from testbed.content.links import Links
from testbed.content.viewer_groups import DEFAULT_BUFFER_S, viewer_groups
from testbed.experiment.load_test.generators import Generators, open_generators
from testbed.experiment.load_test.request import DEFAULT_DURATION_S, LoadRequest, check_size
from testbed.experiment.load_test.results import moment, write_point
from testbed.experiment.run_folder import RunFolder, free_path, judge_points
from testbed.hosts.hls.load import Load
from testbed.hosts.hls.trial import Findings
from testbed.hosts.hls.urls import parse_url
from testbed.progress import say, step, warn, warn_once
from testbed.scenario import Scenario, load_any_scenario

DEFAULT_RULE = "throughput"
_LONGEST_RAMP_S = 30
_RECOVERY_LIMIT_S, _RECOVERY_PAUSE_S = 60, 2


class LoadTest:
    """Made by `open_load_test`. By then one view has been tried, and no load has been sent."""

    def __init__(
        self, request: LoadRequest, scenario: Scenario | None, generators: Generators, folder: RunFolder
    ) -> None:
        self.folder, self.was_stopped = folder, False
        self._request, self._generators = request, generators
        self._seed = request.seed if request.seed is not None else scenario.seed if scenario else 1
        check_size(max(request.viewers), request.duration_s or 1, len(generators))
        with step("Trying one view"):
            self._found = generators.try_view(request.target)
        streams = [
            replace(
                stream,
                measured_mbps=found["measured_mbps"],
                segment_s=found["segment_s"],
                segments=found["segments"],
            )
            for stream, found in zip(request.target.streams, self._found, strict=True)
        ]
        self._target = replace(request.target, streams=streams)
        self.crowds = _crowds(request, scenario, self._found)
        self.duration_s = request.duration_s or self._usual_duration_s()
        check_size(max(request.viewers), self.duration_s, len(generators))
        self._describe()

    def measure(self, viewers: int, rule: str, duration_s: float | None = None, title: str = "") -> Point:
        """One point. A shorter duration than the test's own has a ramp that is shorter in step."""
        duration_s = duration_s or self.duration_s
        ramp_s = self._ramp_s() * duration_s / self.duration_s
        load = Load(
            self._target, self.crowds[rule], viewers, duration_s, ramp_s, self._request.once, self._seed
        )
        if not self.folder.written:
            self.folder.write_run(self._run())
        name = re.sub(r"[^A-Za-z0-9._-]", "-", f"viewers-{viewers}_{rule}")[:200]
        with self.folder.drafting(name) as draft:
            with step(f"{title}{_counted(viewers)}, {rule}") as update:
                generated = self._generators.play(
                    load, self._request.processes, draft, lambda sums: update(_news(sums))
                )
            self.was_stopped = generated.was_stopped
            write_point(draft, load, rule, generated)
            write_json(draft / "versions.json", {"testbed": importlib.metadata.version("testbed")})
        (self.folder.written[-1],) = judge_points(self._request.require, self.folder.written[-1:])
        return self.folder.written[-1]

    def wait_for_recovery(self) -> bool:
        """Until one view is served about as quickly as before any load. Gives whether it came to that."""
        until, first = (
            time.monotonic() + _RECOVERY_LIMIT_S,
            replace(self._target, streams=self._target.streams[:1]),
        )
        first = replace(first, allowed_hosts=[*first.allowed_hosts, *self._hosts()])
        with step("Letting the server recover"):
            while time.monotonic() < until:
                time.sleep(_RECOVERY_PAUSE_S)
                try:
                    (found,) = self._generators.try_view(first)
                except InputError:
                    continue
                if found["first_byte_s"] < 2 * self._found[0]["first_byte_s"] + 0.05:
                    return True
        warn(f"{_RECOVERY_LIMIT_S} s after the last load, the server was not yet as quick as at the start.")
        return False

    def _hosts(self) -> list[str]:
        return list(dict.fromkeys(parse_url(stream.url).origin.host for stream in self._target.streams))

    def _usual_duration_s(self) -> float:
        """With `--once` it is only a bound, and so a wide one."""
        if not self._request.once or any(found["is_live"] for found in self._found):
            return max(DEFAULT_DURATION_S, self._request.ramp_s or 0)
        return round(self._ramp_s() + 5 * self._length_s() + 120)

    def _length_s(self) -> float:
        return max(found["length_s"] for found in self._found)

    def _ramp_s(self) -> float:
        request = self._request
        if request.ramp_s is not None:
            return request.ramp_s
        return min(
            (request.duration_s or (self._length_s() if request.once else DEFAULT_DURATION_S)) / 4,
            _LONGEST_RAMP_S,
        )

    def _describe(self) -> None:
        for stream, found in list(zip(self._target.streams, self._found, strict=True))[:5]:
            kind = "live" if found["is_live"] else f"{found['length_s']:,.0f} s on demand"
            rates = ", ".join(f"{rate:.3g}" for rate in found["bitrates_mbps"])
            say(f"{parse_url(stream.url).shown}: {kind}, {found['segment_s']:.2g} s segments, {rates} Mbit/s")
        for found in self._found:
            for note in found["notes"]:
                warn_once(note)
        viewers = max(self._request.viewers)
        mbps = viewers * max(self._most_mbps(group) for crowd in self.crowds.values() for group in crowd)
        say(
            f"Up to {_counted(viewers)} will ask {', '.join(self._hosts()[:5])} for up to {_rate(mbps)} "
            f"Mbit/s, and for more while their buffers fill. A point lasts {'at most ' * self._request.once}"
            f"{self.duration_s:g} s. Ctrl-C stops, and keeps what was measured."
        )

    def _most_mbps(self, group: Group) -> float:
        quality = group.quality if group.rule == "fixed" else -1
        top_mbps = max(found["bitrates_mbps"][quality] for found in self._found)
        return min(top_mbps, max(map(mean_mbps, group.links), default=top_mbps))

    def _run(self) -> dict[str, object]:
        request, lead = self._request, self._found[0]
        settings = {
            # What the server was like is not known to us, so no two load tests are taken for one experiment.
            "load test": secrets.token_hex(3),
            "--duration": self.duration_s,
            "--ramp": self._ramp_s(),
            "--once": request.once,
            "--quality": request.quality,
            "--buffer-s": request.buffer_s,
            "--link": request.link,
            "--latency-ms": request.latency_ms,
            "--header": [name for name, _ in request.target.headers],
            "--resolve": request.target.pinned,
            "client hosts": len(self._generators),
        }
        return {
            "kind": "load-test",
            "command": request.command,
            "scenario": request.scenario and request.scenario.name,
            "client": "builtin",
            "speedup": 1.0,
            "seed": self._seed,
            "startup_s": 0.0,
            "segment_s": lead["segment_s"],
            "bitrates_mbps": lead["bitrates_mbps"],
            "videos": [parse_url(stream.url).shown for stream in self._target.streams],
            "is_live": any(found["is_live"] for found in self._found),
            "notes": list(dict.fromkeys(note for found in self._found for note in found["notes"])),
            "settings": settings,
        }


@contextmanager
def open_load_test(request: LoadRequest, out: Path | None, stem: str = "load-test") -> Iterator[LoadTest]:
    scenario = load_any_scenario(request.scenario) if request.scenario else None
    with RunFolder(out or free_path(Path("runs", f"{stem}-{time.strftime('%Y%m%d-%H%M%S')}"))) as folder:
        if folder.points() or (folder.path / CAPACITY_FILE).exists():
            raise InputError(
                f"--out {out} holds results already, and the server may have changed since. Choose another "
                "folder: `testbed compare` and `testbed report` take several."
            )
        folder.clear_drafts()
        with open_generators(scenario) as generators:
            yield LoadTest(request, scenario, generators, folder)


def run_load_test(request: LoadRequest, out: Path | None) -> LoadTest:
    """A point for each rule and number of viewers. After Ctrl-C, it has those that were begun."""
    with open_load_test(request, out) as test:
        places = [(viewers, rule) for viewers in request.viewers for rule in test.crowds]
        try:
            for number, (viewers, rule) in enumerate(places, 1):
                if number > 1:
                    test.wait_for_recovery()
                test.measure(viewers, rule, title=f"[{number}/{len(places)}] " if len(places) > 1 else "")
                if test.was_stopped:
                    break
        except KeyboardInterrupt:
            if not test.folder.written:
                raise
            test.was_stopped = True
    return test


def _crowds(request: LoadRequest, scenario: Scenario | None, found: list[Findings]) -> dict[str, list[Group]]:
    """The groups that play, by the name of their rule. A flag takes the place of every group's own value."""
    ladder = min((each["bitrates_mbps"] for each in found), key=len)
    longest_s = max(each["longest_segment_s"] for each in found)
    groups = (
        viewer_groups(scenario, longest_s, ladder)
        if scenario and scenario.viewers
        else (Group("viewers", 1),)
    )
    flagged: dict[str, object] = {}
    if request.buffer_s is not None:
        check_buffer("--buffer-s", request.buffer_s, longest_s)
        flagged["capacity_s"] = request.buffer_s
    if request.quality is not None:
        check_quality("--quality", request.quality, len(ladder))
        flagged["quality"] = request.quality
    if request.link is not None:
        links = Links.from_flags(request.link, request.link_columns, None, ladder).all()
        flagged |= {"links": tuple(links.values()), "link_names": tuple(links)}
    groups = tuple(_usual(replace(group, **flagged), request.latency_ms) for group in groups)  # type: ignore[arg-type]
    crowds = {rule: [replace(group, rule=rule) for group in groups] for rule in request.rules}
    crowds = crowds or {"+".join(dict.fromkeys(group.rule for group in groups)): list(groups)}
    if request.quality is not None and all(
        each.rule != "fixed" for crowd in crowds.values() for each in crowd
    ):
        raise InputError(
            f"--quality is for --rule fixed, and {next(iter(crowds))} chooses its own. Drop one."
        )
    return crowds


def _usual(group: Group, latency_ms: float | None) -> Group:
    """No plan draws a quality here, so the paper's viewer becomes an ordinary one."""
    rule = DEFAULT_RULE if group.rule == PLANNED_QUALITY else group.rule
    group = replace(group, rule=rule, capacity_s=group.capacity_s or DEFAULT_BUFFER_S)
    if latency_ms is None:
        return group
    links = tuple(with_latency(link, latency_ms / 1000) for link in group.links or [steady_trace()])
    return replace(group, links=links, link_names=group.link_names or ("",))


def _counted(viewers: int) -> str:
    return f"{viewers:,} viewer{'s' * (viewers != 1)}"


def _rate(mbps: float) -> str:
    return f"{mbps:,.0f}" if mbps >= 10 else f"{mbps:.1f}"


def _news(sums: Counter[str]) -> str:
    now = moment(sums)
    watching = (
        f"{now['bitrate_mbps']:.2f} Mbit/s each, buffer {now['buffer_s']:.0f} s, "
        if now["bitrate_mbps"]
        else ""
    )
    return (
        f"{now['viewers']:,} in, {now['starting']:,} starting, {now['stalled']:,} stalled, {watching}"
        f"{_rate(now['traffic_mbps'])} Mbit/s in all, {now['errors']:,} errors/s"
    )
