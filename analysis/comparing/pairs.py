"""Which cases are set against each other."""

from collections.abc import Sequence
from itertools import combinations

from analysis.comparing.cases import Case
from analysis.comparing.places import is_part_of, settings_of
from analysis.comparing.wording import counted, listed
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
