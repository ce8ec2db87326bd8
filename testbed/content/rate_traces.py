"""The servers' rate traces as the model has them: periods, each with a share of the link's rate."""

from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

from optimizer.inputs.errors import InputError
from optimizer.viewers.trace import Period, Trace, mean_mbps, periods_of, trace_of
from optimizer.viewers.trace_columns import Naming
from testbed.content.cache import fingerprint
from testbed.content.links import Links
from testbed.progress import say, warn_once
from testbed.scenario import Scenario

Shares = tuple[tuple[float, float], ...]

# Mahimahi gives the millisecond of each packet. Cut to the link's rate as they are, those bursts would lose
# most of what they carry.
_SHORTEST_PERIOD_S = 0.1


def rate_traces(scenario: Scenario) -> tuple[Shares, ...]:
    """As `System.rate_traces`."""
    traces: list[Shares] = []
    for number, entry in enumerate(scenario.servers):
        path, columns = entry.network.trace, entry.network.trace_columns
        try:
            shares = _read(path, fingerprint([path]), columns, entry.rate_mbps) if path else ()
        except InputError as error:
            raise InputError(f"{scenario.path}: servers[{number}].network.trace: {error}") from None
        traces += [shares] * entry.count
    return tuple(traces) if any(traces) else ()


@lru_cache(maxsize=256)
def _read(path: Path, version: str, columns: str | None, link_mbps: float) -> Shares:
    """`version` changes with the file, so that an edited trace is read again."""
    naming = Naming(columns, "trace_columns")
    (trace,) = Links(path, naming).all().values()
    shares = trace_of(Period(length_s, min(mbps / link_mbps, 1)) for length_s, mbps in _merged(trace))
    latencies = " Its latencies are not used: set network.delay_ms." if any(trace.latencies_s) else ""
    say(
        f"As a server's trace under rate_mbps = {link_mbps:g}, {path.name} gives "
        f"{mean_mbps(shares) * link_mbps:.4g} on average. Plans are made for the full rate.{latencies}"
    )
    if min(shares.rates_mbps) == 1:
        warn_once(
            f"{path} has no effect, as it never falls below rate_mbps = {link_mbps:g}. If it is in other "
            f"units, name them, as in {naming.example('time_s,rate_kbps')}."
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
