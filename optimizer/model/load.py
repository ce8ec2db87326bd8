"""How busy a plan keeps each stream of one edge."""

import numpy as np

from optimizer.model.misses import missed_choice
from optimizer.model.plan import Plan, check_fit
from optimizer.model.system import Floats, Ints, System


def mean_chunk_mbit(system: System) -> Floats:
    """[video][quality], from the real sizes where they are known."""
    sizes = np.tile(system.chunk_mbit, (system.videos, 1))
    for video, media in enumerate(system.media):
        if media is not None:
            sizes[video] = media.chunk_mbit.mean(axis=1)
    return sizes


def view_rates(system: System, plan: Plan) -> Floats:
    """Views per second from one edge to each holder: [video][quality][n]."""
    by_quality = system.rates_per_s[:, None] / system.edges * missed_choice(system, plan)
    return by_quality[:, :, None] * plan.server_access


def stream_loads(system: System, plan: Plan) -> Floats:
    """[server][stream]. A stream that gets views and no share of the link has an infinite load."""
    check_fit(system, plan)
    views = view_rates(system, plan)
    chunks = views * system.lengths[:, None, None]
    mbit = chunks * mean_chunk_mbit(system)[:, :, None]
    views_per_s, chunks_per_s, mbit_per_s = (
        np.einsum("jl,jlv->jv", _by_server(system, plan.placement, amounts), plan.stream_choice)
        for amounts in (views, chunks, mbit)
    )
    live = plan.stream_weights > 0
    timing = system.timing(np.arange(system.servers)[:, None], np.where(live, plan.stream_weights, 1.0))
    return np.where(live | (mbit_per_s == 0), timing.held_s(views_per_s, chunks_per_s, mbit_per_s), np.inf)


def max_load(system: System, plan: Plan) -> float:
    """The load of the busiest stream. The plan is stable when it is below 1."""
    return float(stream_loads(system, plan).max())


def _by_server(system: System, placement: Ints, amounts: Floats) -> Floats:
    """Sum [video][quality][n] into [server][quality]."""
    cells = placement * system.qualities + np.arange(system.qualities)[:, None]
    totals = np.bincount(cells.ravel(), amounts.ravel(), system.servers * system.qualities)
    return totals.reshape(system.servers, system.qualities).astype(float)
