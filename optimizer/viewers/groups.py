"""A kind of viewer: how they choose quality, how much they buffer, their links, and how long they stay."""

from dataclasses import dataclass

from optimizer.viewers.trace import Trace

PLANNED_QUALITY = "plan"  # the rule under which a view keeps the quality that the plan draws for it


@dataclass(frozen=True, eq=False)
class Group:
    name: str
    share: float
    rule: str = PLANNED_QUALITY
    capacity_s: float | None = None  # None: no limit
    links: tuple[Trace, ...] = ()  # each view draws one. None at all: no limit
    quality: int = 0  # for `fixed`
    watch_s: float | None = None  # the mean of an exponential time. None: to the end
    link_names: tuple[str, ...] = ()  # for the results

    @property
    def has_player(self) -> bool:
        """False for the paper's viewer, for whom the edge fetches the whole video at once."""
        return self.rule != PLANNED_QUALITY or bool(self.capacity_s or self.links or self.watch_s)
