"""The paper's numerical figures, drawn again from this model, with its claims tested on the points."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from analysis.reproduce import claims, drawing, points
from optimizer.inputs.errors import InputError, InputWarning
from optimizer.inputs.files import write_text
from optimizer.model.policies import canonical_choice
from optimizer.model.system import System
from optimizer.planning import highest_rate
from optimizer.solvers.starts import can_be_stable, overload_error

FIGURES = ("convergence", *points.SWEEPS)
_PAPER_RATE_PER_S = 0.0025  # the mean over its videos
_VIEWS = (100, 1_000_000)
_DEFAULT_VIDEOS, _DEFAULT_VIEWS = 200, 20_000


@dataclass(frozen=True)
class Reproduction:
    """What `reproduce` found, and the files that it wrote."""

    load_scale: float | None  # the request rates as a share of the paper's; None for another scenario
    videos: int
    notes: list[str]
    claims: list[claims.Claim]
    files: list[str]

    def text(self) -> str:
        """The notes and the claims, as `claims.txt` has them."""
        return "\n".join([*self.notes, "", *map(str, self.claims), ""])


def reproduce_figures(
    system: System,
    figure: str,
    folder: Path,
    videos: int | None,
    views: int | None,
    progress: Callable[[str], None],
    is_paper: bool,
) -> Reproduction:
    """Write one figure, or `all`, as PNG and SVG with a CSV of its points, and the verdicts as text."""
    figure = canonical_choice("figure", figure, (*FIGURES, "all"))
    _warn_of_idle_options(system, figure, videos, views)
    videos, views = _DEFAULT_VIDEOS if videos is None else videos, _DEFAULT_VIEWS if views is None else views
    _check_input(system, folder, views)
    folder.mkdir(parents=True, exist_ok=True)
    cut = points.cut_catalog(replace(system, viewers=(), rate_traces=(), proxy=None), videos)
    verdicts, files = [], []
    for name in FIGURES if figure == "all" else (figure,):
        if name == "convergence":
            frame = points.convergence(cut, progress)
        else:
            frame = points.sweep(cut, name, views, progress)
        write_text(folder / f"{name}.csv", frame.to_csv(index=False))
        files += [folder / f"{name}.csv", *drawing.draw(name, frame, folder / name)]
        verdicts += claims.judge(name, frame)
    files.append(folder / ("claims.txt" if figure == "all" else f"{figure}-claims.txt"))
    scale = system.mean_rate_per_s / _PAPER_RATE_PER_S if is_paper else None
    outcome = Reproduction(
        scale, cut.videos, _notes(system, cut, scale, views), verdicts, list(map(str, files))
    )
    write_text(files[-1], outcome.text())
    return outcome


def _warn_of_idle_options(system: System, figure: str, videos: int | None, views: int | None) -> None:
    idle = []
    if system.has_players or any(system.rate_traces):
        idle.append("The paper has its own viewer and steady links, so viewers and traces are left out.")
    if system.proxy:
        idle.append("The paper's edges have no cache, so [proxy] is left out.")
    if views is not None and figure == "convergence":
        idle.append("The figure 'convergence' simulates nothing, so --views changes nothing.")
    if videos is not None and videos > system.videos:
        idle.append(f"--videos is {videos:,}, but the catalog has only {system.videos:,}. All are kept.")
    for text in idle:
        warnings.warn(text, InputWarning, stacklevel=3)


def _check_input(system: System, folder: Path, views: int) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give --out a folder.")
    if not _VIEWS[0] <= views <= _VIEWS[1]:
        raise InputError(f"--views is {views}. Give a number from {_VIEWS[0]} to {_VIEWS[1]:,}.")
    if system.mean_rate_per_s == 0:
        raise InputError("Every video's rate_per_s is 0, so there is nothing to draw. Give them requests.")
    if not can_be_stable(system, "optimized"):
        raise overload_error(system, "optimized")


def _notes(system: System, cut: System, scale: float | None, views: int) -> list[str]:
    notes = []
    if scale is not None:
        notes.append(
            f"Request rates are 1/{1 / scale:.3g} of the paper's. At its own, the lowest quality asks "
            f"{_PAPER_RATE_PER_S / highest_rate(system):.1f} times what the servers can give."
        )
    if cut.videos < system.videos:
        notes.append(
            f"The catalog is cut from {system.videos:,} videos to {cut.videos:,}, at the same total load. "
            f"--videos {system.videos} keeps them all."
        )
    notes.append(
        f"theta is {system.theta:g} and the start-up allowance {system.startup_s:g} s. The paper fixes "
        "neither in these units. How policies rank on stall or quality alone depends on them: try --theta."
    )
    notes.append(f"Plans minimise the corrected bound. Each simulated point has {views:,} views.")
    return notes
