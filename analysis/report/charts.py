"""Which figures the report has, with their captions, saved as files and ready to embed."""

import base64
import io
import warnings
from dataclasses import dataclass
from pathlib import Path

from matplotlib.figure import Figure

from analysis import style
from analysis.report import link_figures, overview, stall_figures
from analysis.report.results import Results
from analysis.runs.point import point_label


@dataclass(frozen=True)
class Chart:
    name: str
    title: str
    caption: str
    image: str  # a data URL


def draw_charts(results: Results, folder: Path) -> dict[str, Chart]:
    """A figure that has nothing to show is left out. `msd-narrow` is for phones, and has no files."""
    with style.look(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # names can be in any script
        charts = {}
        for name, (figure, title, caption) in _figures(results).items():
            if figure is not None:
                svg, *_ = style.save_figure(figure, folder / name, ("svg", "pdf", "png"))
                charts[name] = Chart(name, title, caption, data_url("image/svg+xml", svg.read_bytes()))
        narrow = io.BytesIO()
        overview.msd_figure(results, stacked=True).savefig(narrow, format="svg", metadata={"Date": None})
    return charts | {"msd-narrow": Chart("msd", "", "", data_url("image/svg+xml", narrow.getvalue()))}


def data_url(media_type: str, content: bytes) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def _figures(results: Results) -> dict[str, tuple[Figure | None, str, str]]:
    focus = results.focus
    at_rate = f"At λ = {focus['lambda']:g}."
    at_point = f"At {point_label(focus)}{'' if focus['valid'] else ' (not valid)'}."
    figures = {
        "msd": (
            overview.msd_figure(results),
            "Mean stall against arrival rate",
            "The replay is the simulator playing the same views, so it should match closely. The estimate "
            "and the bounds are for the long run, so a short run scatters round the estimate.",
        ),
        "distribution": (
            stall_figures.distribution_figure(results),
            "Stall distribution",
            f"{at_rate} Each curve starts at the share of views that stall at all.",
        ),
        "quality": (
            stall_figures.quality_figure(results),
            "Stall against quality",
            f"{at_rate} A larger mark stands for more of the views.",
        ),
        "bitrate": (
            overview.bitrate_figure(results),
            "Bitrate against stall",
            "Every point, joined in order of λ. Up and to the left is better. "
            "No plan or routing can stay above the links' limit.",
        ),
        "replay": (
            stall_figures.replay_figure(results),
            "Measured against replay",
            f"{at_rate} A mark for each view. Random chunk times scatter them round the line.",
        ),
        "arrivals": (
            stall_figures.arrivals_figure(results),
            "The run, view by view",
            f"{at_point} Views that queue together stall together, which is why intervals are wide.",
        ),
        "streams": (
            link_figures.streams_figure(results),
            "Stream loads and rates",
            f"{at_point} Load is the share of the time that a stream was busy.",
        ),
        "chunk-times": (
            link_figures.chunk_times_figure(results),
            "The fit of chunk times",
            "Chunks timed through the real path and throttle. The lines are what the model was given.",
        ),
    }
    if (view := stall_figures.timeline_view(results)) is not None:
        figures["timeline"] = (
            stall_figures.timeline_figure(results, view),
            "One view's download and play",
            f"{at_point} View {view['view']} of {results.video_name(view['video'])} stalled for "
            f"{view['stall_s']:.2f} s. None {'that met a fault ' if view['met'] else ''}stalled for longer.",
        )
    return figures
