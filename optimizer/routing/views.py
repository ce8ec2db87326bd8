"""What a rule is shown of a view, and the draws from the plan that go into it."""

from collections.abc import Sequence
from functools import cached_property

from optimizer.routing import draws
from optimizer.routing.interface import View
from optimizer.routing.table import RoutingTable


def draw_quality(table: RoutingTable, video: int, seed: int) -> int:
    """The quality that the plan gives the view with this seed."""
    return draws.pick(table.quality_choice[video], draws.uniform(seed, draws.QUALITY))


def draw_streams(table: RoutingTable, video: int, quality: int, seed: int) -> tuple[tuple[int, int], ...]:
    """The k pairs of a server and a stream that the plan gives this seed."""
    holders, access = table.placement[video][quality], table.server_access[video][quality]
    planned = []
    for position in draws.systematic_sample(access, table.k, draws.uniform(seed, draws.SERVERS)):
        server = holders[position]
        shares = table.stream_choice[server][quality]
        stream = draws.pick(shares, draws.uniform(seed, draws.STREAM + server)) if len(shares) > 1 else 0
        planned.append((server, stream))
    return tuple(planned)


def whole_view(
    table: RoutingTable, video: int, quality: int, seed: int, arrived_s: float, plays_at_s: float
) -> View:
    """A view at one quality. `plays_at_s` is when the start of the video plays, or would have played."""
    deadlines_s = tuple([plays_at_s + offset_s for offset_s in table.play_offsets_s(video)])
    sizes_mbit, planned = tuple(table.sizes_mbit(video, quality)), draw_streams(table, video, quality, seed)
    return View(video, quality, arrived_s, sizes_mbit, deadlines_s, planned, seed)


class RequestView(View):
    """An adaptive view, as it stands at one request. What few rules read is worked out only when read."""

    _table: RoutingTable
    _plays_at_s: float

    def __init__(
        self,
        table: RoutingTable,
        video: int,
        quality: int,
        seed: int,
        arrived_s: float,
        plays_at_s: float,
        chunk_mbit: Sequence[float],
    ) -> None:
        vars(self).update(video=video, quality=quality, seed=seed, arrived_s=arrived_s, chunk_mbit=chunk_mbit)
        vars(self).update(_table=table, _plays_at_s=plays_at_s)

    @cached_property
    def deadlines_s(self) -> Sequence[float]:
        """When each segment plays, given the player's deadline for the one that it asks for."""
        return tuple([self._plays_at_s + offset_s for offset_s in self._table.play_offsets_s(self.video)])

    @cached_property
    def planned(self) -> Sequence[tuple[int, int]]:
        """The plan's draw for this request."""
        return draw_streams(self._table, self.video, self.quality, self.seed)
