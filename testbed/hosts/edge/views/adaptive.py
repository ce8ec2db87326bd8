"""A view whose player chooses each segment's quality."""

from time import monotonic

from optimizer.routing.interface import RuleError
from testbed.hosts.edge.streams.fetcher import Part
from testbed.hosts.edge.views.served import ServedView


class AdaptiveView(ServedView):
    """Each segment is fetched when it is asked for. The dispatcher decides what is fetched ahead."""

    def not_sent(self, part: Part) -> None:
        if all(wanted != part for wanted, _ in self._waiters):
            self._fetcher.dispatcher.withdraw(self.number, *part)

    def _want(self, part: Part, due_in_s: float | None) -> None:
        fetcher = self._fetcher
        if part in self._ready_s and any(wanted == part for wanted, _ in self._waiters):
            return  # the dispatcher takes it for sent, and would fetch it again
        if self.number not in fetcher.consumers:
            self.drop_all()
            fetcher.consumers[self.number] = self
            fetcher.dispatcher.open(self.arrived_s, self.number, self.name.video, self.name.seed)
        now, self.wanted_since = fetcher.now(), monotonic()
        if due_in_s is None:
            due_in_s = max(0.0, self.playhead.due_s(part[0]) - now)
        try:
            if not fetcher.dispatcher.request(now, self.number, *part, due_in_s) and part in self._ready_s:
                self.drop(part)  # left over from a request that was never answered
        except RuleError as error:
            self._blame_rule(error)
        fetcher.dispatch()
