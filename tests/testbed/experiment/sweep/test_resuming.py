"""A sweep that was killed."""

import pytest

from tests.support import cli
from tests.testbed.experiment.scenarios import clients_of, start, wait_for

SWEEP = "--lambda 0.3,0.31,5 --views 30 --warmup 0 --speedup 20"


def snapshot(folder):
    return {path.name: (path.stat().st_mtime_ns, path.read_bytes()) for path in folder.iterdir()}


@pytest.mark.alone  # a point that is not valid would be measured again
def test_a_killed_sweep_resumes_and_repeats_nothing(deployment, run, tmp_path):
    with start(deployment, tmp_path, f"{SWEEP} --client builtin") as first:
        (finished,) = wait_for(lambda: list(tmp_path.glob("runs/*/lambda-0.3_*")))
        wait_for(lambda: clients_of(deployment))
        first.kill()
    before = snapshot(finished)
    wait_for(lambda: not clients_of(deployment))

    points = run(f"{SWEEP} --client builtin")
    assert [point["lambda"] for point in points] == [0.3, 0.31, 5]
    assert [point["overloaded"] for point in points] == [False, False, True]
    assert snapshot(finished) == before
    assert len(list(finished.parent.iterdir())) == 4
    assert run(f"{SWEEP} --client builtin --out", finished.parent) == points

    other = ["run", "-s", deployment.scenario.path, *SWEEP.split(), "--out", finished.parent]
    assert "--client was builtin" in cli(*other, status=2).stderr
