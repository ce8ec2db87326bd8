"""The servers' rate traces as the model has them: periods, each with a share of the link's rate."""

from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

from optimizer.inputs.errors import InputError
from optimizer.viewers.trace import Period, Trace, mean_mbps, periods_of, trace_of
from optimizer.viewers.trace_files import read_trace
from testbed.content.cache import fingerprint
from testbed.progress import say
from testbed.scenario import Scenario

Shares = tuple[tuple[float, float], ...]

# Mahimahi gives the millisecond of each packet. Cut to the link's rate as they are, those bursts would lose
# most of what they carry.
_SHORTEST_PERIOD_S = 0.1


def rate_traces(scenario: Scenario) -> tuple[Shares, ...]:
    """As `System.rate_traces`."""
    traces: list[Shares] = []
    for number, entry in enumerate(scenario.servers):
        path = entry.network.trace
        try:
            traces += [_read(path, fingerprint([path]), entry.rate_mbps) if path else ()] * entry.count
        except InputError as error:
            raise InputError(f"{scenario.path}: servers[{number}].network.trace: {error}") from None
    return tuple(traces) if any(traces) else ()


@lru_cache(maxsize=256)
def _read(path: Path, version: str, link_mbps: float) -> Shares:
    """`version` changes with the file, so that an edited trace is read again."""
    found = read_trace(path)
    shares = trace_of(Period(length_s, min(mbps / link_mbps, 1)) for length_s, mbps in _merged(found.trace))
    latencies = " Its latencies are not used: set network.delay_ms." if any(found.trace.latencies_s) else ""
    say(
        f"Server trace {found.describe()}. Under rate_mbps = {link_mbps:g} it gives "
        f"{mean_mbps(shares) * link_mbps:.4g} on average. Plans are made for the full rate.{latencies}"
    )
    return tuple((period.length_s, period.rate_mbps) for period in periods_of(shares))


def _merged(trace: Trace) -> Iterator[tuple[float, float]]:
    """Lengths and mean rates, with short periods joined to those that follow them."""
    length_s = mbit = 0.0
    for period in periods_of(trace):
        if length_s and period.length_s >= _SHORTEST_PERIOD_S:
            yield length_s, mbit / length_s
            length_s = mbit = 0.0
        length_s += period.length_s
        mbit += period.length_s * period.rate_mbps
        if length_s >= _SHORTEST_PERIOD_S - 1e-9:
            yield length_s, mbit / length_s
            length_s = mbit = 0.0
    if length_s:
        yield length_s, mbit / length_s
