from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from analysis.statistics.comparison import Sample, difference, pooled, sample
from analysis.statistics.measures import BITRATE, STALL
from optimizer.schedule import poisson_schedule
from optimizer.simulation.simulator import Simulator
from tests.optimizer.short_run.test_balanced import case


def point(stall_s, replay_s=None, schedule="a", measure=STALL, **fields):
    views = pd.DataFrame({"stall_s": stall_s, "replay_s": replay_s, "video": 0, "bitrate_mbps": 2.0})
    views = views.assign(
        start_s=views.index, failed=views["stall_s"].isna() & ("simulate_only" not in fields)
    )
    return sample({"schedule_digest": schedule, **fields}, views, measure)


def noisy(seed, views=200, scale=1.0):
    return np.random.default_rng(seed).exponential(scale, views)


def test_pairing_decides_what_separate_schedules_cannot():
    system, plan, routing = case()
    schedule = poisson_schedule(system, 400, 0)
    a, b = (
        Simulator(replace(system, link_mbps=system.link_mbps * factor), plan, routing).play(schedule)[0]
        for factor in (1.1, 1)
    )
    paired = difference([point(a)], [point(b)])
    assert (paired.verdict, paired.paired, paired.long_run) == ("less", True, False)
    assert paired.ci95[0] < -0.76 < paired.ci95[1]  # by 1.5 million views of each
    assert difference([point(b)], [point(a)]).verdict == "more"
    apart = difference([point(a)], [point(b, schedule="b")])
    assert (apart.verdict, apart.paired) == ("undecided", False) and apart.views_to_decide > 2000


def test_equal_policies_are_seldom_called_different():
    runs = [[Sample(noisy(seed), noisy(seed), None)] for seed in range(2000)]
    verdicts = [difference(a, b).verdict for a, b in zip(runs[::2], runs[1::2], strict=True)]
    assert verdicts.count("undecided") >= 930
    same = difference([point(noisy(0))], [point(noisy(0))])
    assert (same.value, same.verdict, same.views_to_decide) == (0, "undecided", None)


def test_the_long_run_overrules_a_lucky_schedule_unless_the_measurement_departs():
    def lucky(mean_s, long_s, **fields):
        return [point([mean_s] * 60, [mean_s] * 60, steady_batches_s=[long_s] * 20, **fields)]

    assert difference(lucky(3, 1), lucky(2, 4)).value == pytest.approx(-3)
    withdrawn = difference(lucky(3, 1, departs_from_replay=True), lucky(2, 4))
    assert (withdrawn.value, withdrawn.long_run) == (pytest.approx(1), False)


def test_pooling_seeds_narrows_the_interval():
    replay_s = np.full(200, 5.0)
    seeds = [
        point(4 + noisy(seed), replay_s, str(seed), steady_batches_s=4.5 + noisy(seed + 50, 20, 0.5))
        for seed in range(9)
    ]
    together = pooled(seeds)
    assert together.long_run and together.ci95[0] < 5 < together.ci95[1]
    assert np.ptp(together.ci95) < np.median([np.ptp(pooled([each]).ci95) for each in seeds]) / 2
    assert pooled(seeds, long_run=False).value == pytest.approx(np.mean([each.measured for each in seeds]))


def test_a_simulated_point_stands_on_its_replay_and_a_plans_bitrate_is_exact():
    assert pooled([point([np.nan] * 30, [2.0] * 30, simulate_only=True)]).value == 2
    a, b = ([point(noisy(0), measure=BITRATE, simulated_bitrate_mbps=mbps)] for mbps in (2.01, 2.0))
    assert difference(a, b).ci95 == pytest.approx((0.009, 0.011))


def test_failed_views_are_left_out_and_too_few_give_nothing():
    stall_s = np.where(np.arange(200) % 2, np.nan, 1.0)
    assert difference([point(stall_s)], [point([3.0] * 200)]).value == pytest.approx(-2)
    assert difference([point(stall_s[:30])], [point([3.0] * 30)]) is None


def test_more_views_are_not_promised_to_decide_what_they_cannot():
    def beside_long_run(long_s, excess_s, **fields):
        batches_s = long_s + noisy(int(100 * long_s), 20, 0.3)
        fields = {"steady_batches_s": batches_s - batches_s.mean() + long_s, "simulated_views": 4000} | fields
        return [point(np.full(100, long_s + excess_s), np.full(100, long_s), **fields)]

    other = beside_long_run(1, 0)
    assert 100 < difference(beside_long_run(1.05, 0), other).views_to_decide < 20_000
    # The simulation is as long as one may be; and half of an excess over the replay stays in doubt.
    assert difference(beside_long_run(1.05, 0, simulated_views=4_000_000), other).views_to_decide is None
    assert difference(beside_long_run(0.9, 0.15), other).views_to_decide is None
