"""Every way of asking a command to stop becomes a KeyboardInterrupt, so that it cleans up."""

import signal
import sys
import threading

_RETRY_S = 0.01


def stop_on_signals() -> None:
    for stop, handler in ((signal.SIGTERM, signal.default_int_handler), (signal.SIGHUP, _hang_up)):
        if signal.getsignal(stop) != signal.SIG_IGN:  # as under nohup
            signal.signal(stop, handler)
    sys.unraisablehook = _interrupt_again


def _hang_up(*_: object) -> None:
    """A terminal that closes says so twice, through the shell too. The second must not end the clean-up."""
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    raise KeyboardInterrupt


def _interrupt_again(lost: "sys.UnraisableHookArgs") -> None:
    """Python drops what a finalizer or a fork's hook raises, and a signal can arrive in one."""
    if lost.exc_type is KeyboardInterrupt and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        signal.setitimer(signal.ITIMER_REAL, _RETRY_S)  # raised here, it would be dropped too
    else:
        sys.__unraisablehook__(lost)
