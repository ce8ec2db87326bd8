"""Cases whose viewers drew link traces, some more often than others, set side by side on each trace."""

from collections.abc import Mapping

import pandas as pd

from analysis.comparing.cases import Case
from analysis.comparing.wording import figure_text
from analysis.statistics.by_trace import ByTrace
from analysis.statistics.measures import QOE, as_replayed

_FEWEST_TRACES = 3


def by_trace(cases: Mapping[str, Case]) -> ByTrace | None:
    """The valid ones of these named cases, on the traces that all of them played. None if there are few."""
    tables = []
    for name, case in cases.items():
        if case.has_players and case.summary["valid"] and "link" in case.views:
            views = as_replayed(case.views) if case.summary["simulate_only"] else case.views
            views = views[views["link"].fillna("").ne("") & (case.is_load_test | ~views["failed"])]
            trace = views["group"] + ": " + views["link"] if case.groups else views["link"]
            tables.append(pd.DataFrame({"option": name, "trace": trace, QOE.column: views[QOE.column]}))
    if not tables or min(table["trace"].nunique() for table in tables) < _FEWEST_TRACES:
        return None
    found = ByTrace(pd.concat(tables))
    return found if len(found.traces) >= _FEWEST_TRACES else None


def trace_sentence(found: ByTrace | None) -> str:
    """On the best two. It has no interval, as views on different traces share the servers' queues."""
    if found is None or len(found.ranked) < 2:
        return ""
    best, second = found.ranked[:2]
    lead = found.paired(best, second)
    sentence = (
        f"With equal weight for each of {len(found.traces):,} traces, {best} has {figure_text(lead.value)} "
        f"more QoE than {second} in these views. It wins on {lead.wins:,} and loses on {lead.losses:,}."
    )
    return sentence + (f" Without {lead.decided_by}, {second} would lead." if lead.decided_by else "")
