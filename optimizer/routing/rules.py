"""The built-in rules, written on the same interface as a user's own."""

from optimizer.routing.draws import pick
from optimizer.routing.interface import ChunkRule, Offer, StreamRule, View


class FollowPlan(StreamRule):
    """The plan's draw, blind to the queues. A stream that is lost is replaced at random, by rate."""

    def choose(self, view: View, offers: list[Offer], count: int) -> list[Offer]:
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
        best_by_server: dict[int, Offer] = {}
        for offer in sorted(offers, key=lambda offer: offer.backlog_s + offer.service_s):
            best_by_server.setdefault(offer.server, offer)
        return list(best_by_server.values())[:count]


class EarliestDeadline(ChunkRule):
    """The chunk that is due to play first."""

    def priority(self, view: View, segment: int) -> float:
        return view.deadlines_s[segment]


BUILT_IN: dict[str, type[StreamRule | ChunkRule]] = {
    "plan": FollowPlan,
    "least-work": LeastWork,
    "deadline": EarliestDeadline,
}
