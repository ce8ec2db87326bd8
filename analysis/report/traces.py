"""The table with a row for each link trace."""

from collections.abc import Mapping

from analysis.comparing.wording import figure_text
from analysis.report.answer import Row, Table
from analysis.statistics.by_trace import ByTrace
from analysis.statistics.measures import QOE

_MOST_ROWS = 60


def trace_table(found: ByTrace, title: str, csv: str, labels: Mapping[str, str] | None = None) -> Table:
    """Each option's QoE on each trace, below its mean and its wins. `csv` names their file."""
    qoe, wins = found.of(QOE)[found.ranked], found.wins()
    widths = (qoe.max(axis=1) - qoe.min(axis=1)).sort_values(ascending=False, kind="stable")
    rows = [Row(["Mean, with equal weights", *map(figure_text, qoe.mean().tolist())])]
    rows += [Row(["Wins", *(f"{wins[name]:,}" for name in found.ranked)])] * (len(found.ranked) > 1)
    rows += [
        Row([trace, *map(figure_text, qoe.loc[trace].tolist())], starts_block=not number)
        for number, trace in enumerate(widths.index[:_MOST_ROWS])
    ]
    note = "The traces on which they differ most come first."
    note += f" The CSV has all {len(qoe):,}." * (len(qoe) > _MOST_ROWS)
    headers = ["Trace", *((labels or {}).get(name, name) for name in found.ranked)]
    return Table(title, headers, rows, note=note, files={"CSV": f"tables/{csv}.csv"})
