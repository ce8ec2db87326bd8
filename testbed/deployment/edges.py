"""The controller's hold on a deployment's edges."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from testbed.deployment.deployed import Deployment
from testbed.transport.channel import Channel


class EdgeControl:
    def __init__(self, channels: list[Channel]) -> None:
        self._channels = channels

    def ask(self, verb: str, timeout_s: float = 120, **arguments: Any) -> list[Any]:
        """Make the same request of every edge at once. The verbs are in testbed/hosts/edge/control.py."""
        return self.ask_each(verb, [arguments] * len(self._channels), timeout_s)

    def ask_each(self, verb: str, arguments: list[dict[str, Any]], timeout_s: float = 120) -> list[Any]:
        """The same, with each edge's own arguments."""
        for channel, own in zip(self._channels, arguments, strict=True):
            channel.send({"verb": verb, **own})
        return [channel.receive(timeout_s)["result"] for channel in self._channels]


@contextmanager
def open_edges(deployment: Deployment) -> Iterator[EdgeControl]:
    with ExitStack() as stack:
        hosts = deployment.hosts("edge")
        yield EdgeControl(
            [stack.enter_context(deployment.channel(host, "testbed.hosts.edge.relay")) for host in hosts]
        )
