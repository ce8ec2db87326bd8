"""Which figures the report has, with their captions, saved as files and ready to embed."""

import base64
import io
import warnings
from dataclasses import dataclass
from pathlib import Path

from matplotlib.figure import Figure

from analysis import style
from analysis.comparing.measures import MEASURES, QOE, STALL
from analysis.report.figures import links, mean_stall, quality, stalls, viewers
from analysis.report.figures.panels import in_rows
from analysis.report.results import Results, point_name, run_of, video_name

_SMALL_PRINT = {
    "font.size": 8,
    "legend.fontsize": 7,
    "legend.markerscale": 0.75,
    "xtick.labelcolor": "black",
    "ytick.labelcolor": "black",
}


@dataclass(frozen=True)
class Chart:
    """A figure as the page shows it."""

    name: str
    title: str
    caption: str
    image: str  # a data URL
    of_viewers: bool = False


def draw_charts(results: Results, folder: Path, names: str) -> dict[str, Chart]:
    """Save every figure that has something to show. `names` is all the user's text that may be in them.

    `msd-narrow` is for phones, and has no files. `paper` is a file only, and is not in the page.
    """
    charts = {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # the page says so, once
        with style.look(names):
            of_viewers = _viewer_figures(results)
            for name, (figure, title, caption) in (_figures(results) | of_viewers).items():
                if figure is not None:
                    svg, *_ = style.save_figure(figure, folder / name, ("svg", "pdf", "png"))
                    image = data_url("image/svg+xml", svg.read_bytes())
                    charts[name] = Chart(name, title, caption, image, name in of_viewers)
            narrow = io.BytesIO()
            mean_stall.msd_figure(results, stacked=True).savefig(
                narrow, format="svg", metadata={"Date": None}
            )
        with style.look(names, **_SMALL_PRINT):
            style.save_figure(mean_stall.paper_figure(results), folder / "paper", ("pdf",))
    return charts | {"msd-narrow": Chart("msd", "", "", data_url("image/svg+xml", narrow.getvalue()))}


def data_url(media_type: str, content: bytes) -> str:
    """A URL that holds the content itself, so that the page needs no other file."""
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def _figures(results: Results) -> dict[str, tuple[Figure | None, str, str]]:
    focus, axis = results.focus, results.axis
    at_rate = f"At {axis.name} = {axis.words(focus.place[axis.key])}."
    at_point = (
        f"At {point_name(focus, results.focus_point)}{'' if focus.summary['valid'] else ' (not valid)'}."
    )
    figures = {
        "msd": (
            mean_stall.msd_figure(results),
            f"Mean stall {_along(results)}",
            "First, the views that were played. The replay is the simulator playing the same ones, so each "
            "ring should hold its mark. Second, the long run, which has the schedule's luck taken out and is "
            "what the estimate predicts. Third, the played views again, with the interval that they give by "
            "themselves.",
        ),
        "distribution": (
            stalls.distribution_figure(results),
            "Stall distribution",
            f"{at_rate} Each curve starts at the share of views that stall at all.",
        ),
        "quality": (
            quality.quality_figure(results),
            "Stall against quality",
            f"{at_rate} A larger mark stands for more of the views.",
        ),
        "bitrate": (
            quality.bitrate_figure(results),
            "Bitrate against stall",
            f"Every point, joined in order of {axis.name}, with its long-run interval. Up and to the left "
            "is better. No plan or routing can stay above the links' limit.",
        ),
        "replay": (
            stalls.replay_figure(results),
            "Measured against replay",
            f"{at_rate} A mark for each view. Random chunk times scatter them round the line.",
        ),
        "arrivals": (
            stalls.arrivals_figure(results),
            "The run, view by view",
            f"{at_point} Views that queue together stall together, which is why intervals are wide.",
        ),
        "streams": (
            links.streams_figure(results),
            "Stream loads and rates",
            f"{at_point} Load is the share of the time that a stream was busy.",
        ),
        "chunk-times": (
            links.chunk_times_figure(results),
            "The fit of chunk times",
            "Chunks timed through the real path and throttle. The lines are what the model was given.",
        ),
    }
    if (view := stalls.timeline_view(results)) is not None:
        video = video_name(run_of(results.focus_point), view["video"])
        figures["timeline"] = (
            stalls.timeline_figure(results, view),
            "One view's download and play",
            f"{at_point} View {view['view']} of {video} stalled for "
            f"{view['stall_s']:.2f} s. None {'that met a fault ' if view['met'] else ''}stalled for longer.",
        )
    return figures


def _viewer_figures(results: Results) -> dict[str, tuple[Figure | None, str, str]]:
    if not any(case.experience for case in results.cases):
        return {}
    figures: dict[str, tuple[Figure | None, str, str]] = {}
    for measure in dict.fromkeys([QOE, *(each for each in MEASURES if each is not STALL)]):
        name = measure.name if measure.of_players else f"mean-{measure.name}"
        caption = f"The mean over all viewers. {'Higher' if measure.better == 'more' else 'Lower'} is better."
        title = f"{measure.title.partition(' (')[0]} {_along(results)}"
        figures[name] = (viewers.measure_figure(results, measure), title, caption)
    if (view := viewers.eventful_view(results)) is not None:
        link = f", on the link {view['link']}" if isinstance(view.get("link"), str) else ""
        figures["player"] = (
            viewers.player_figure(results, view),
            "One player's buffer and quality",
            f"At {point_name(results.focus, results.focus_point)}. View {view['view']} of the group "
            f"{view['group']}{link}, rebuffered for {view['rebuffer_s']:.2f} s and switched "
            f"{view['switches']:.0f} times. None rebuffered for longer.",
        )
    return figures


def _along(results: Results) -> str:
    axis = results.axis
    if in_rows(axis):
        return f"at {axis.name} = {axis.words(axis.values[0])}"
    return f"against {'arrival rate' if axis.key == 'lambda' else axis.name}"
