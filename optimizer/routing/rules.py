"""The built-in rules, written on the same interface as a user's own, and finding a rule by name."""

from importlib.metadata import entry_points

from optimizer.inputs.errors import InputError, suggestion
from optimizer.inputs.user_code import load_class, what_was_raised
from optimizer.routing.draws import pick
from optimizer.routing.interface import ChunkRule, Offer, RuleError, StreamRule, View

PLAN_ROUTING = "plan"  # the default


class FollowPlan(StreamRule):
    """The plan's draw, blind to the queues. A stream that is lost is replaced at random, by rate."""

    def choose(self, view: View, offers: list[Offer], count: int) -> list[Offer]:
        """The planned streams that are on offer, and then spares."""
        chosen = [offer for offer in offers if (offer.server, offer.stream) in view.planned][:count]
        while len(chosen) < count:
            used = {offer.server for offer in chosen}
            spare = [offer for offer in offers if offer.server not in used]
            total_mbps = sum(offer.rate_mbps for offer in spare)
            # A new number for each set of spares, since a second loss must not reuse the first one's.
            point = view.draw(len(spare))
            chosen.append(spare[pick([offer.rate_mbps / total_mbps for offer in spare], point)])
        return chosen


class LeastWork(StreamRule):
    """The holders, and the stream on each, that would finish the view soonest."""

    def choose(self, view: View, offers: list[Offer], count: int) -> list[Offer]:
        """Each server's best offer, and of those the ones that end first."""
        best_by_server: dict[int, Offer] = {}
        for offer in sorted(offers, key=lambda offer: offer.backlog_s + offer.service_s):
            best_by_server.setdefault(offer.server, offer)
        return list(best_by_server.values())[:count]


class EarliestDeadline(ChunkRule):
    """The chunk that is due to play first."""

    def priority(self, view: View, segment: int) -> float:
        """The time at which the segment is due to play."""
        return view.deadlines_s[segment]

    def request_priority(self, view: View, segment: int, deadline_s: float) -> float:
        """The player's own deadline."""
        return deadline_s


BUILT_IN: dict[str, type[StreamRule | ChunkRule]] = {
    PLAN_ROUTING: FollowPlan,
    "least-work": LeastWork,
    "deadline": EarliestDeadline,
}


def follows_plan(routing: str) -> bool:
    """Whether views go where the plan's draw sends them, so that the bounds, estimate and stream loads apply.

    It takes any routing's name, and imports no rule of a user's.
    """
    return BUILT_IN.get(routing) is FollowPlan


def is_built_in(routing: str) -> bool:
    """Whether the routing is one of ours. It takes any routing's name, and imports no rule of a user's."""
    return routing in BUILT_IN


ENTRY_POINT_GROUP = "testbed.routing"


def resolve(name: str) -> tuple[str, type[StreamRule | ChunkRule]]:
    """The rule's class, and a name for it that needs no entry point: a built-in one, or `module:Class`.

    A built-in name may be in any letter case, and have `_` for `-`, as a policy's may.
    """
    if not isinstance(name, str):
        raise InputError(f"routing is {name!r}. Give a name, such as 'deadline' or 'module:Class'.")
    if (plain := name.strip().lower().replace("_", "-")) in BUILT_IN:
        return plain, BUILT_IN[plain]
    in_full = name if ":" in name else _entry_point(name)
    return load_class(
        "routing", in_full, (StreamRule, ChunkRule), "optimizer.routing.StreamRule or ChunkRule"
    )


def make_rule(name: str) -> StreamRule | ChunkRule:
    """A new instance of the rule with this name."""
    _, rule = resolve(name)
    try:
        return rule()
    except Exception as error:
        raise raised(f"{rule.__name__}()", error) from error


def raised(what: str, error: Exception) -> RuleError:
    """The error for an exception in a user's rule."""
    return RuleError(f"{what_was_raised(what, error)} Correct the routing rule.")


def _entry_point(name: str) -> str:
    installed = {
        point.name: f"{point.module}:{point.attr}" for point in entry_points(group=ENTRY_POINT_GROUP)
    }
    if name not in installed:
        advice = suggestion(name, [*BUILT_IN, *installed])
        raise InputError(f"unknown routing {name!r}. {advice} Name your own rule as module:Class.")
    return installed[name]
