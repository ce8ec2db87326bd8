"""Which cases are set against each other, their differences, and a sentence that says which is better."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

from analysis.comparing.cases import Case, varying
from analysis.comparing.places import is_part_of, settings_of
from analysis.comparing.traces import by_trace, trace_sentence
from analysis.comparing.wording import counted, figure_text, listed, place_words
from analysis.statistics.by_trace import ByTrace
from analysis.statistics.comparison import FEWEST_VIEWS, Difference, are_paired, difference
from analysis.statistics.measures import ALIKE, QOE, STALL, Measure
from optimizer.inputs.errors import InputError

_MOST_PAIRS = 1000
_MOST_NAMED = 6


def find_pairs(cases: Sequence[Case]) -> list[tuple[Case, Case]]:
    """At each λ, the pairs that differ on one axis. A case with no such partner meets all the others.

    Raises InputError, with the reason, if there is no pair.
    """
    if len(cases) == 1:
        seeds = " Its seeds are pooled, not compared." if len(cases[0].points) > 1 else ""
        raise InputError(
            f"There is nothing to compare {cases[0].label} with.{seeds} "
            "Give a second folder, or run with several values of --policy, --routing or --vary."
        )
    rates: dict[float, list[Case]] = {}
    for case in cases:
        rates.setdefault(case.place.get("lambda", 0), []).append(case)  # a load test's crowd is an axis
    if len(rates) == len(cases):
        shown = [f"{rate:g}" for rate in rates]
        named = listed(shown) if len(shown) <= _MOST_NAMED else f"{shown[0]} to {shown[-1]}"
        raise InputError(
            f"These points can't be compared, as no two have the same λ: they have {named}. "
            "Run the alternatives at one --lambda, or draw these with `testbed report`."
        )
    workloads = {case: Workload.of(case) for case in cases}
    pairs, obstacles = [], []
    for together in rates.values():
        judged = {(a, b): workloads[a].obstacle(workloads[b]) for a, b in combinations(together, 2)}
        obstacles += [(pair, obstacle) for pair, obstacle in judged.items() if obstacle]
        possible = [pair for pair, obstacle in judged.items() if not obstacle]
        near = {pair for pair in possible if len(differences(*pair)) == 1}
        partnered = {case for pair in near for case in pair}
        pairs += [pair for pair in possible if pair in near or not partnered.issuperset(pair)]
    if not pairs:
        (a, b), obstacle = obstacles[0]
        raise InputError(f"{a.points[0]['dir']} and {b.points[0]['dir']} can't be compared: {obstacle}")
    if len(pairs) > _MOST_PAIRS:
        raise InputError(
            f"These points make {counted(len(pairs), 'pair')}, and at most {_MOST_PAIRS:,} are compared "
            "at once. Name the folders of the points that you want."
        )
    return pairs


def differences(a: Case, b: Case) -> list[str]:
    """The axes that tell two cases apart."""
    return [key for key in a.place if a.place[key] != b.place[key]]


class Workload(NamedTuple):
    """What must be alike in two cases for a difference between them to mean anything."""

    simulated: bool
    arrivals: str | None
    videos: dict[str, Any]
    varied: list[str]  # the keys that the user set out to vary

    @classmethod
    def of(cls, case: Case) -> "Workload":
        """From what the case's folder records."""
        point = case.points[0]
        settings = settings_of(point)
        videos = {
            key: value
            for key, value in settings.items()
            if key.startswith("catalog.videos") and not key.endswith((".name", ".placement"))
        }
        return cls(point["simulate_only"], settings.get("arrivals"), videos, list(point["vary"]))

    def obstacle(self, other: "Workload") -> str | None:
        """Why the two can't be compared, if they can't."""
        if self.simulated != other.simulated:
            return (
                "one was measured and the other only simulated. A measured point has its own replay beside "
                "it in `testbed analyze`."
            )
        if self.arrivals != other.arrivals:
            return "they did not play the same arrivals. Run both with the same --arrivals, or with none."
        for key in self.videos | other.videos:
            is_varied = any(is_part_of(key, axis) for axis in (*self.varied, *other.varied))
            if self.videos.get(key) != other.videos.get(key) and not is_varied:
                return (
                    f"their scenarios have different videos ({key}), so a view of one is not like a view of "
                    "the other. Run one scenario with --vary for what should differ."
                )
        return None


def matters(measure: Measure, found: Difference, a: Case, b: Case) -> bool:
    """Whether a difference between two cases is sure, and large enough to be worth a word."""
    size = max((abs(own.value) for case in (a, b) if (own := case.estimate(measure))), default=0.0)
    return found.verdict != "undecided" and abs(found.value) > measure.negligible.around(size)


@dataclass(frozen=True)
class Comparison:
    """Case a against case b. Every difference is a − b."""

    a: Case
    b: Case
    where: str  # what the two share, among all that varies
    names: tuple[str, str]  # what they do not
    differences: dict[Measure, Difference | None]
    groups: list["Comparison"]  # the same pair, for each viewer group that both have

    @property
    def is_valid(self) -> bool:
        """Whether both cases are."""
        return self.a.summary["valid"] and self.b.summary["valid"]

    def verdict(self, measure: Measure) -> str:
        """Whether a has `less` or `more` of the measure than b, or that is `undecided`."""
        found = self.differences[measure]
        return found.verdict if found and self.is_valid else "undecided"

    def winner(self, measure: Measure) -> int | None:
        """0 if a is better in the measure by an amount that matters, and 1 if b is."""
        found = self.differences[measure]
        if found is None or not self.is_valid or not matters(measure, found, self.a, self.b):
            return None
        return int(found.verdict != measure.better)

    @property
    def better(self) -> int | None:
        """The one that wins in some measure and loses in none, unless the stall is still in doubt."""
        winners = {self.winner(measure) for measure in self.differences} - {None}
        is_settled = self.winner(STALL) is not None or self._stalls_alike()
        return winners.pop() if len(winners) == 1 and is_settled else None

    @property
    def sentence(self) -> str:
        """The answer, for a person."""
        if not self.is_valid:
            bad = [name for name, case in self._sides() if not case.summary["valid"]]
            overloaded = [name for name, case in self._sides() if case.summary["overloaded"]]
            named, state = (overloaded, "overloaded") if overloaded else (bad, "not valid")
            return f"No verdict, as {listed(named)} {'is' if len(named) == 1 else 'are'} {state}."
        if self.differences[STALL] is None:
            parts = [self._too_few(), self._as_played()]
        else:
            parts = [self._finding(), self._doubt(), *self.caveats]
        return " ".join(filter(None, [*parts, trace_sentence(self._by_trace)]))

    @property
    def caveats(self) -> list[str]:
        """What limits the claim."""
        stall = self.differences[STALL]
        if stall is None:
            return []
        found = []
        if withdrawn := [name for name, case in self._sides() if case.is_withdrawn]:
            found.append(
                f"This rests on the measured views alone, as {listed(withdrawn)} departed from the replay."
            )
        elif not (stall.long_run or self.a.is_load_test):
            found.append("This rests on these views alone, with no long simulation.")
        if not (stall.paired or stall.long_run or self.a.is_load_test):
            found.append("They played different schedules, which widens the interval.")
        if left_out := len(self.a.left_out) + len(self.b.left_out):
            found.append(f"Not valid, and left out: {counted(left_out, 'point')}.")
        return found

    def record(self) -> dict[str, Any]:
        """As `compare --json` gives it."""
        stall = self.differences[STALL]
        fields: dict[str, Any] = {
            "a": self.a.points[0]["dir"],
            "b": self.b.points[0]["dir"],
            "lambda": self.a.place.get("lambda"),
            "a_label": self.a.label,
            "b_label": self.b.label,
            **({"group": self.a.group} if self.a.group else {}),
        }
        for measure, found in self.differences.items():
            prefix = "" if measure is STALL else f"{measure.name}_"
            fields[f"{measure.name}_difference{measure.suffix}"] = (
                found.value if found else self._own_difference(measure)
            )
            fields[f"{prefix}ci95{measure.suffix}"] = list(found.ci95) if found else None
            fields[f"{prefix}verdict"] = self.verdict(measure)
        if self.is_valid and (traces := self._by_trace):
            lead = traces.paired(*self.names)
            fields |= {"traces": len(traces.traces), "trace_qoe_difference": lead.value}
            fields |= {"trace_wins": lead.wins, "trace_losses": lead.losses}
        return fields | {
            "own_views_difference_s": self._own_difference(STALL),
            "better": None if self.better is None else "ab"[self.better],
            "views_to_decide": stall.views_to_decide if stall and self.is_valid else None,
            "paired": are_paired(self.a.samples(STALL), self.b.samples(STALL)),
            "long_run": bool(stall and stall.long_run),
            "valid": self.is_valid,
            "simulate_only": self.a.summary["simulate_only"],
            "sentence": self.sentence,
            "a_points": [point["dir"] for point in self.a.points],
            "b_points": [point["dir"] for point in self.b.points],
            "groups": [each.record() for each in self.groups],
        }

    @cached_property
    def _by_trace(self) -> ByTrace | None:
        found = by_trace(dict(self._sides()))
        return found if found and len(found.ranked) == 2 else None

    def _sides(self) -> list[tuple[str, Case]]:
        return list(zip(self.names, (self.a, self.b), strict=True))

    def _own_difference(self, measure: Measure) -> float | None:
        ours, theirs = self.a.own_mean(measure), self.b.own_mean(measure)
        return None if ours is None or theirs is None else ours - theirs

    def _too_few(self) -> str:
        cases = (self.a, self.b)
        if not self.a.is_load_test and min(len(own) for case in cases for own in case.tables) < FEWEST_VIEWS:
            return (
                f"No verdict: too few views for an interval, which needs at least {FEWEST_VIEWS} in each "
                "point, and more with no long run."
            )
        lacking = next((case for case in cases if not (own := case.estimate(STALL)) or not own.ci95), self.a)
        return f"No verdict. {lacking.why_no_interval}"

    def _as_played(self) -> str:
        gaps = [(each, self._own_difference(each)) for each in self.differences]
        amounts = [_amount(each, gap) for each, gap in gaps if gap and abs(gap) > each.negligible.amount]
        return f"In these views, {self.names[0]} had {listed(amounts)} than {self.names[1]}." * bool(amounts)

    def _finding(self) -> str:
        wins = [[each for each in self.differences if self.winner(each) == side] for side in (0, 1)]
        if not any(wins):
            sure = [each for each in self.differences if self.verdict(each) != "undecided"]
            if sure and all(map(self._is_alike, sure)) and self._stalls_alike():
                return f"{self.names[0]} and {self.names[1]} differ by too little to matter."
            return f"{self.names[0]} and {self.names[1]} can't be told apart."
        side = self.winner(QOE) if QOE in self.differences else None
        side = int(not wins[0]) if side is None else side
        gains, costs = (listed([self._amount(each, side) for each in wins[own]]) for own in (side, 1 - side))
        one, other = self.names[side], self.names[1 - side]
        if costs:
            return f"It is a trade-off: against {other}, {one} has {gains}, but {costs}."
        if self.better is None:
            return f"{one} has {gains} than {other}."
        return f"{one} is better than {other}: it has {gains}."

    def _amount(self, measure: Measure, side: int) -> str:
        found = self.differences[measure]
        assert found is not None
        return _amount(measure, -found.value if side else found.value)

    def _is_alike(self, measure: Measure) -> bool:
        """Whether the whole interval is too near zero to matter."""
        found, size = (
            self.differences[measure],
            max(abs(own.own_mean(measure) or 0) for own in (self.a, self.b)),
        )
        return found is not None and max(map(abs, found.ci95)) <= ALIKE.around(size)

    def _stalls_alike(self) -> bool:
        stall = self.differences[STALL]
        neither_stalled = stall is not None and not (stall.long_run or self.a.stall_s or self.b.stall_s)
        return neither_stalled or self._is_alike(STALL)

    def _doubt(self) -> str:
        stall = self.differences[STALL]
        if stall is None or self.winner(STALL) is not None:
            return ""
        if self.a.stall_s == self.b.stall_s == 0 and self._stalls_alike():
            return "Neither stalled."
        within = f"Their stalls are within {figure_text(max(map(abs, stall.ci95)))} s of each other"
        if self._stalls_alike():
            return f"{within}."
        if stall.views_to_decide:
            views = f"About {stall.views_to_decide:,} views a point"
            return f"{within}. {views} would decide which stalls less, if the gap that was seen is real."
        return f"{within}, and more views will not decide it."


def compare_cases(cases: Sequence[Case]) -> list[Comparison]:
    """Raises InputError if no two of them can be compared."""
    axes = dict.fromkeys([cases[0].load_axis, *varying(cases)])
    found = []
    for a, b in find_pairs(cases):
        keys = differences(a, b)
        where = place_words(a.place, [key for key in axes if key not in keys])
        found.append(_compare(a, b, where, (place_words(a.place, keys), place_words(b.place, keys))))
    return found


def with_groups(comparisons: Sequence[Comparison]) -> list[Comparison]:
    """Each comparison, followed by those of its viewer groups."""
    return [each for whole in comparisons for each in (whole, *whole.groups)]


def _amount(measure: Measure, gap: float) -> str:
    word = "more" if gap > 0 else measure.less
    return " ".join(filter(None, [figure_text(abs(gap)), measure.unit, word, measure.noun]))


def _compare(a: Case, b: Case, where: str, names: tuple[str, str]) -> Comparison:
    gaps = {each: difference(a.samples(each), b.samples(each)) for each in a.measures if each in b.measures}
    groups = [
        _compare(own, b.groups[name], f"{where}, for {name}".lstrip(", "), names)
        for name, own in a.groups.items()
        if name in b.groups
    ]
    return Comparison(a, b, where, names, gaps, groups)
