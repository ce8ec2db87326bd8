"""From a request to its designs, each with its limit and what a reader should know of it."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any, NamedTuple

from analysis.runs.capacity import OVERLOAD, Design, ranked
from analysis.runs.point import value_text
from analysis.statistics.measures import BITRATE, FAILED
from analysis.statistics.requirements import Requirement
from optimizer.inputs.errors import InputError
from optimizer.model.policies import canonical_policy
from optimizer.model.system import System
from optimizer.planning import check_bitrate, highest_rate, make_plan, placement_advice
from optimizer.routing.rules import PLAN_ROUTING, follows_plan, resolve
from optimizer.schedule import MOST_VIEWS
from optimizer.solvers.starts import PINNED
from testbed.content.system import build_system
from testbed.experiment.capacity.search import WIDEST, LoadSearch
from testbed.experiment.sweep.request import Request, require
from testbed.experiment.sweep.vary import variations
from testbed.progress import step
from testbed.scenario import Scenario
from testbed.scenario.loading import parse_scenario

MOST_DESIGNS = 100
_FEWEST_VIEWS = 1000
_RATE_KEY = "catalog.videos.rate_per_s"
_LIKE_BITRATES = 1.05


class _Candidate(NamedTuple):
    vary: dict[str, Any]
    system: System
    seed: int
    policy: str
    routing: str


def search_designs(scenario: Scenario, request: Request, most_views: int | None = None) -> list[Design]:
    """A design for each combination of policy, routing and varied value, the one that carries most first."""
    if most_views is not None:
        wanted = f"from {_FEWEST_VIEWS:,} to {MOST_VIEWS:,}"
        require(_FEWEST_VIEWS <= most_views <= MOST_VIEWS, "--simulated-views", most_views, wanted)
    candidates, designs = _candidates(scenario, request), []
    with step("Searching") as progress:
        for number, candidate in enumerate(candidates, 1):
            where = f"design {number} of {len(candidates)}, " * (len(candidates) > 1)
            designs.append(_searched(candidate, request, most_views, partial(_tell, progress, where)))
    if not any(design["holds"] for design in designs):
        raise _no_load_error(designs, request.require)
    designs = ranked(designs)
    designs[0]["warnings"] += _unlike_designs(designs, candidates, request)
    return designs


def _tell(progress: Callable[[str], None], where: str, stage: str) -> None:
    progress(where + stage)


def _candidates(scenario: Scenario, request: Request) -> list[_Candidate]:
    """All that can be refused is refused here, before any search."""
    if _RATE_KEY in request.vary:
        raise InputError(f"capacity searches the request rate itself, so --vary {_RATE_KEY} has no part.")
    policies = list(dict.fromkeys(map(canonical_policy, request.policies or ["optimized"])))
    routings = list(dict.fromkeys(resolve(name)[0] for name in request.routings or [PLAN_ROUTING]))
    count = len(policies) * len(routings) * math.prod(map(len, request.vary.values()))
    require(count <= MOST_DESIGNS, "The number of designs", f"{count:,}", f"at most {MOST_DESIGNS}")
    candidates = []
    for vary in variations(request.vary):
        varied = parse_scenario(scenario.path, scenario.text, vary) if vary else scenario
        system = build_system(varied)
        for policy, routing in product(policies, routings):
            if request.bitrate_mbps is not None:
                check_bitrate(system, policy, request.bitrate_mbps)
            candidates.append(_Candidate(vary, system, varied.seed, policy, routing))
    return candidates


def _searched(
    candidate: _Candidate, request: Request, most_views: int | None, progress: Callable[[str], None]
) -> Design:
    vary, system, seed, policy, routing = candidate
    plan_for = partial(make_plan, policy=policy, bitrate_mbps=request.bitrate_mbps)
    full_load = highest_rate(system, policy, bitrate_mbps=request.bitrate_mbps)
    search = LoadSearch(system, plan_for, full_load, routing, request.require, seed, most_views)
    search.run(progress)
    holds, failure = search.holds, search.failure
    return Design(
        axis="lambda",
        requirements=list(map(str, request.require)),
        holds=holds,
        fails=failure["load"] if failure else None,
        limited_by=failure["limited_by"] if failure else None,
        policy=policy,
        routing=routing,
        vary=vary,
        storage_ratio=system.n / system.k,
        mean_bitrate_mbps=round(search.bitrates_mbps[holds], 6) if holds else None,
        confirmed=None,
        warnings=list(_warnings(candidate, request, search)),
        trials=search.trials,
    )


def _warnings(candidate: _Candidate, request: Request, search: LoadSearch) -> Iterator[str]:
    holds, failure = search.holds, search.failure
    if holds and failure and failure["load"] > WIDEST * holds:
        views = max(trial["views"] for trial in search.trials)
        yield (
            f"{_name(candidate.policy, candidate.routing, candidate.vary)}: {views:,} simulated views can't "
            f"tell where from lambda = {holds:g} to {failure['load']:g} the limit is. "
            "More --simulated-views narrow that range."
        )
    is_planned = request.bitrate_mbps is None and not candidate.system.has_players
    if is_planned and failure and failure["limited_by"] == BITRATE.name:
        yield "Plans choose their bitrate by objective.theta, not by --require. --bitrate sets it."
    elif is_planned and holds and _buys_quality(candidate, search.bitrates_mbps[holds]):
        yield (
            "Plans give up quality as the load rises, so one that is made for a lower lambda may stall more "
            "than the one at the limit. --bitrate holds the quality fixed."
        )
    if candidate.system.proxy and failure and failure["limited_by"] == OVERLOAD:
        yield (
            "Behind a proxy, overload is that of the storage servers, with at least 0.1% of requests taken "
            "to miss. The proxy's own limit is not simulated, and may come first."
        )
    if any(each.measure is FAILED for each in request.require):
        yield "No view fails in a simulation, so only --measure puts the limit on failed views to a test."
    is_asked = not any(key.endswith("placement") for key in request.vary)
    if is_asked and (advice := placement_advice(candidate.system, candidate.policy, request.bitrate_mbps)):
        yield f"{_name(candidate.policy, candidate.routing, candidate.vary)}: {advice}"


def _buys_quality(candidate: _Candidate, bitrate_mbps: float) -> bool:
    """Whether the design's plans for lighter loads would spend their room on a higher bitrate than this."""
    system = candidate.system
    is_free = candidate.policy != "uniform" and PINNED[candidate.policy] != "b"
    return is_free and system.theta > 0 and bitrate_mbps * _LIKE_BITRATES < system.bitrates_mbps[-1]


def _unlike_designs(designs: list[Design], candidates: list[_Candidate], request: Request) -> Iterator[str]:
    """What would make the ranking mislead."""
    bitrates = [design["mean_bitrate_mbps"] for design in designs if design["mean_bitrate_mbps"]]
    if max(bitrates) > _LIKE_BITRATES * min(bitrates):
        has_players = any(candidate.system.has_players for candidate in candidates)
        cure = "Add a limit such as bitrate>2 to --require" if has_players else "Give --bitrate"
        if not (has_players and any(each.measure is BITRATE for each in request.require)):
            yield (
                f"At their limits the designs give from {min(bitrates):.3g} to {max(bitrates):.3g} Mbit/s, "
                f"and a lower bitrate carries more. {cure} to rank them at like quality."
            )
    if len({candidate.system.videos for candidate in candidates}) > 1:
        yield "Lambda is for one video, and the designs differ in their number of videos."


def _no_load_error(designs: list[Design], requirements: list[Requirement]) -> InputError:
    first = designs[0]
    lightest = min(first["trials"], key=lambda trial: trial["load"])
    measures = {each.measure.name: each.measure for each in requirements}
    figures = " and ".join(
        f"{name} is {measures[name].text(value)}"
        for name, value in lightest["figures"].items()
        if value is not None and lightest["limited_by"] in (name, None)
    )
    which = f" under {_name(first['policy'], first['routing'], first['vary'])}" * (len(designs) > 1)
    seen = f"Even at lambda = {lightest['load']:g}{which}, {figures or 'queues grow without end'}"
    wanted = ",".join(first["requirements"]) + " in any design" * (len(designs) > 1)
    if lightest["meets"] is None:
        return InputError(
            f"No load can be shown to meet {wanted}. {seen}, which is too near the limit for "
            f"{lightest['views']:,} views to tell. Loosen --require, or give more --simulated-views."
        )
    cure = (
        "change the ladder or give --bitrate"
        if lightest["limited_by"] == BITRATE.name
        else "change the design"
    )
    return InputError(f"No load meets {wanted}. {seen}. Loosen --require, or {cure}.")


def _name(policy: str | None, routing: str | None, vary: dict[str, Any]) -> str:
    routed = [] if routing is None or follows_plan(routing) else [f"{routing} routing"]
    return ", ".join([str(policy), *routed, *(f"{key} = {value_text(value)}" for key, value in vary.items())])
