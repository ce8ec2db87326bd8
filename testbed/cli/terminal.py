"""Messages and progress for a person. All of it goes to stderr, and none of it is read as markup."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import IO, Any, cast

from testbed.progress import Listener

_warned: set[str] = set()


def was_warned_of(message: str) -> bool:
    """Whether this command has shown that warning already, with or without a point's name before it."""
    return any(shown.endswith(message) for shown in _warned)


@dataclass(eq=False)
class _Step:
    title: str
    detail: str = ""
    has_spinner: bool = False
    began: float = field(default_factory=time.monotonic)

    def __str__(self) -> str:
        return f"{self.title}{self.detail and ': '}{self.detail} ({time.monotonic() - self.began:.0f} s)"


class Terminal(Listener):
    """Shows each warning once. Inside `heartbeat`, it breaks any long silence with the step in progress."""

    def __init__(self, longest_silence_s: float = 7) -> None:
        self._longest_silence_s = longest_silence_s
        self._steps = [_Step("Still working")]
        self._spoke_at = time.monotonic()
        self._beating: tuple[threading.Thread, threading.Event] | None = None

    def say(self, message: str) -> None:
        self._spoke_at = time.monotonic()
        _Stderr().write(f"{message}\n")

    def warn(self, message: str) -> None:
        if message not in _warned:
            _warned.add(message)
            self.say(f"warning: {message}")

    @contextmanager
    def step(self, title: str) -> Iterator[Callable[[str], None]]:
        step = _Step(title, has_spinner=sys.stderr.isatty())
        self._steps.append(step)
        try:
            with _spinner(step):
                yield lambda detail: setattr(step, "detail", detail)
        finally:
            self._steps.remove(step)
        self.say(f"{title}: done in {time.monotonic() - step.began:.1f} s")

    @contextmanager
    def heartbeat(self) -> Iterator[None]:
        self._start()
        try:
            yield
        finally:
            self._stop()

    @contextmanager
    def no_heartbeat(self) -> Iterator[None]:
        was_beating = self._stop()
        try:
            yield
        finally:
            if was_beating:
                self._spoke_at = time.monotonic()
                self._start()

    def _start(self) -> None:
        stop = threading.Event()
        self._beating = threading.Thread(target=self._beat, args=(stop,), daemon=True), stop
        self._beating[0].start()

    def _stop(self) -> bool:
        beating, self._beating = self._beating, None
        if beating:
            beating[1].set()
            beating[0].join()
        return beating is not None

    def _beat(self, stop: threading.Event) -> None:
        while not stop.wait(self._spoke_at + self._longest_silence_s - time.monotonic()):
            if (step := self._steps[-1]).has_spinner:
                self._spoke_at = time.monotonic()
            elif time.monotonic() - self._spoke_at >= self._longest_silence_s:
                self.say(str(step))


class _Stderr:
    """Drops what can't be written: cleaning up must go on after the terminal has closed."""

    def __init__(self) -> None:
        self._stream = sys.stderr

    def write(self, text: str) -> None:
        with suppress(OSError):
            self._stream.write(text)
            self._stream.flush()

    def flush(self) -> None:
        pass

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextmanager
def _spinner(step: _Step) -> Iterator[None]:
    if not step.has_spinner:
        yield
        return
    from rich.console import Console
    from rich.live import Live
    from rich.spinner import Spinner
    from rich.text import Text

    spinner = Spinner("dots")

    def latest() -> Spinner:
        spinner.update(text=Text(str(step)))
        return spinner

    console = Console(file=cast(IO[str], _Stderr()))
    step.has_spinner = not console.is_dumb_terminal  # which can't redraw a line, and so gets plain ones
    with Live(console=console, get_renderable=latest, refresh_per_second=4, transient=True):
        yield
