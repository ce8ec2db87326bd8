"""The scenarios in tests/cases, and checks that every plan must pass."""

import json

import numpy as np

from optimizer.analytic.bounds import distinct_streams, objective_value, stall_bound
from optimizer.model.load import max_load
from optimizer.model.plan import uniform_plan
from optimizer.model.planfile import load_plan
from optimizer.solvers.objective_value import Variables
from testbed import load_system
from tests.support import CASES

EXPECTED = json.loads((CASES / "expected.json").read_text())


def case(name):
    return load_system(CASES / f"{name}.toml")


def case_plan(name, which):
    return (
        uniform_plan(case(name)) if which == "uniform" else load_plan(CASES / f"{name}.best.json", case(name))
    )


def objective_of(system, plan, paper=False):
    return objective_value(system, plan, stall_bound(system, plan, paper))


def live_streams(plan):
    return (plan.stream_weights > 0).sum(axis=1)


def assert_sound(system, plan):
    for shares in (plan.server_access, plan.stream_choice, plan.stream_weights, plan.quality_choice):
        assert ((shares >= 0) & (shares <= 1)).all()
    np.testing.assert_allclose(plan.server_access.sum(axis=2), system.k)
    np.testing.assert_allclose(plan.stream_choice.sum(axis=2), 1)
    np.testing.assert_allclose(plan.quality_choice.sum(axis=1), 1)
    assert (plan.stream_weights.sum(axis=1) <= 1 + 1e-9).all()
    assert not plan.stream_weights[uniform_plan(system).stream_weights == 0].any()
    assert max_load(system, plan) < 1


def point_of(plan):
    """The plan with identical streams gathered into groups."""
    copies = distinct_streams(plan)
    order = np.argsort(copies == 0, axis=1, kind="stable")[:, : max((copies > 0).sum(axis=1).max(), 1)]
    counts = np.take_along_axis(copies, order, axis=1)
    choice = np.take_along_axis(plan.stream_choice, order[:, None, :], axis=2) * counts[:, None, :]
    weights = np.take_along_axis(plan.stream_weights, order, axis=1) * counts
    blocks = plan.server_access, plan.quality_choice, choice, weights, counts.clip(1)
    return Variables(*(np.array(block, dtype=float, order="C") for block in blocks))
