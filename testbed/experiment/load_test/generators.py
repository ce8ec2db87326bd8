"""The hosts that make the load: this machine, or a deployment's client hosts."""

import subprocess
import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, TextIO

from optimizer.inputs.errors import InputError
from testbed.deployment import Deployment
from testbed.deployment.enforcing import rule_files
from testbed.experiment.load_test.target import without_secrets
from testbed.experiment.point.clients import HEARTBEAT_LIMIT_S, play_together
from testbed.hosts.hls.load import Load, Target
from testbed.hosts.hls.seats import COLUMNS
from testbed.hosts.hls.trial import Findings
from testbed.scenario import Scenario
from testbed.transport.channel import Channel
from testbed.transport.host import Host

_PROGRAM = "testbed.hosts.hls"
_TRIAL_LIMIT_S = 600
_READY_LIMIT_S = 120
_FEWEST_SEATS = 10  # that are worth a process


@dataclass
class Generated:
    """What a point's processes told, but for the rows that went straight to its folder."""

    busy_s: list[list[float]]  # [process][second]
    is_remote: bool
    sums: defaultdict[int, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))  # by second
    reports: list[dict[str, Any]] = field(default_factory=list)  # [process]
    was_stopped: bool = False


class Generators:
    def __init__(self, starters: list[Callable[[], Channel]], is_remote: bool) -> None:
        """Each of the `starters` starts a process on one host."""
        self._starters, self._is_remote = starters, is_remote
        self._cores = [1] * len(starters)

    def __len__(self) -> int:
        return len(self._starters)

    def try_view(self, target: Target) -> list[Findings]:
        """From every host, since one that can't reach the server would seem to find it failing."""
        for number, start in enumerate(self._starters):
            with start() as channel:
                channel.send({"trial": asdict(target), "heartbeat_limit_s": HEARTBEAT_LIMIT_S})
                answer = channel.receive(_TRIAL_LIMIT_S)
            if "refusal" in answer:
                place = f"from {channel.host.name}, " if self._is_remote else ""
                raise InputError(place + without_secrets(answer["refusal"], target))
            self._cores[number] = answer["cores"]
        return list(answer["found"])

    def play(
        self, load: Load, processes: int | None, folder: Path, on_second: Callable[[Counter[str]], None]
    ) -> Generated:
        """Writes the tables of `COLUMNS` in the folder as they come. Ctrl-C ends the point there."""
        worthwhile = -(-load.viewers // (_FEWEST_SEATS * len(self)))
        counts = [processes or min(cores, worthwhile) for cores in self._cores]
        starters = [
            start
            for turn in range(max(counts))
            for start, count in zip(self._starters, counts, strict=True)
            if turn < count
        ][: load.viewers]
        sources = [rule_files(group.rule) for group in load.groups if self._is_remote]
        job = {
            "load": asdict(load),
            "rule_files": {name: text for files in sources for name, text in files.items()},
            "heartbeat_limit_s": HEARTBEAT_LIMIT_S,
        }
        generated = Generated([[] for _ in starters], self._is_remote)
        with ExitStack() as stack:
            tables = {name: stack.enter_context(_table(folder, name)) for name in COLUMNS}
            channels = []
            for number, start in enumerate(starters):
                channels.append(stack.enter_context(start()))
                channels[-1].send(job | {"seats": (number, load.viewers, len(starters))})
            for channel in channels:
                channel.receive(_READY_LIMIT_S)

            def on_news(news: list[dict[str, Any]]) -> bool:
                _keep(news, tables, generated)
                if (second := max(map(len, generated.busy_s)) - 1) > 0:  # the last that all have told of
                    on_second(generated.sums[second])
                return generated.was_stopped or any("refusal" in each.get("done", ()) for each in news)

            # In a thread, so that Ctrl-C can't fall between a message and its being kept.
            with ThreadPoolExecutor(1) as pool:
                playing = pool.submit(play_together, channels, on_news)
                try:
                    generated.reports = playing.result()
                except KeyboardInterrupt:
                    generated.was_stopped = True
                    generated.reports = playing.result()
        for report in generated.reports:
            if "refusal" in report:
                raise InputError(report["refusal"])
        return generated


@contextmanager
def open_generators(scenario: Scenario | None) -> Iterator[Generators]:
    if scenario is None:
        argv = [sys.executable, "-P", "-m", _PROGRAM]  # -P: no file of the user's can replace a library
        yield Generators([partial(Channel, _ThisMachine(), argv)], is_remote=False)
        return
    deployment = Deployment.open(scenario)
    with deployment.exclusive():
        starters = [partial(deployment.channel, host, _PROGRAM) for host in deployment.hosts("client")]
        yield Generators(list(starters), is_remote=True)


class _ThisMachine:
    host = Host("the load generator", "")

    def spawn(self, argv: list[str]) -> "subprocess.Popen[bytes]":
        """In a session of its own, since Ctrl-C is for us to pass on."""
        pipe = subprocess.PIPE
        return subprocess.Popen(argv, stdin=pipe, stdout=pipe, stderr=pipe, start_new_session=True)


def _table(folder: Path, name: str) -> TextIO:
    file = (folder / f"{name}.csv").open("w", encoding="utf-8")
    file.write(",".join(COLUMNS[name]) + "\n")
    return file


def _keep(news: list[dict[str, Any]], tables: dict[str, TextIO], generated: Generated) -> None:
    """Takes the rows and samples out of each process's latest news."""
    for latest, busy_s in zip(news, generated.busy_s, strict=True):
        message = latest.get("done", latest)
        for name, rows in message.pop("tables", {}).items():
            tables[name].write(rows)
        for sample in message.pop("samples", ()):
            busy_s.append(sample.pop("busy_s"))
            generated.sums[sample.pop("second")].update(sample)
