"""A plan: which quality, servers and streams a view gets, and each stream's throttle."""

from dataclasses import dataclass

from optimizer.system import Floats, Ints


@dataclass(frozen=True, eq=False)
class Plan:
    """Stream axes are as long as the largest stream count; a server with fewer has zeros there."""

    policy: str
    placement: Ints  # [video][quality][n] server numbers, ascending
    server_access: Floats  # q: [video][quality][n], in the order of placement
    stream_choice: Floats  # p: [server][quality][stream]
    stream_weights: Floats  # w: [server][stream]
    quality_choice: Floats  # b: [video][quality]
