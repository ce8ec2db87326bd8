"""The page of a capacity search."""

from pathlib import Path

from matplotlib.figure import Figure

from analysis import style
from analysis.comparing.wording import counted, figure_text, interval_text
from analysis.report.answer import NONE, Row, Table
from analysis.report.capacity import Search, capacity_answer
from analysis.report.figures.drawing import (
    COLUMN_WIDTH_IN,
    WIDTH_IN,
    key,
    legend,
    series_key,
    shown_of,
    small_figure,
)
from analysis.report.figures.means import Mark, rows_figure
from analysis.report.page import Fold, Gallery, Page, Report, Text, write_page
from analysis.report.run_answer import value_text
from analysis.report.series import MOST_CURVES
from analysis.runs.capacity import read_capacity
from analysis.statistics.measures import Measure
from analysis.statistics.requirements import Requirement, parse_requirements

_LOADS = {"lambda": "λ, requests per second", "viewers": "viewers at once"}


def write_capacity_page(folder: Path, out: Path) -> Report:
    """One design leads with its trials, and several with their limits."""
    designs, command = read_capacity(folder)
    search = Search(designs)
    answer, requirements = capacity_answer(search), parse_requirements(designs[0]["requirements"])
    broke = search.designs[0]["limited_by"]
    requirements.sort(key=lambda each: each.measure.name != broke)
    gallery = Gallery(out, "".join(look.label for look in search.looks))
    with gallery.drawing():
        limits = gallery.add(
            "capacity",
            _limits_figure(search),
            "The highest load",
            "Each bar runs up to the lowest load that failed.",
        )
        trials = [
            gallery.add(
                f"trials-{each.measure.name}",
                _trials_figure(search, each),
                f"{each.measure.noun[0].upper()}{each.measure.noun[1:]} in each trial",
                "An overloaded trial has no figure." + shown_of(len(designs)),
            )
            for each in {each.measure: each for each in requirements}.values()
        ]
    lead = trials.pop(0) if len(designs) == 1 and trials[0] else limits
    with gallery.drawing(for_paper=True):
        gallery.add_for_paper(
            _limits_figure(search, COLUMN_WIDTH_IN)
            if lead is limits
            else _trials_figure(search, requirements[0], COLUMN_WIDTH_IN)
        )
    count = sum(len(design["trials"]) for design in designs)
    folds = [
        Fold("Warnings", [Text("What the search found", answer.trust.details)]),
        Fold("Each trial", [*trials, _trials_table(search, [each.measure for each in requirements])]),
        Fold("How it was made", [Text("The command", code=[command] * bool(command))]),
    ]
    facts = ["Capacity search", counted(len(designs), "design"), counted(count, "trial")]
    return write_page(Page(facts, answer, lead, folds, gallery.warnings), out)


def _limits_figure(search: Search, width_in: float = WIDTH_IN) -> Figure:
    basis = "holds, measured" if search.axis == "viewers" else "holds, simulated"
    rows = [
        (
            look,
            Mark(own["holds"], (own["holds"] or 0, own["fails"]) if own["fails"] else None, basis),
        )
        for own, look in zip(search.designs, search.looks, strict=True)
    ]
    return rows_figure(rows, _LOADS[search.axis], width_in, interval="where the limit lies")


def _trials_figure(search: Search, requirement: Requirement, width_in: float = WIDTH_IN) -> Figure | None:
    measure, figure = requirement.measure, small_figure(width_in)
    axes, scale, keys = figure.subplots(), 100 if measure.unit == "%" else 1, []
    shown = list(zip(search.designs, search.looks, strict=True))[:MOST_CURVES]
    bases = list(dict.fromkeys(trial["basis"] for design, _ in shown for trial in design["trials"]))
    for design, look in shown:
        for basis, fill in zip(bases, ("full", "none"), strict=False):
            trials = [trial for trial in design["trials"] if trial["basis"] == basis]
            found = [(trial["load"], trial["figures"].get(measure.name)) for trial in trials]
            if spots := sorted((load, scale * value) for load, value in found if value is not None):
                axes.plot(
                    *zip(*spots, strict=True),
                    color=look.colour,
                    marker=look.marker,
                    fillstyle=fill,
                    lw=1,
                    ms=5,
                )
    if not axes.lines:
        return None
    keys = [series_key(look) for _, look in shown] * (len(search.designs) > 1)
    keys += [
        key(basis, marker="o", ls="", fillstyle=fill)
        for basis, fill in zip(bases, ("full", "none"), strict=False)
    ]
    keys.append(
        axes.axhline(scale * requirement.limit, color=style.ALERT, ls="--", lw=1, label=str(requirement))
    )
    if len(search.designs) == 1 and (holds := search.designs[0]["holds"]):
        keys.append(
            axes.axvline(holds, color=style.INK, ls=":", lw=1, label=f"holds at {search.load_words(holds)}")
        )
    axes.set(
        xlabel=_LOADS[search.axis],
        ylabel=measure.name + f" ({measure.unit})" * bool(measure.unit),
        xlim=(0, None),
    )
    axes.locator_params(axis="x", nbins=5)
    legend(figure, keys)
    return figure


def _trials_table(search: Search, measures: list[Measure]) -> Table:
    measures = list(dict.fromkeys(measures))

    def cell(measure: Measure, value: float | None, ends: list[float] | None) -> str:
        interval = f" ({interval_text(ends, lambda end: value_text(measure, end))})" if ends else ""
        return value_text(measure, value) + interval

    rows = [
        Row(
            [
                look.label,
                search.load_text(trial["load"]),
                trial["basis"],
                figure_text(trial["views"]),
                *(
                    cell(each, trial["figures"].get(each.name), trial["ci95"].get(each.name))
                    for each in measures
                ),
                {True: "yes", False: "NO", None: "can't tell"}[trial["meets"]],
                trial["limited_by"] or NONE,
            ],
            look,
            starts_block=number == 0,
        )
        for design, look in zip(search.designs, search.looks, strict=True)
        for number, trial in enumerate(sorted(design["trials"], key=lambda trial: trial["load"]))
    ]
    headers = [
        "Design",
        "λ" if search.axis == "lambda" else "Viewers",
        "Basis",
        "Views",
        *(each.title for each in measures),
        "Meets",
        "Limited by",
    ]
    return Table("Trials, with 95% intervals", headers, rows)
