import io
import sys
import threading
import time

import pytest

from testbed.cli.terminal import Terminal


class Screen(io.StringIO):
    is_terminal = False

    def isatty(self):
        return self.is_terminal

    def wait_for(self, text):
        deadline = time.monotonic() + 20
        while text not in self.getvalue():
            assert time.monotonic() < deadline, self.getvalue()
            time.sleep(0.01)


@pytest.mark.parametrize("kind", ["pipe", "xterm", "dumb"])
def test_a_silence_is_broken_with_the_step_in_progress(monkeypatch, kind):
    monkeypatch.setattr(sys, "stderr", screen := Screen())
    monkeypatch.setenv("TERM", kind)
    screen.is_terminal = kind != "pipe"
    terminal = Terminal(longest_silence_s=0.02)
    with terminal.heartbeat():
        screen.wait_for("Still working (")
        with terminal.step("Playing [b]") as update:
            screen.wait_for("Playing [b] (")
            update("3 of 9 views")
            screen.wait_for("Playing [b]: 3 of 9 views (")
    assert "Playing [b]: done in" in screen.getvalue()


def test_no_thread_is_left_to_speak_over_a_prompt_or_to_be_forked(monkeypatch):
    monkeypatch.setattr(sys, "stderr", screen := Screen())
    terminal, before = Terminal(longest_silence_s=0.02), set(threading.enumerate())
    with terminal.heartbeat():
        with terminal.no_heartbeat():
            assert set(threading.enumerate()) <= before
            screen.truncate(0)
        screen.wait_for("Still working")


def test_a_warning_is_shown_once(capsys):
    terminal = Terminal()
    for message in ("one of two", "two of two", "one of two"):
        terminal.warn(message)
    assert capsys.readouterr().err == "warning: one of two\nwarning: two of two\n"
