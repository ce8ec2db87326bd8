"""`play`: one viewer on one link, with no servers and no scenario."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from optimizer.inputs.errors import InputError
from testbed.cli.common import JsonOption, show, table
from testbed.progress import say

if TYPE_CHECKING:
    from optimizer.viewers.state import Ladder
    from optimizer.viewers.trace import Trace

_MOST_LATENCY_MS = 60_000


def play(
    sizes: Annotated[Path, typer.Option(metavar="TABLE", help="The video's segment sizes: JSON or CSV.")],
    link: Annotated[str, typer.Option(metavar="TRACE|MBPS", help="A link trace, or a steady rate.")],
    rule: Annotated[
        str, typer.Option(metavar="R", help="fixed, throughput, buffer, bola, mpc or module:Class.")
    ],
    buffer_s: Annotated[float, typer.Option(metavar="B", help="The most video that the player holds.")] = 30,
    latency_ms: Annotated[float | None, typer.Option(metavar="L", help="In place of the trace's.")] = None,
    quality: Annotated[
        int | None, typer.Option(metavar="Q", help="For the rule fixed; 0 is the lowest.")
    ] = None,
    segment_s: Annotated[
        float | None, typer.Option(metavar="T", help="For a table that gives no durations.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Simulate one adaptive viewer on one link. It needs no scenario and no testbed."""
    from optimizer.viewers.interface import resolve_rule
    from optimizer.viewers.player import Habits, check_buffer, check_quality, play_alone
    from optimizer.viewers.state import mean_bitrate_mbps, qoe

    rule = resolve_rule(rule, "--rule")
    if quality is not None and rule != "fixed":
        raise InputError(f"--quality is for --rule fixed, and {rule} chooses its own. Drop one.")
    ladder = _ladder(sizes, segment_s)
    check_buffer("--buffer-s", buffer_s, max(ladder.durations_s))
    check_quality("--quality", quality or 0, len(ladder.bitrates_mbps))
    state, qualities = play_alone(ladder, Habits(rule, buffer_s, quality or 0), _link(link, latency_ms))
    figures = {
        "startup_delay_s": state.start_s,
        "rebuffer_s": state.rebuffer_s,
        "mean_bitrate_mbps": mean_bitrate_mbps(state),
        "switches": state.switches,
        "qoe": qoe(state),
    }
    text = table(["start-up s", "rebuffering s", "Mbit/s", "switches", "QoE"], [list(figures.values())])
    show(
        {**figures, "qualities": qualities}, f"{text}\n\nQualities: {' '.join(map(str, qualities))}", as_json
    )


def _ladder(path: Path, segment_s: float | None) -> "Ladder":
    from optimizer.viewers.state import Ladder
    from testbed.content.sizes import read_sizes

    if segment_s is not None and not 0 < segment_s <= 3600:
        raise InputError(f"--segment-s is {segment_s:g}. Give seconds above 0, up to 3600.")
    sizes = read_sizes(path, segment_s or float("nan"))
    longest_s = float(sizes.durations_s.max())
    if not longest_s > 0:
        raise InputError(f"{path} gives no durations. Add the column duration_s, or give --segment-s.")
    if segment_s not in (None, longest_s):
        raise InputError(
            f"--segment-s is {segment_s:g}, but {path} has segments of {longest_s:g} s. Drop it."
        )
    return Ladder(sizes.bitrates_mbps, sizes.durations_s.tolist(), sizes.segment_mbit.tolist())


def _link(text: str, latency_ms: float | None) -> "Trace":
    from optimizer.viewers.trace import steady_trace, with_latency
    from optimizer.viewers.trace_files import read_trace

    if latency_ms is not None and not 0 <= latency_ms <= _MOST_LATENCY_MS:
        raise InputError(f"--latency-ms is {latency_ms:g}. Give a number from 0 to {_MOST_LATENCY_MS:,}.")
    if Path(text).exists():
        found = read_trace(Path(text))
        say(found.describe())
        trace = found.trace
    else:
        trace = steady_trace(_rate_mbps(text))
    return trace if latency_ms is None else with_latency(trace, latency_ms / 1000)


def _rate_mbps(text: str) -> float:
    try:
        if 0.001 <= (rate_mbps := float(text)) <= 1e6:
            return rate_mbps
    except ValueError:
        pass
    raise InputError(
        f"--link is {text!r}. Name a trace file, or give Mbit/s from 0.001 to 1000000, such as 4.5."
    )


COMMANDS = [play]
