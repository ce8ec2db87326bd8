"""The answer that a run gives: one ranked table, and a sentence or two on what it shows."""

from collections.abc import Callable
from dataclasses import replace

from analysis.comparing.cases import Case
from analysis.comparing.ranking import RankedCase, Ranking
from analysis.comparing.traces import by_trace, trace_sentence
from analysis.comparing.wording import (
    counted,
    figure_text,
    first_few,
    gap_text,
    interval_text,
    listed,
    percent_text,
)
from analysis.report.answer import NONE, Answer, Row, Table, Trust, rank_text
from analysis.report.results import BASES, Placed, Results, basis_of, flaw_of, has_views, ranked
from analysis.report.verdict import judge
from analysis.statistics.by_trace import ByTrace
from analysis.statistics.measures import (
    BITRATE,
    REBUFFER,
    REBUFFER_RATIO,
    STALL,
    STARTUP,
    SWITCHES,
    Measure,
)

_Column = Callable[[RankedCase], str]
_HEADERS = {
    BITRATE: "Mbit/s",
    STARTUP: "Start-up (s)",
    REBUFFER: "Rebuffer (s)",
    REBUFFER_RATIO: "Rebuffering",
}
_TOO_FEW = "too few views"


def run_answer(results: Results) -> Answer:
    """For the paper's experiment, for players, and for a load test."""
    sentences = _load_test_sentences(results) if results.is_load_test else _ranking_sentences(results)
    if len({results.load_of(case) for case in results.cases}) < len(results.rankings):
        sentences.append("Some points can't be compared, and are ranked apart: `testbed compare` says why.")
    sentences += [
        trace_sentence(leading_traces(results)),
        _requirements_sentence(results),
        _proxy_sentence(results),
    ]
    return Answer(sentences[0], _trust(results), ranked_table(results), " ".join(filter(None, sentences[1:])))


def leading_traces(results: Results) -> ByTrace | None:
    """The cases at the load that leads the answer, trace by trace."""
    return by_trace({results.name_of(row.case): row.case for row in results.lead.rows})


def _trust(results: Results) -> Trust:
    """Seeds that were left out are judged too."""
    left_out = [(case, point) for case in results.cases for point in case.left_out]
    return judge(
        [*results.summaries, *(point for _, point in left_out)],
        [*map(results.label_of, results.cases), *(results.label_of(*each) for each in left_out)],
        sum(row.estimate.ci95 is None for ranking in results.rankings for row in ranked(ranking)),
    )


def ranked_table(results: Results, by_group: bool = False) -> Table:
    """A row for each case, best first at each load. `by_group` follows each with its viewer groups."""
    measure = results.lead.measure
    rows = [(row, ranking) for ranking in results.rankings for row in ranking.rows]
    bases = {basis_of(row.case, row.estimate) for row, _ in rows if row.estimate}
    columns = _columns(results, measure)
    if len(bases) > 1 or (by_group and any(case.groups for case in results.cases)):
        columns["Basis"] = lambda row: basis_of(row.case, row.estimate) if row.estimate else NONE
    has_loads = results.is_load_test or len({results.load_of(case) for case in results.cases}) > 1
    lines = []
    for row, ranking in rows:
        has_rivals, is_first = len(ranking.rows) > 1, row is ranking.rows[0]
        place = [
            results.load_of(row.case) * has_loads,
            rank_text(row.rank, row.tied) * has_rivals,
            results.name_of(row.case),
        ]
        cells = [*place, *(column(row) for column in columns.values())]
        is_best = has_rivals and row.rank == 1 and not all(each.tied for each in ranking.rows)
        look = (
            None if results.is_load_test else results.look_of(row.case)
        )  # its figure has a look for each load
        lines.append(Row(cells, look, flaw_of(row.case.summary), is_best, is_first and has_rivals))
        for name, part in row.case.groups.items() if by_group else ():
            own = replace(row, case=part, estimate=part.estimate(measure))
            lines.append(Row(["", "", f"– {name}", *(column(own) for column in columns.values())]))
    headers = [
        results.naming.axis(results.load_axis),
        "Rank",
        "Rule" if results.is_load_test else "Series",
        *columns,
    ]
    meanings = dict(BASES.values())
    note = " ".join(f"{basis.capitalize()}: {meanings[basis]}." for basis in sorted(bases)) * (
        not results.is_load_test
    )
    note += " Ranks with = can't be told apart." * any(row.tied for row, _ in rows)
    title = "What viewers got" if results.has_players else "Mean stall per view"
    title += "" if has_loads else f" at {results.where(results.focus)}"
    title += f" ({bases.pop()})" if len(bases) == 1 and "Basis" not in columns else ""
    files = {"CSV": f"tables/{'pooled' if len(results.points) > len(results.cases) else 'points'}.csv"}
    return Table(title, headers, lines, 3, note.strip(), results.naming.key, files).without_empty_columns()


def warning_lines(results: Results) -> dict[str, list[str]]:
    """Each warning once, with the points that have it. The first of a point that is not valid says why."""
    labels: dict[tuple[str, bool], list[str]] = {}
    for case, point in results.points:
        for number, warning in enumerate(point["warnings"]):
            is_why = flaw_of(point) == "not valid" and number == 0
            labels.setdefault((warning, is_why), []).append(results.label_of(case, point))
    lines: dict[str, list[str]] = {}
    for (warning, is_why), own in labels.items():
        where = "every point" if len(own) == len(results.points) > 1 else first_few(own, 3, "; ")
        lines.setdefault(warning, []).append(f"{'NOT VALID' if is_why else 'warning'}: {where}: {warning}")
    return lines


def value_text(measure: Measure, value: float | None) -> str:
    """For a cell, under a heading that has any unit but %."""
    return percent_text(value) if measure.unit == "%" else figure_text(value)


def hit_ratio(case: Case) -> float | None:
    """As the proxy reported it, or as the simulator did if nothing was measured."""
    return case.summary["replay_hit_ratio" if case.summary["simulate_only"] else "hit_ratio"]


def _columns(results: Results, measure: Measure) -> dict[str, _Column]:
    """Those with nothing in them are left out later."""

    def of(other: Measure) -> _Column:
        return lambda row: value_text(other, _on_basis(row, other))

    def field(text: Callable[[Case], str]) -> _Column:
        return lambda row: NONE if row.case.group else text(row.case)

    def interval(row: RankedCase) -> str:
        if row.estimate is None or row.rank is None:
            return NONE
        return (
            interval_text(row.estimate.ci95, lambda end: value_text(measure, end))
            if row.estimate.ci95
            else _TOO_FEW
        )

    def gap(row: RankedCase) -> str:
        model_s = row.case.summary["estimate_s"]
        return (
            gap_text(model_s, row.estimate.value)
            if row.estimate and row.estimate.long_run and model_s is not None
            else NONE
        )

    if results.is_load_test:
        others = [REBUFFER_RATIO, STARTUP, BITRATE]
    else:
        others = [BITRATE, REBUFFER, STARTUP, SWITCHES] if results.has_players else [BITRATE]
    columns = {_HEADERS.get(measure, measure.title): of(measure), "95% interval": interval}
    if results.is_load_test and len(results.cases) == len(results.rankings):  # there is nothing to rank
        columns = {}
    elif results.is_load_test and not any(
        row.estimate.ci95 for each in results.rankings for row in ranked(each)
    ):
        del columns["95% interval"]
    if measure is STALL:
        columns |= {
            "Model (s)": field(lambda case: figure_text(case.summary["estimate_s"])),
            "Model's gap": gap,
        }
    columns |= {_HEADERS.get(other, other.title): of(other) for other in others if other is not measure}
    if results.is_load_test or any(point["failed_views"] for point in results.summaries):
        columns["Failed"] = field(lambda case: percent_text(_failed_share(case)))
    columns |= {
        "Traffic (Mbit/s)": field(lambda case: figure_text(case.summary["traffic_mbps"])),
        "Behind live (s)": field(lambda case: figure_text(case.summary["behind_live_s"])),
        "Hit ratio": field(lambda case: percent_text(hit_ratio(case))),
        "Back-end Mbit/s": field(lambda case: figure_text(case.summary["backend_mbps"])),
    }
    if len({point["storage_ratio"] for point in results.summaries} - {None}) > 1:
        columns["Storage"] = field(
            lambda case: f"{ratio:.3g}×" if (ratio := case.summary["storage_ratio"]) else NONE
        )
    if _requirements(results):
        columns["Meets"] = field(lambda case: {True: "yes", False: "NO", None: "can't tell"}[_meets(case)])
    return columns


def _on_basis(row: RankedCase, measure: Measure) -> float | None:
    """A row's figures are all of the long run, or all of its own views."""
    if row.estimate is None:
        return None
    if not row.estimate.long_run:
        return row.case.own_mean(measure)
    found = row.case.estimate(measure)
    return found.value if found and found.long_run else None


def _ranking_sentences(results: Results) -> list[str]:
    lead, measure = results.lead, results.lead.measure
    if not (rows := ranked(lead)):
        return [_nothing_ranked(results)]
    best, at = rows[0], f"at {results.where(rows[0].case)}"
    name, amount = results.name_of(best.case), measure.text(best.estimate.value)
    if len(rows) == 1:
        first = next(own[0] for own in map(ranked, results.rankings) if own)
        has = f"stalls {amount} a view" if measure is STALL else f"has a {measure.noun} of {amount}"
        earlier = f", and {measure.text(first.estimate.value)} at {results.where(first.case)}"
        is_curve = first.case is not best.case and results.name_of(first.case) == name
        return [f"{name} {has} {at}{earlier * is_curve}.", _unranked(results)]
    leaders = [row for row in rows if row.rank == best.rank]
    if len(leaders) > 1:
        return [_tie_sentence(results, leaders, at), _elsewhere(results, leaders), _unranked(results)]
    second = rows[1]
    gap = abs(best.estimate.value - second.estimate.value)
    superlative = "stalls least" if measure is STALL else f"has the best {measure.noun}"
    share = (
        f" ({gap / second.estimate.value:.0%})"
        if measure.better == "less" and second.estimate.value > 0
        else ""
    )
    return [
        f"{name} {superlative}: {amount} {at}, which is {measure.text(gap)}{share} {measure.better} than "
        f"{results.name_of(second.case)}.",
        _elsewhere(results, leaders),
        _price(best, second, BITRATE if measure is STALL else REBUFFER),
        _unranked(results),
    ]


def _tie_sentence(results: Results, leaders: list[Placed], at: str) -> str:
    measure, names = results.lead.measure, [results.name_of(row.case) for row in leaders]
    first, last = (measure.text(row.estimate.value) for row in (leaders[0], leaders[-1]))
    gaps = [max(map(abs, row.behind.ci95)) for row in leaders[1:] if row.behind]
    best = "least" if measure.better == "less" else "best"
    if len(gaps) < len(leaders) - 1 and first != last:
        return (
            f"Too few views to name a winner. In these, {names[0]} had the {best} {measure.noun}: "
            f"{first} {at}, against {last} for {names[-1]}."
        )
    is_sure = bool(gaps) and max(gaps) <= measure.negligible.around(leaders[0].estimate.value)
    how = "differ too little to matter" if is_sure else "can't be told apart"
    lead = " lead, and" * (len(leaders) < len(ranked(results.lead)))
    span = first if first == last else f"{first} to {last}"
    if len(names) == 2:
        return f"{first_few(names, 2)}{lead} {how}: their {measure.noun} is {span} {at}."
    return f"{len(names)} series{lead} {how}: their {measure.noun} is {span} {at}. The first is {names[0]}."


def _elsewhere(results: Results, leaders: list[Placed]) -> str:
    """Whether the same ones lead at the other loads."""

    def winners(ranking: Ranking) -> list[str]:
        return sorted(results.name_of(row.case) for row in ranked(ranking) if row.rank == 1)

    others = [each for each in results.rankings if each is not results.lead and len(ranked(each)) > 1]
    if not (unlike := [each for each in others if winners(each) != winners(results.lead)]):
        same = "It wins" if len(leaders) == 1 else "They tie"
        return (
            f"{same} at {first_few([results.where(each.rows[0].case) for each in others], 3)} too."
            if others
            else ""
        )
    names = winners(unlike[-1])
    where = results.where(unlike[-1].rows[0].case)
    return f"At {where}, {first_few(names, 2)} {'wins' if len(names) == 1 else 'tie'}."


def _price(best: Placed, second: Placed, measure: Measure) -> str:
    """What the winner gives up, if that is enough to matter."""
    ours, theirs = (row.case.estimate(measure) for row in (best, second))
    if ours is None or theirs is None or measure.negligible.allows(ours.value, theirs.value):
        return ""
    if (ours.value < theirs.value) == (measure.better == "less"):
        return ""
    worse = "more" if measure.better == "less" else "less"
    return f"It pays for that with {measure.text(abs(ours.value - theirs.value))} {worse} {measure.noun}."


def _nothing_ranked(results: Results) -> str:
    flaws = listed(sorted({flaw_of(point) or "without a view that played" for point in results.summaries}))
    return f"No answer: {'the point is' if len(results.cases) == 1 else 'all the points are'} {flaws}."


def _unranked(results: Results) -> str:
    labels = [results.label_of(case) for case in results.cases if not has_views(case)]
    return f"Overloaded, so that stalls grow without end: {first_few(labels, 1, '; ')}." if labels else ""


def _load_test_sentences(results: Results) -> list[str]:
    """How the best rule fared at the highest load, and up to which load nobody suffered."""
    firsts = [rows[0].case for rows in map(ranked, results.rankings) if rows]
    if not firsts:
        return [_nothing_ranked(results)]
    calm = []
    for case in firsts:
        point = case.summary
        if point["failed_views"] or point["waiting_views"] or point["rebuffer_ratio"] != 0:
            break
        calm.append(case)
    told = [*calm[-1:], *firsts[len(calm) :][:1]]
    sentence = " ".join(_load_sentence(results, case) for case in told)
    more = [_load_sentence(results, firsts[-1])] if firsts[-1] not in told else []
    if len(ranked(results.lead)) > 1:
        more.append(_ranking_sentences(results)[0])
    return [sentence, *more]


def _load_sentence(results: Results, case: Case) -> str:
    point = case.summary
    ratio, failed, mbps = point["rebuffer_ratio"], _failed_share(case), point["mean_bitrate_mbps"]
    waiting = ratio is not None and (point["waiting_views"] or 0) / point["views"]
    parts = [
        f"{percent_text(waiting)} of views were still waiting to start" if waiting else "",
        "no view started"
        if ratio is None
        else f"{percent_text(ratio)} of viewing time was stalled"
        if ratio
        else "nobody stalled",
        f"{percent_text(failed)} of views failed" if failed else "",
    ]
    rule = f" on {results.name_of(case)}" if len(results.cases) > len(results.rankings) else ""
    quality = f", at {BITRATE.text(mbps)} each" if mbps and not (failed or waiting) else ""
    return f"With {results.where(case)}{rule}, {listed([part for part in parts if part])}{quality}."


def _requirements(results: Results) -> list[str]:
    stored = (each for _, point in results.points for each in point["requirements"] or [])
    return list(dict.fromkeys(each["requirement"] for each in stored))


def _requirements_sentence(results: Results) -> str:
    if not (requirements := _requirements(results)):
        return ""
    verdicts = [_meets(case) for case in results.cases]
    broken = [
        each["requirement"]
        for case in results.cases
        for point in case.points
        for each in point["requirements"] or []
        if each["meets"] is False
    ]
    said = f"{verdicts.count(True)} of {counted(len(verdicts), 'point')} met {listed(requirements)}."
    said += f" Broken: {listed(list(dict.fromkeys(broken)))}." if broken and len(requirements) > 1 else ""
    if None in verdicts:
        doubts = (each["doubt"] for _, point in results.points for each in point["requirements"] or [])
        said += (
            f" {verdicts.count(None)} can't be judged. {next(filter(None, doubts), 'Their seeds differ.')}"
        )
    return said


def _proxy_sentence(results: Results) -> str:
    rows = ranked(results.lead)
    cached = next((row.case for row in rows if hit_ratio(row.case) is not None), None)
    if cached is None or (mbps := cached.summary["backend_mbps"]) is None:
        return ""
    which = f"With {results.name_of(cached)}, the" if len(rows) > 1 else "The"
    hits = percent_text(hit_ratio(cached))
    return f"{which} cache serves {hits} of segments, and leaves {mbps:.3g} Mbit/s to the servers."


def _meets(case: Case) -> bool | None:
    verdicts = {point["meets"] for point in case.points}
    return False if False in verdicts else True if verdicts == {True} else None


def _failed_share(case: Case) -> float | None:
    return case.summary["failed_views"] / case.summary["views"] if case.summary["views"] else None
