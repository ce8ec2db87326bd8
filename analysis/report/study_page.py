"""The answer of a study of bitrate rules, and its page."""

import shlex
from itertools import combinations
from pathlib import Path

from analysis.comparing.wording import counted, figure_text, first_few, interval_text
from analysis.report.answer import NONE, Answer, Row, Table, Trust, rank_text
from analysis.report.figures.distributions import cdf_figure
from analysis.report.figures.drawing import COLUMN_WIDTH_IN
from analysis.report.page import Fold, Gallery, Page, Report, Text, write_page
from analysis.report.series import MOST_CURVES, Naming, looks
from analysis.report.tables import write_csv
from analysis.report.traces import trace_table
from analysis.runs.study import Study, read_study
from analysis.statistics.by_trace import ByTrace, Paired
from analysis.statistics.measures import BITRATE, QOE, REBUFFER, STARTUP, SWITCHES

_MEASURES = (QOE, BITRATE, REBUFFER, STARTUP, SWITCHES)
_ENOUGH_TRACES = 30  # with fewer, Student's interval is too narrow where a rare trace weighs much


class StudyResult:
    """A study's ranking, in the words and tables that the terminal and the page share."""

    def __init__(self, study: Study) -> None:
        self._study, self._plays = study, study.frame()
        rows = self._plays.rename(columns={"rule": "option", BITRATE.key: BITRATE.column})
        self._by_trace = ByTrace(rows[["option", "trace", *(measure.column for measure in _MEASURES)]])
        self._rules, self._traces = self._by_trace.ranked, len(self._by_trace.traces)
        self._naming = Naming([{"rule": rule} for rule in self._rules])
        labels = [self._naming.value("rule", rule) for rule in self._rules]
        self._looks = dict(zip(self._rules, looks(labels), strict=True))
        self._leads = {rule: self._by_trace.paired(self._rules[0], rule) for rule in self._rules[1:]}

    def answer(self) -> Answer:
        """Which rule is best, whether to trust that, and the ranking."""
        sentence, more = self._sentences()
        return Answer(sentence, self._trust(), self._ranking(), more)

    def write(self, out: Path) -> Report:
        """Write report.html, figures/ and tables/."""
        gallery, charts = Gallery(out, "".join(look.label for look in self._looks.values())), []
        shown = f" It shows the best {MOST_CURVES} rules." if len(self._rules) > MOST_CURVES else ""
        curves = {
            measure: [(look, self._by_trace.of(measure)[rule]) for rule, look in self._looks.items()]
            for measure in (QOE, BITRATE, REBUFFER)
        }
        with gallery.drawing():
            for measure, series in curves.items():
                side = "right" if measure.better == "more" else "left"
                caption = f"Simulated, with equal weight for each trace. Further {side} is better.{shown}"
                figure = cdf_figure(series, measure.title, "traces")
                charts.append(
                    gallery.add(f"cdf-{measure.name}", figure, f"{measure.title} by trace", caption)
                )
        with gallery.drawing(for_paper=True):
            gallery.add_for_paper(cdf_figure(curves[QOE], QOE.title, "traces", COLUMN_WIDTH_IN))
        (out / "tables").mkdir(parents=True, exist_ok=True)
        write_csv(out / "tables" / "plays.csv", self._plays)
        study = self._study
        words = [
            "testbed",
            "play",
            *(str(part) for name, value in study.flags.items() for part in (name, value)),
        ]
        labels = {rule: look.label for rule, look in self._looks.items()}
        folds = [
            Fold("Bitrate and rebuffering", charts[1:]),
            Fold("Every pair of rules", [self._pairs()]),
            Fold("Trace by trace", [trace_table(self._by_trace, "QoE on each trace", "plays", labels)]),
            Fold("Repeat this study", [Text(f"With testbed {study.version}", code=[shlex.join(words)])]),
        ]
        facts = [
            counted(len(self._rules), "rule"),
            counted(self._traces, "trace"),
            f"{study.video_s:,.0f} s of video",
        ]
        facts += [f"{study.flags['--buffer-s']:g} s buffer", study.created[:10]]
        return write_page(Page(facts, self.answer(), charts[0], folds, gallery.warnings), out)

    def _sentences(self) -> tuple[str, str]:
        best, *others = (look.label for look in self._looks.values())
        qoe, count = figure_text(self._by_trace.of(QOE)[self._rules[0]].mean()), self._traces
        over = f"over {count:,} traces" if count > 1 else "on this link"
        if not others:
            return f"{best} has a {'mean ' * (count > 1)}QoE of {qoe} {over}.", ""
        lead, second = self._leads[self._rules[1]], others[0]
        gap = figure_text(lead.value) + (f" (95% interval {interval_text(lead.ci95)})" if lead.ci95 else "")
        if lead.value <= QOE.negligible.amount and not (lead.wins or lead.losses):
            return f"{best} and {second} do alike {over}, with a QoE of {qoe}.", ""
        if count == 1:
            return f"{best} has the best QoE on this link: {qoe}, which is {gap} above {second}.", ""
        if not any(map(self._is_tied, self._leads)):
            sentence = f"{best} has the best mean QoE {over}: {qoe}, which is {gap} above {second}."
        else:
            tied = first_few(
                [best, *(self._looks[rule].label for rule in self._leads if self._is_tied(rule))], 3
            )
            sentence = f"No rule is clearly best {over}: {tied} can't be told apart by mean QoE."
        more = f"{best} leads {second} by {gap} on average. " * sentence.startswith("No rule")
        more += f"{best} beats {second} on {lead.wins:,} of the traces, and loses on {lead.losses:,}."
        if lead.decided_by:
            more += f" One trace decides the order: without {lead.decided_by}, {second} would lead."
        return sentence, more

    def _is_tied(self, rule: str) -> bool:
        lead = self._leads[rule]
        return lead.value <= QOE.negligible.amount or (self._traces > 1 and not lead.is_sure)

    def _trust(self) -> Trust:
        study, doubts = self._study, []
        if study.warnings:
            doubts.append(f"The input files gave {counted(len(study.warnings), 'warning')}.")
        if self._leads and self._traces < _ENOUGH_TRACES:
            doubts.append(
                "One link says little about others."
                if self._traces == 1
                else f"{self._traces} traces are few, and may lack the rare one on which a rule fails."
            )
        traces = self._plays.drop_duplicates("trace")
        notes = [
            f"{count:,} of the traces {what}."
            for count, what in (
                (
                    (traces["trace_mbps"] < study.bitrates_mbps[0]).sum(),
                    "can't carry even the lowest bitrate",
                ),
                (
                    (traces["trace_s"] < study.video_s).sum() * (self._traces > 1),
                    "are shorter than the video, and repeat",
                ),
            )
            if count
        ]
        basis = "Simulated only: one viewer at a time, on a server that is never busy."
        if doubts:
            return Trust("care", " ".join(doubts), basis, [*study.warnings, *notes])
        return Trust("simulated", basis, "It holds for links like these traces, and for this video.", notes)

    def _ranking(self) -> Table:
        wins, rows = self._by_trace.wins(), []
        shares_first = any(map(self._is_tied, self._leads))
        for place, (rule, look) in enumerate(self._looks.items(), 1):
            lead = self._leads.get(rule)
            is_first = lead is None or self._is_tied(rule)
            qoe, *rest = (figure_text(float(self._by_trace.of(each)[rule].mean())) for each in _MEASURES[:4])
            rank = rank_text(1 if is_first else place, is_first and shares_first)
            won = f"{wins[rule]:,}" if self._leads and self._traces > 1 else NONE
            cells = [rank, look.label, qoe, _cell(lead) if lead else NONE, won, *rest]
            rows.append(Row(cells, look, is_best=is_first and bool(self._leads)))
        headers = [
            "Rank",
            "Rule",
            "QoE",
            "Behind the first",
            "Wins",
            "Mbit/s",
            "Rebuffer (s)",
            "Start-up (s)",
        ]
        note = "Traces have equal weight. Gaps are paired, with 95% intervals. A win is a trace's best QoE."
        title = "Simulated means for each rule"
        files = {"CSV": "tables/plays.csv", "LaTeX": "tables/points.tex"}
        table = Table(
            title, headers, rows, 2, note if self._leads and self._traces > 1 else "", self._naming.key, files
        )
        return table.without_empty_columns()

    def _pairs(self) -> Table | None:
        rows = []
        for a, b in combinations(self._rules, 2):
            gaps = [self._by_trace.paired(a, b, measure) for measure in _MEASURES]
            names = f"{self._looks[a].label} − {self._looks[b].label}"
            rows.append(Row([names, f"{gaps[0].wins:,}", f"{gaps[0].losses:,}", *map(_cell, gaps)]))
        headers = ["Pair", "Wins", "Losses", *(measure.title for measure in _MEASURES)]
        return Table("Paired differences, with 95% intervals", headers, rows) if rows else None


def write_study_page(folder: Path, out: Path) -> Report:
    """The report of a stored study."""
    return StudyResult(read_study(folder)).write(out)


def _cell(gap: Paired) -> str:
    return figure_text(gap.value) + (f" ({interval_text(gap.ci95)})" if gap.ci95 and any(gap.ci95) else "")
