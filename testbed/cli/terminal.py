"""Messages and progress for a person. All of it goes to stderr, and none of it is read as markup."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any, cast

from testbed.progress import Listener

_LOG_EVERY_S = 10


class Terminal(Listener):
    def say(self, message: str) -> None:
        _print(message)

    def warn(self, message: str) -> None:
        _print(f"warning: {message}")

    @contextmanager
    def step(self, title: str) -> Iterator[Callable[[str], None]]:
        began = time.monotonic()
        with _spinner(title) if sys.stderr.isatty() else _log_lines(title) as update:
            yield update
        _print(f"{title}: done in {time.monotonic() - began:.1f} s")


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


def _print(message: str) -> None:
    _Stderr().write(f"{message}\n")


@contextmanager
def _spinner(title: str) -> Iterator[Callable[[str], None]]:
    from rich.console import Console
    from rich.text import Text

    with Console(file=cast(IO[str], _Stderr())).status(Text(title), refresh_per_second=4) as status:
        yield lambda detail: status.update(Text(f"{title}: {detail}"))


@contextmanager
def _log_lines(title: str) -> Iterator[Callable[[str], None]]:
    last = time.monotonic()

    def update(detail: str) -> None:
        nonlocal last
        if time.monotonic() - last >= _LOG_EVERY_S:
            last = time.monotonic()
            _print(f"{title}: {detail}")

    yield update
