import numpy as np
import pytest

from testbed.content.system import build_system
from testbed.deployment import shaping
from testbed.deployment.edges import open_edges
from testbed.experiment import calibration
from testbed.experiment.calibration import TimedFetch, calibrate, calibration_for, fit_link

SIZES_MBIT = (4.0, 7.0, 12.0)


def runs(rate_mbps, latency_s=0.0, random_share=0.0, jitter_s=0.0, chunks=2000):
    rng = np.random.default_rng(1)
    for size in SIZES_MBIT:
        x = size / rate_mbps
        times = latency_s + (1 - random_share) * x + random_share * x * rng.standard_exponential(chunks)
        yield TimedFetch(size, times.cumsum() + rng.uniform(0, jitter_s, chunks))


def test_rate_and_latency_are_told_apart():
    fit = fit_link(list(runs(300, latency_s=0.01)))
    assert (fit.rate_mbps, fit.latency_s, fit.r_squared) == pytest.approx((300, 0.01, 1))


def test_late_timers_are_not_taken_for_a_random_service_time():
    fit = fit_link(list(runs(300, jitter_s=0.02)))
    assert fit.random_share == 0
    assert fit.rate_mbps == pytest.approx(300, rel=0.001)


def on_ticks(timed, speedup):
    """As the edge's timers hand them over: each at the nearest real millisecond, and a little after."""
    rng, tick_s = np.random.default_rng(2), 0.001 * speedup
    for run in timed:
        ticks = np.round(run.arrivals_s / tick_s) + rng.exponential(0.05, len(run.arrivals_s))
        yield TimedFetch(run.chunk_mbit, ticks * tick_s, tick_s)


def test_timers_that_tick_are_not_taken_for_a_random_service_time_and_hide_none_that_is_larger():
    for speedup in range(1, 101):
        assert all(run.spread_s() == 0 for run in on_ticks(runs(300), speedup)), speedup
    fit = fit_link(list(on_ticks(runs(300, random_share=0.3), speedup=10)))
    assert fit.random_share == pytest.approx(0.3, rel=0.15)


@pytest.mark.parametrize("share", [0.3, 1.0])
def test_a_random_share_is_recovered(share):
    fit = fit_link(list(runs(300, random_share=share)))
    assert fit.random_share == pytest.approx(share, rel=0.15)
    assert fit.latency_s + 7 / fit.rate_mbps == pytest.approx(7 / 300, rel=0.03)


def test_one_hiccup_that_is_caught_up_does_not_move_the_rate():
    timed = list(runs(300, chunks=200))
    for run in timed:
        run.arrivals_s[-20:] = run.arrivals_s[-1]
    assert fit_link(timed).rate_mbps == pytest.approx(300)


@pytest.mark.alone
def test_a_round_trip_that_nobody_declared_is_timed_again_and_warned_of_if_it_stays(deployment, monkeypatch):
    """The edge delays cache-1 behind the scenario's back, for as many timings as are in `slow`."""
    slow = []
    monkeypatch.setattr(shaping, "conditions_of", lambda _: slow.pop() if slow else {})
    monkeypatch.setattr(calibration, "_SECONDS_PER_SIZE", 0.1)

    def timed(how, slow_timings):
        slow[:] = [{1: shaping.Conditions(delay_ms=100)}] * slow_timings
        with open_edges(deployment) as edges:
            found = how(deployment, edges, build_system(deployment.scenario), 7, "plan")
        distant = [fit["server"] for fit in found["servers"] if fit["is_distant"]]
        return distant, [text for text in found["warnings"] if "does not declare" in text]

    assert timed(calibrate, 1) == ([], [])
    distant, (warning,) = timed(calibrate, 3)
    assert distant == [1]
    assert "ms for cache-1" in warning
    assert timed(calibration_for, 0) == ([], []), "a later run took the finding over"
