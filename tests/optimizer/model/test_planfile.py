import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from optimizer import InputError, load_plan, save_plan, uniform_plan
from tests.optimizer.cases import assert_sound, case
from tests.optimizer.systems import make_system, random_case
from tests.support import CASES

SYSTEM = case("noisy-servers")
TEXT = (CASES / "noisy-servers.best.json").read_text()
ARRAYS = ("placement", "server_access", "stream_choice", "stream_weights", "quality_choice")


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("plans") / "plan.json"


def load_changed(path, at, value, system=SYSTEM):
    holder = document = json.loads(TEXT)
    for step in at[:-1]:
        holder = holder[step]
    holder[at[-1]] = value
    path.write_text(json.dumps(document))
    return load_plan(path, system)


@given(st.integers(0, 1000))
def test_a_saved_plan_reads_back_exactly(path, seed):
    system, plan = random_case(seed)
    save_plan(plan, path)
    back = load_plan(path, system)
    assert back.policy == plan.policy
    assert all(np.array_equal(getattr(back, key), getattr(plan, key)) for key in ARRAYS)


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.floats(0, 1) | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=5) | st.dictionaries(st.text(max_size=2), inner, max_size=2),
    max_leaves=8,
)


@given(st.sampled_from(["format", "policy", *ARRAYS]), st.lists(st.integers(0, 1), max_size=3), JSON)
def test_any_change_gives_a_sound_plan_or_a_message(path, key, indices, value):
    depth = np.ndim(json.loads(TEXT)[key])
    try:
        plan = load_changed(path, [key, *indices[:depth]], value)
    except InputError as error:
        assert str(path) in str(error)
    else:
        assert_sound(SYSTEM.at_rate(0), plan)


@pytest.mark.parametrize(
    ("at", "value", "message"),
    [
        (["format"], 2, "newer testbed"),
        (["format"], True, "must be 1"),
        (["stream_weight"], [], "Did you mean 'stream_weights'"),
        (["quality_choice", 1], [0.5, 0.6], r"quality_choice\[1\] sums to 1.1"),
        (["quality_choice", 1], [1.5, -0.5], r"quality_choice\[1\]\[0\] is 1.5"),
        (["quality_choice", 1, 0], float("nan"), r"quality_choice\[1\]\[0\] is nan"),
        (["quality_choice", 1, 0], "0.985", r"is '0.985'"),
        (["server_access", 2, 1, 0], 0.9, r"server_access\[2\]\[1\] sums to 2.4, and must sum to k = 2"),
        (["stream_weights", 3], [0.8, 0.8, 0], "at most 1"),
        (["stream_weights", 3], [0, 1, 0], "switches off"),
        (["placement", 0, 0], [0, 1, 2, 2], "not 4 different servers"),
        (["placement", 0, 0], [0, 1, 2, 3.5], "not 4 different servers"),
        (["placement", 0, 0], [0, 1, 2, 4], r"puts that video on \[0, 1, 2, 3\]"),
    ],
)
def test_a_mistake_is_named(path, at, value, message):
    with pytest.raises(InputError, match=message):
        load_changed(path, at, value)


@pytest.mark.parametrize(
    "other", [case("clean-links"), replace(SYSTEM, k=3), replace(SYSTEM, streams=np.full(5, 4))]
)
def test_a_plan_made_for_another_scenario_is_refused(other):
    with pytest.raises(InputError, match="made for another scenario"):
        load_plan(CASES / "noisy-servers.best.json", other)


def test_a_plan_may_place_a_video_whose_placement_was_drawn(path):
    plan = load_changed(
        path, ["placement", 0, 0], [0, 1, 2, 4], replace(SYSTEM, drawn_placement=frozenset({0}))
    )
    assert plan.placement[0, 0].tolist() == [0, 1, 2, 4]


def test_access_follows_a_placement_in_any_order(path):
    document = json.loads(TEXT)
    document["placement"][0][0], document["server_access"][0][0] = [3, 0, 1, 2], [0.2, 0.4, 0.6, 0.8]
    path.write_text(json.dumps(document))
    assert load_plan(path, SYSTEM).server_access[0, 0].tolist() == [0.4, 0.6, 0.8, 0.2]


def test_rounded_shares_are_made_to_sum_exactly(path):
    plan = load_changed(path, ["server_access", 0, 0], [1, 0.3333, 0.3333, 0.3333])
    np.testing.assert_allclose(plan.server_access[0, 0], [1, 1 / 3, 1 / 3, 1 / 3])


def test_servers_may_list_only_their_own_streams(path):
    system = make_system([10, 10], 2, 1, [5], 0.1, streams=[1, 2])
    save_plan(uniform_plan(system), path)
    path.write_text(path.read_text().replace("[1.0, 0.0]", "[1.0]"))
    assert load_plan(path, system).stream_weights.tolist() == [[1, 0], [0.5, 0.5]]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_windows_files_are_read(path, encoding):
    path.write_text(TEXT, encoding=encoding, newline="\r\n")
    assert load_plan(path, SYSTEM).quality_choice[0].tolist() == [0.985, 0.015]
