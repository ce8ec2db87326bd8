"""A capacity search and a scenario with balanced placement must open too. Never edit a sample."""

from pathlib import Path

import pytest

from analysis.runs.capacity import read_capacity
from optimizer import InputError
from testbed import load_system

SAMPLES = Path(__file__).with_name("1-capacity")


def test_a_search_opens_with_its_trials():
    (design,), command = read_capacity(SAMPLES / "search")
    assert (design["holds"], design["fails"], design["limited_by"]) == (0.107, 0.112, "stall")
    assert {trial["load"]: trial["meets"] for trial in design["trials"]}.items() >= {
        (0.107, True),
        (0.112, False),
    }
    assert command.startswith("testbed capacity")


@pytest.mark.parametrize(("old", "new"), [("0.107", '"n/a"'), ("0.112", "NaN"), ('"trials"', '"tries"')])
def test_a_damaged_search_gets_a_message(tmp_path, old, new):
    (tmp_path / "capacity.json").write_text(
        (SAMPLES / "search" / "capacity.json").read_text().replace(old, new)
    )
    with pytest.raises(InputError, match="no longer as `testbed capacity` wrote it"):
        read_capacity(tmp_path)


def test_balanced_placement_puts_videos_where_a_deployment_has_them():
    placement = load_system(SAMPLES / "scenario.toml").placement[:, 0].tolist()
    assert placement == [[0, 1], [2, 3], [0, 2], [0, 3], [0, 3], [0, 2]]
