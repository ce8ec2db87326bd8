"""The main table as LaTeX, ready for `\\input`."""

from collections.abc import Sequence

from analysis.comparing.cases import Case, long_run
from analysis.comparing.measures import MEASURES, Measure
from analysis.comparing.wording import figure_text
from analysis.report.results import Results

_ESCAPES = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r"\texttt{\char34}"}
    | {"λ": r"$\lambda$", "×": r"$\times$", "–": "--", "−": "$-$", "-": "-{}", "`": r"\textasciigrave{}"}
    | dict.fromkeys(map(chr, range(32)), " ")
)
_MARKS = {r"\dag": "not valid", r"\ddag": "measured departs from replay, so no long-run figure is given"}


def latex_table(results: Results) -> str:
    """A `tabular` with a row for each case. A column with no figure in it is left out."""
    rows = [(series, case) for case in results.cases for series in [results.series_of(case)]]
    figures = [_figures(case) for _, case in rows]
    headers = [name for name in figures[0] if any(own[name] != "–" for own in figures)]
    lines = [
        "% Needs \\usepackage{booktabs}. Times are playback seconds.",
        "% Names in other scripts than Latin need XeLaTeX or LuaLaTeX, and a font that has them.",
        f"\\begin{{tabular}}{{ll{'r' * len(headers)}}}",
        r"\toprule",
        _row([escape(name) for name in (results.axis.name, "Series", *headers)]),
        r"\midrule",
    ]
    for (series, case), own in zip(rows, figures, strict=True):
        place = escape(results.axis.words(case.place[results.axis.key]))
        name = escape(series.label) + (f"$^{mark}$" if (mark := _mark(case)) else "")
        lines.append(_row([place, name, *(escape(own[header]) for header in headers)]))
    lines.append(r"\bottomrule")
    for mark in sorted(set(filter(None, map(_mark, results.cases)))):
        lines.append(
            f"\\multicolumn{{{2 + len(headers)}}}{{l}}{{\\footnotesize $^{mark}$ {_MARKS[mark]}}} \\\\"
        )
    return "\n".join([*lines, r"\end{tabular}", ""])


def escape(text: str) -> str:
    """Text that LaTeX prints as it stands."""
    return text.translate(_ESCAPES)


def _figures(case: Case) -> dict[str, str]:
    point, claim = case.summary, long_run(case.summary)
    ends = " to ".join(map(figure_text, claim[1])) if claim else ""
    return {
        "Measured (s)": figure_text(point["measured_s"]),
        "Replay (s)": figure_text(point["replay_s"]),
        "Long run (s), 95% interval": f"{figure_text(claim[0])} ({ends})" if claim else "–",
        "Estimate (s)": figure_text(point["estimate_s"]),
        "Bound (s)": figure_text(point["bound_s"]),
        "Mbit/s": figure_text(case.bitrate_mbps),
    } | {each.title: _players_figure(case, each) for each in MEASURES if each.of_players}


def _players_figure(case: Case, measure: Measure) -> str:
    side = "replay" if case.summary["simulate_only"] else "measured"
    return figure_text(case.experience.get(measure.column, {}).get(side))


def _mark(case: Case) -> str:
    return r"\dag" if not case.summary["valid"] else r"\ddag" if case.is_withdrawn else ""


def _row(cells: Sequence[str]) -> str:
    """The first cell is in braces, or a leading `[` or `*` would be read as part of the line break before."""
    return " & ".join([f"{{{cells[0]}}}", *cells[1:]]) + r" \\"
