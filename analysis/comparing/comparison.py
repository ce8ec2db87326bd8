"""Which cases are set against each other, their differences, and a sentence that says which is better."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

from analysis.comparing.cases import Case, varying
from analysis.comparing.measures import QOE, STALL, Measure
from analysis.comparing.places import is_part_of, settings_of
from analysis.comparing.wording import counted, figure_text, listed, place_words
from analysis.statistics.comparison import FEWEST_VIEWS, Difference, difference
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
        rates.setdefault(case.place["lambda"], []).append(case)
    if len(rates) == len(cases):
        shown = [f"{rate:g}" for rate in rates]
        named = listed(shown) if len(shown) <= _MOST_NAMED else f"{shown[0]} to {shown[-1]}"
        raise InputError(
            f"These points can't be compared, as no two have the same λ: they have {named}. "
            "Run the alternatives at one --lambda, or draw these with `testbed report`."
        )
    workloads = {case: _workload(case) for case in cases}
    pairs, obstacles = [], []
    for together in rates.values():
        judged = {(a, b): _obstacle(workloads[a], workloads[b]) for a, b in combinations(together, 2)}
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


def _workload(case: Case) -> dict[str, object]:
    """What must be alike for a difference to mean anything, leaving out what the user set out to vary."""
    settings = settings_of(case.points[0])
    videos = {
        key: value
        for key, value in settings.items()
        if key.startswith("catalog.videos")
        and not key.endswith((".name", ".placement"))
        and not any(is_part_of(key, axis) for axis in case.place)
    }
    return {"simulated": settings["simulate-only"], "arrivals": settings["arrivals"], "videos": videos}


def _obstacle(a: dict[str, object], b: dict[str, object]) -> str | None:
    reasons = {
        "simulated": "one was measured and the other only simulated. A measured point has its own replay "
        "beside it in `testbed analyze`.",
        "arrivals": "they did not play the same arrivals. Run both with the same --arrivals, or with none.",
        "videos": "their scenarios have different videos, so a view of one is not like a view of the other. "
        "Run one scenario with --vary for what should differ.",
    }
    return next((reason for name, reason in reasons.items() if a[name] != b[name]), None)


_ALIKE_SHARE, _ALIKE_S = 0.05, 0.05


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
        if found is None or not self.is_valid or abs(found.value) < measure.negligible:
            return "undecided"
        return found.verdict

    def winner(self, measure: Measure) -> int | None:
        """0 if a is better in the measure, and 1 if b is."""
        verdict = self.verdict(measure)
        return None if verdict == "undecided" else int(verdict != measure.better)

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
            return f"No verdict, as {listed(bad)} {'is' if len(bad) == 1 else 'are'} not valid."
        if self.differences[STALL] is None:
            return f"No verdict, as an interval needs at least {FEWEST_VIEWS} played views in each point."
        return " ".join(filter(None, [self._finding(), self._doubt(), *self.caveats]))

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
        elif not stall.long_run:
            found.append("This rests on these views alone, with no long simulation.")
        if not stall.paired and not stall.long_run:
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
            "lambda": self.a.place["lambda"],
            "a_label": self.a.label,
            "b_label": self.b.label,
            **({"group": self.a.group} if self.a.group else {}),
        }
        for measure, found in self.differences.items():
            prefix = "" if measure is STALL else f"{measure.name}_"
            fields[f"{measure.name}_difference{measure.suffix}"] = found.value if found else None
            fields[f"{prefix}ci95{measure.suffix}"] = list(found.ci95) if found else None
            fields[f"{prefix}verdict"] = self.verdict(measure)
        ours, theirs = self.a.stall_s, self.b.stall_s
        own = None if ours is None or theirs is None else ours - theirs
        return fields | {
            "stall_difference_s": stall.value if stall else own,
            "own_views_difference_s": own,
            "better": None if self.better is None else "ab"[self.better],
            "views_to_decide": stall.views_to_decide if stall and self.is_valid else None,
            "paired": bool(stall and stall.paired),
            "long_run": bool(stall and stall.long_run),
            "valid": self.is_valid,
            "simulate_only": self.a.summary["simulate_only"],
            "sentence": self.sentence,
            "a_points": [point["dir"] for point in self.a.points],
            "b_points": [point["dir"] for point in self.b.points],
            "groups": [each.record() for each in self.groups],
        }

    def _sides(self) -> list[tuple[str, Case]]:
        return list(zip(self.names, (self.a, self.b), strict=True))

    def _finding(self) -> str:
        wins = [[each for each in self.differences if self.winner(each) == side] for side in (0, 1)]
        if not any(wins):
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
        word = "more" if (found.value > 0) == (side == 0) else measure.less
        return " ".join(filter(None, [figure_text(abs(found.value)), measure.unit, word, measure.noun]))

    def _stalls_alike(self) -> bool:
        """Whether the whole interval is too near zero to matter."""
        stall = self.differences[STALL]
        longest_s = max(self.a.stall_s or 0, self.b.stall_s or 0)
        return stall is not None and max(map(abs, stall.ci95)) <= max(_ALIKE_SHARE * longest_s, _ALIKE_S)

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
            return f"{within}. About {stall.views_to_decide:,} views a point would decide which stalls less."
        return f"{within}, and more views are unlikely to part them."


def compare_cases(cases: Sequence[Case]) -> list[Comparison]:
    """Raises InputError if no two of them can be compared."""
    axes = dict.fromkeys(["lambda", *varying(cases)])
    found = []
    for a, b in find_pairs(cases):
        keys = differences(a, b)
        where = place_words(a.place, [key for key in axes if key not in keys])
        found.append(_compare(a, b, where, (place_words(a.place, keys), place_words(b.place, keys))))
    return found


def with_groups(comparisons: Sequence[Comparison]) -> list[Comparison]:
    """Each comparison, followed by those of its viewer groups."""
    return [each for whole in comparisons for each in (whole, *whole.groups)]


def _compare(a: Case, b: Case, where: str, names: tuple[str, str]) -> Comparison:
    gaps = {each: difference(a.samples(each), b.samples(each)) for each in a.measures if each in b.measures}
    groups = [
        _compare(own, b.groups[name], f"{where}, for {name}", names)
        for name, own in a.groups.items()
        if name in b.groups
    ]
    return Comparison(a, b, where, names, gaps, groups)
