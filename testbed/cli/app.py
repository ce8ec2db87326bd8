"""The entry point: the list of commands, and the one place where errors become exit statuses."""

import signal
import sys
from typing import Annotated

import typer

from optimizer.inputs.errors import InputError
from testbed.cli import experiment, lifecycle, model, play, results, setup
from testbed.cli.terminal import Terminal
from testbed.errors import Failure
from testbed.progress import reporting_to, say

# Plain help: drawing it with rich takes longer than all the rest of start-up.
app = typer.Typer(no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)

for module in (setup, model, play, lifecycle, experiment, results):
    for command in module.COMMANDS:
        app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"testbed {version('testbed')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Real HLS experiments, with the measured stall beside the model's. Start with `testbed demo`."""


def main() -> None:
    for stop in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(stop) != signal.SIG_IGN:  # as under nohup
            signal.signal(stop, signal.default_int_handler)
    with reporting_to(Terminal()):
        _run()


def _run() -> None:
    try:
        app(prog_name="testbed")
    except InputError as error:
        say(f"error: {error}")
        sys.exit(2)
    except (Failure, OSError) as error:
        say(f"error: {error}")
        sys.exit(1)
