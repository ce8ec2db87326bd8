"""Every public function takes the same names, and passes over nothing in silence."""

from dataclasses import replace

import pytest

from optimizer import InputError, highest_rate, make_plan, predict, simulate, stream_loads, uniform_plan
from optimizer.inputs.errors import InputWarning
from optimizer.model.policies import BASELINES
from tests.optimizer.systems import clean_links, make_system

SYSTEM = clean_links()
PLAN = uniform_plan(SYSTEM)


@pytest.mark.parametrize(("ours", "papers"), [*BASELINES.items(), ("uniform", " Uniform")])
def test_the_highest_rate_is_the_same_by_any_name(ours, papers):
    assert (
        highest_rate(SYSTEM, papers)
        == highest_rate(SYSTEM, ours.replace("-", "_"))
        == highest_rate(SYSTEM, ours)
    )


@pytest.mark.parametrize("name", ["nonsense", "", None])
@pytest.mark.parametrize(
    "call",
    [
        lambda name: highest_rate(SYSTEM, name),
        lambda name: make_plan(SYSTEM, name),
        lambda name: make_plan(SYSTEM, solver=name),
        lambda name: make_plan(SYSTEM, bound=name),
        lambda name: make_plan(SYSTEM, routing=name),
        lambda name: simulate(SYSTEM, PLAN, 10, name),
        lambda name: simulate(SYSTEM, PLAN, name),
        lambda name: simulate(SYSTEM, PLAN, 10, seed=name),
    ],
)
def test_an_unknown_name_is_refused(call, name):
    with pytest.raises(InputError):
        call(name)


def test_routings_and_solvers_are_spelt_as_freely_as_policies():
    assert simulate(SYSTEM, PLAN, 100, "Least_Work") == simulate(SYSTEM, PLAN, 100, "least-work")
    assert make_plan(SYSTEM, "UNIFORM", "Fast", routing="PLAN", bound="Corrected").policy == "uniform"


@pytest.mark.parametrize("options", [{"solver": "nova"}, {"bound": "paper"}, {"trace": []}])
def test_an_option_that_can_do_nothing_is_warned_of(options):
    with pytest.warns(InputWarning, match=next(iter(options))):
        make_plan(SYSTEM, "uniform", **options)


@pytest.mark.parametrize("call", [predict, stream_loads, lambda system, plan: simulate(system, plan, 10)])
@pytest.mark.parametrize(
    ("other", "message"),
    [(make_system([50] * 5, 5, 3, [9], 0.1), "4 videos.*has 1"), (replace(SYSTEM, k=2), "k = 3.*k = 2")],
)
def test_another_systems_plan_is_refused(call, other, message):
    with pytest.raises(InputError, match=message):
        call(other, PLAN)
