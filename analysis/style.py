"""The one look of every figure, and saving a figure in several formats. No pyplot, so no global state."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from optimizer.inputs.files import writing
from optimizer.model.policies import BASELINES, POLICIES

if TYPE_CHECKING:  # matplotlib is slow to import, and a table in the terminal needs only the names here
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

INK, MUTED, GRID, ALERT = "#1c2430", "#667085", "#e6e9ee", "#c4320a"

# Okabe and Ito's colours, which colour-blind readers can tell apart. Markers do the same job in print.
PALETTE = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#7a5195", "#6b6b6b")
MARKERS = ("o", "s", "^", "D", "v", "P", "<", ">")
_STYLE_ORDER = list(dict.fromkeys(("optimized", "uniform", "proportional", *POLICIES)))

_LOOK: dict[Any, Any] = {
    "font.size": 9.5,
    "text.color": INK,
    "text.parse_math": False,  # a name with dollar signs stays text
    "axes.edgecolor": "#b6bdc9",
    "axes.labelcolor": INK,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.prop_cycle": f"cycler(color={PALETTE})",
    "axes.formatter.useoffset": False,
    "grid.color": GRID,
    "xtick.color": "#b6bdc9",
    "ytick.color": "#b6bdc9",
    "xtick.labelcolor": MUTED,
    "ytick.labelcolor": MUTED,
    "lines.linewidth": 1.6,
    "lines.markersize": 5.5,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "savefig.dpi": 160,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "svg.hashsalt": "testbed",  # the same data gives the same file
}
_SAVING: dict[str, dict[str, Any]] = {
    "svg": {"metadata": {"Date": None}},
    "pdf": {"metadata": {"CreationDate": None}},
    "png": {"pil_kwargs": {"compress_level": 3}},
}


@contextmanager
def look(names: str = "", **changes: Any) -> Iterator[None]:
    """Draw and save figures inside this block. `names` is the user's text, which may need other fonts."""
    import matplotlib

    from analysis.fonts import families_to_draw

    settings: Any = _LOOK | {"font.family": families_to_draw(names)} | changes
    with matplotlib.rc_context(settings):
        yield


def new_figure(width_in: float = 6.4, height_in: float = 4.0) -> "Figure":
    """An empty figure of that size in inches, which lays itself out."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width_in, height_in), layout="constrained")


def policy_colour(policy: str) -> str:
    """A policy has the same colour in every figure."""
    return PALETTE[policy_slot(policy)]


def policy_marker(policy: str) -> str:
    """A policy has the same marker in every figure."""
    return MARKERS[policy_slot(policy)]


def policy_label(policy: str) -> str:
    """The policy's name, with the paper's where it has one."""
    return f"{policy} ({BASELINES[policy]})" if policy in BASELINES else policy


def log_scale(axis: "Axis") -> None:
    """Make an axis logarithmic with plain numbers. Use this, as the look has mathematical text off."""
    axis.axes.set(**{f"{axis.axis_name}scale": "log"})  # type: ignore[attr-defined]
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")


def save_figure(figure: "Figure", stem: Path, formats: Sequence[str] = ("png", "svg", "pdf")) -> list[Path]:
    """Write `stem.png`, `stem.svg` and so on, and return their paths."""
    stem.parent.mkdir(parents=True, exist_ok=True)
    paths = [stem.with_name(f"{stem.name}.{extension}") for extension in formats]
    # With an engine, each format would be laid out again and drawn twice.
    if figure.axes and (engine := figure.get_layout_engine()):
        engine.execute(figure)
        figure.set_layout_engine(None)
        for axes in figure.axes:
            _pin_labels(axes)
    for path, extension in zip(paths, formats, strict=True):
        with writing(path):
            figure.savefig(path, **_SAVING[extension])
    return paths


def _pin_labels(axes: "Axes") -> None:
    """Each drawing would otherwise measure all the ticks again, to place the labels beside them."""
    for axis in (axes.xaxis, axes.yaxis):
        if axis.label.get_text():
            axis.get_tightbbox()
        spot = axis.label.get_transform().transform(axis.label.get_position())
        axis.set_label_coords(*axes.transAxes.inverted().transform(spot))


def policy_slot(policy: str) -> int:
    """Its place in the palette. Plans of one's own share the last."""
    return _STYLE_ORDER.index(policy) if policy in _STYLE_ORDER else len(_STYLE_ORDER) - 1
