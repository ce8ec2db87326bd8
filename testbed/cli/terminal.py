"""Messages and progress for a person. All of it goes to stderr, and none of it is read as markup."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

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


def _print(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


@contextmanager
def _spinner(title: str) -> Iterator[Callable[[str], None]]:
    from rich.console import Console
    from rich.text import Text

    with Console(stderr=True).status(Text(title), refresh_per_second=4) as status:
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
