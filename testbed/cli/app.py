"""The entry point: the list of commands, and the one place where errors become exit statuses."""

import sys
import warnings
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from optimizer.inputs.errors import InputError, InputWarning, explained
from testbed.cli import capacity, experiment, lifecycle, load_test, model, play, reporting, results, setup
from testbed.cli.signals import stop_on_signals
from testbed.cli.terminal import Terminal
from testbed.errors import Failure
from testbed.progress import reporting_to, say, warn


class _Command(TyperCommand):
    """Refuses a flag that takes one value and is given several. The parser would drop all but the last."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        given = [] if ctx.resilient_parsing else self.make_parser(ctx).parse_args(list(args))[2]
        for flag in given:
            if given.count(flag) > 1 and not flag.multiple and not getattr(flag, "is_flag", False):
                ctx.fail(f"{' / '.join(flag.opts)} is given {given.count(flag)} times. Give it once.")
        return super().parse_args(ctx, args)


# Plain help: drawing it with rich takes longer than all the rest of start-up.
app = typer.Typer(no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)

for module in (setup, model, play, lifecycle, experiment, load_test, capacity, results, reporting):
    for command in module.COMMANDS:
        app.command(cls=_Command)(command)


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
    stop_on_signals()
    terminal = Terminal()
    with reporting_to(terminal), terminal.heartbeat(), warnings.catch_warnings():
        _show_input_warnings()
        _run()


def _show_input_warnings() -> None:
    """The packages below this one warn through Python's own warnings. Show those as ours are shown."""
    usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if category is not InputWarning:
            usual(message, category, *place, **more)
        else:
            warn(str(message))

    warnings.showwarning = show


def _run() -> None:
    try:
        app(prog_name="testbed")
    except InputError as error:
        say(f"error: {error}")
        sys.exit(2)
    except (Failure, OSError) as error:
        say(f"error: {explained(error)}")
        sys.exit(1)
