"""`--require`, `--bitrate`, and points that no plan can carry."""

import json
import os
from pathlib import Path

import pytest

import analysis
from optimizer import InputError
from tests.support import cli
from tests.testbed.experiment.scenarios import simulate

pytestmark = pytest.mark.usefixtures("project")


def test_an_overloaded_point_is_a_row_and_the_sweep_goes_on():
    points = simulate(rates=[5, 0.1], vary={"code.k": [2]})
    assert points[["overloaded", "valid", "views"]].to_numpy().tolist() == [
        [True, False, 0],
        [False, True, 30],
    ]
    assert points["warnings"][0].startswith("With code.k = 2: No plan can carry lambda = 5")
    assert points["storage_ratio"].tolist() == [1.5, 1.5]
    assert points["replay_s"].isna().tolist() == [True, False]
    assert set(analysis.load_views("run")["lambda"]) == {0.1}


def test_a_sweep_of_nothing_but_overloaded_points_is_refused_also_where_they_are_stored():
    with pytest.raises(InputError, match="No plan can carry lambda = 5"):
        simulate(rates=[5, 6])
    assert os.listdir() == ["testbed.toml"]
    simulate(rates=0.1)
    assert simulate(rates=[0.1, 5])["overloaded"].tolist() == [False, True]
    for rate in (5, 6):
        with pytest.raises(InputError, match=f"No plan can carry lambda = {rate}"):
            simulate(rates=rate)
    assert analysis.load_points("run")["lambda"].tolist() == [0.1, 5]


def test_points_that_are_kept_are_judged_again_by_new_requirements():
    assert simulate(rates=[0.02, 0.4, 5], require="stall<1,failed<1%")["meets"].tolist() == [
        True,
        False,
        False,
    ]
    assert simulate(rates=[0.02, 0.4, 5], require=["stall<100s"])["meets"].tolist() == [True, True, False]
    assert analysis.load_points("run")["meets"].tolist() == [True, True, False]


@pytest.mark.heavy
def test_the_exit_status_is_3_unless_every_point_meets_the_requirements():
    command = "run --simulate-only --policy uniform --views 30 --out run --json --require stall<1 --lambda"
    done = cli(*command.split(), "0.02,5", status=3)
    assert [point["meets"] for point in json.loads(done.stdout)] == [True, False]
    cli(*command.split(), "0.02")


def test_policies_are_compared_at_one_bitrate_which_a_folder_keeps_to():
    points = simulate(policies="optimized,uniform", bitrate=1.2, rates=0.2)
    assert points["simulated_bitrate_mbps"].tolist() == pytest.approx([1.2, 1.2], abs=0.02)
    with pytest.raises(InputError, match=r"--bitrate was 1\.2, and this one's is not set"):
        simulate(rates=0.3)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ({"require": "stal<1"}, "Did you mean 'stall'"),
        ({"require": "stall=1"}, "can't be read"),
        ({"bitrate": 9, "rates": [0.1, 5]}, "--bitrate is 9"),
        ({"bitrate": 1.5, "max_stall": 1}, "both set the trade-off"),
        ({"bitrate": 1.5, "vary": "objective.theta=0,1"}, "--bitrate would undo"),
        ({"bitrate": 1.5, "plans": "a.json", "policies": None}, "--bitrate has no part"),
    ],
)
def test_what_does_not_apply_is_refused_before_anything_is_written(flags, words):
    with pytest.raises(InputError, match=words):
        simulate(**flags)
    assert not Path("run").exists()
