"""How library code tells of its work. Whoever called it decides where that goes."""

import logging
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache

_log = logging.getLogger("testbed")


class Listener:
    """Hears of the work as it goes, and passes it to the `testbed` logger. A subclass may do otherwise."""

    def say(self, message: str) -> None:
        """Take news of the work."""
        _log.info(message)

    def warn(self, message: str) -> None:
        """Take a warning, which a person should see."""
        _log.warning(message)

    @contextmanager
    def step(self, title: str) -> Iterator[Callable[[str], None]]:
        """Surround a long step, and give a function that takes the latest word on its progress."""
        self.say(title)
        yield lambda detail: _log.debug("%s: %s", title, detail)

    def no_heartbeat(self) -> AbstractContextManager[None]:
        """Surround a time in which a silence must not be broken."""
        return nullcontext()


# One for the process, since work on hosts is spread over threads.
_listeners = [Listener()]


@contextmanager
def reporting_to(listener: Listener) -> Iterator[None]:
    """Send all progress to this listener while the block runs."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def say(message: str) -> None:
    _listeners[-1].say(message)


def warn(message: str) -> None:
    _listeners[-1].warn(message)


@cache
def say_once(message: str) -> None:
    """Tell of a system that a command may build several times."""
    say(message)


@cache
def warn_once(message: str) -> None:
    """Warn of a file that a command may read several times."""
    warn(message)


def step(title: str) -> AbstractContextManager[Callable[[str], None]]:
    return _listeners[-1].step(title)


def no_heartbeat() -> AbstractContextManager[None]:
    """For a prompt, a display of the caller's own, or a fork: no thread of the listener's runs meanwhile."""
    return _listeners[-1].no_heartbeat()
