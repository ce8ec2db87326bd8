"""`play`: bitrate rules on links, one viewer at a time, with no servers and no scenario."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from optimizer.inputs.errors import InputError
from testbed.cli.common import JsonOption, flag, show, table
from testbed.progress import say, step, warn

if TYPE_CHECKING:
    from optimizer.simulation.study import Play
    from optimizer.viewers.player import Habits
    from optimizer.viewers.state import Ladder
    from testbed.content.links import Links

_FIGURES = ("startup_delay_s", "rebuffer_s", "mean_bitrate_mbps", "switches", "qoe")


def play(
    sizes: Annotated[Path, flag("TABLE", "The video's segment sizes: JSON, CSV or Pensieve's folder.")],
    link: Annotated[str, flag("TRACE|FOLDER|MBPS", "A link trace, a folder of them, or a steady rate.")],
    rule: Annotated[str, flag("R[,S...]", "fixed, throughput, buffer, bola, mpc or module:Class.")],
    buffer_s: Annotated[float, flag("B", "The most video that the player holds.")] = 30,
    latency_ms: Annotated[float | None, flag("L", "In place of the trace's.")] = None,
    quality: Annotated[int | None, flag("Q", "For the rule fixed; 0 is the lowest.")] = None,
    link_columns: Annotated[
        str | None, flag("NAMES", "A trace's columns and units, such as time_ms,rate_kbps.")
    ] = None,
    segment_s: Annotated[float | None, flag("T", "For sizes that give no durations.")] = None,
    bitrates: Annotated[str | None, flag("MBPS,...", "For Pensieve's sizes, which give none.")] = None,
    out: Annotated[Path | None, flag("DIR", "Store the study there, with a report and CDFs.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Play bitrate rules on link traces, and say which is better. It needs no scenario and no testbed."""
    from testbed.content.links import Links

    ladder, warnings = _ladder(sizes, segment_s, bitrates)
    viewers = _viewers(rule, buffer_s, quality, ladder)
    links = Links.from_flags(link, link_columns, latency_ms, ladder.bitrates_mbps)
    if out is not None:
        _check_out(out, Path(link))
    plays = _played(ladder, viewers, links)
    rows = [{key: getattr(each, key) for key in ("rule", "trace", *_FIGURES, "qualities")} for each in plays]
    is_single = len(viewers) == 1 and not links.is_folder
    text = _one_play(plays[0]) if is_single else ""
    if out is not None or not (is_single or as_json):
        flags = {"--sizes": str(sizes), "--link": link, "--rule": rule, "--buffer-s": buffer_s}
        flags |= {"--latency-ms": latency_ms, "--quality": quality, "--link-columns": link_columns}
        flags |= {"--segment-s": segment_s, "--bitrates": bitrates}
        answer = _answer(plays, ladder, flags, warnings + links.warnings, out)
        text = text or answer
    show({key: rows[0][key] for key in (*_FIGURES, "qualities")} if is_single else rows, text, as_json)
    if out is not None:
        say(f"Report: {(out / 'report.html').absolute()}")


def _check_out(out: Path, link: Path) -> None:
    from analysis.runs.study import check_destination, is_study

    if out.resolve().is_relative_to(link.resolve()):
        raise InputError(
            f"--out is {out}, where its files would be taken for traces. Name a folder elsewhere."
        )
    check_destination(out)
    if is_study(out):
        say(f"The study in {out} will be replaced.")


def _answer(
    plays: list["Play"], ladder: "Ladder", flags: dict[str, Any], warnings: list[str], out: Path | None
) -> str:
    """The study's answer for the terminal. With `out`, the study and its report are stored too."""
    from importlib.metadata import version

    from analysis.report.study_page import StudyResult
    from analysis.runs.study import Study, write_study
    from testbed.cli.results import answer_text

    columns = {key: [getattr(each, key) for each in plays] for key in plays[0]._fields}
    columns["qualities"] = [" ".join(map(str, each)) if out else "" for each in columns["qualities"]]
    created = datetime.now().astimezone().isoformat(timespec="seconds")
    given = {name: value for name, value in flags.items() if value is not None}
    bitrates_mbps, video_s = list(ladder.bitrates_mbps), sum(ladder.durations_s)
    study = Study(created, version("testbed"), given, bitrates_mbps, video_s, warnings, columns)
    result = StudyResult(study)
    if out is not None:
        write_study(out, study)
        with step("Writing the report"):
            for warning in result.write(out).warnings:
                warn(warning)
    return answer_text(result.answer())


def _one_play(played: "Play") -> str:
    figures = [getattr(played, key) for key in _FIGURES]
    text = table(["start-up s", "rebuffering s", "Mbit/s", "switches", "QoE"], [figures])
    return f"{text}\n\nQualities: {' '.join(map(str, played.qualities))}"


def _played(ladder: "Ladder", viewers: list["Habits"], links: "Links") -> list["Play"]:
    from optimizer.simulation.study import WORTH_COMPILING, play_study

    compiled = len(links) * len(viewers) * len(ladder.durations_s) >= WORTH_COMPILING
    by_link = play_study(ladder, viewers, links, compiled)
    if not links.is_folder:
        return [each for plays in by_link for each in plays]
    plays: list[Play] = []
    with step("Playing the traces") as update:
        for done, more in enumerate(by_link, 1):
            plays += more
            update(f"{done:,} of {len(links):,}")
    return plays


def _viewers(rules: str, buffer_s: float, quality: int | None, ladder: "Ladder") -> list["Habits"]:
    from optimizer.viewers.interface import resolve_rule
    from optimizer.viewers.player import Habits, check_buffer, check_quality

    names = [resolve_rule(name.strip(), "--rule") for name in rules.split(",")]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"--rule names {twice[0]} twice. Give each rule once.")
    if quality is not None and "fixed" not in names:
        raise InputError(f"--quality is for --rule fixed, and {names[0]} chooses its own. Drop one.")
    check_buffer("--buffer-s", buffer_s, max(ladder.durations_s))
    check_quality("--quality", quality or 0, len(ladder.bitrates_mbps))
    return [Habits(name, buffer_s, (quality or 0) if name == "fixed" else 0) for name in names]


def _ladder(path: Path, segment_s: float | None, bitrates: str | None) -> tuple["Ladder", list[str]]:
    """With the warnings that its reader gave."""
    from optimizer.viewers.state import Ladder
    from testbed.content.sizes import read_sizes

    if segment_s is not None and not 0 < segment_s <= 3600:
        raise InputError(f"--segment-s is {segment_s:g}. Give seconds above 0, up to 3600.")
    if bitrates is not None and path.is_file():
        raise InputError(f"--bitrates is for a folder of Pensieve's sizes, and {path} is a file. Drop one.")
    sizes = read_sizes(path, segment_s or float("nan"), None if bitrates is None else _bitrates(bitrates))
    longest_s = float(sizes.durations_s.max())
    if not longest_s > 0:
        raise InputError(f"{path} gives no durations. Add the column duration_s, or give --segment-s.")
    if segment_s not in (None, longest_s):
        raise InputError(
            f"--segment-s is {segment_s:g}, but {path} has segments of {longest_s:g} s. Drop it."
        )
    ladder = Ladder(sizes.bitrates_mbps, sizes.durations_s.tolist(), sizes.segment_mbit.tolist())
    return ladder, sizes.warnings


def _bitrates(text: str) -> list[float]:
    try:
        rates_mbps = [float(part) for part in text.split(",")]
        if all(0 < rate_mbps < 1e6 and rates_mbps.count(rate_mbps) == 1 for rate_mbps in rates_mbps):
            return rates_mbps
    except ValueError:
        pass
    raise InputError(f"--bitrates is {text!r}. Give each quality's own Mbit/s, such as 0.3,0.75,1.2.")


COMMANDS = [play]
