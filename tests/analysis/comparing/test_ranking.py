import pytest

from analysis import compare, load_views
from analysis.comparing.cases import read_cases
from analysis.comparing.ranking import rank
from optimizer.inputs.files import write_json
from tests.analysis.sample_run import write_run


def design(name, faster=1, **changes):
    return {"policy": name, "faster": faster, "long_run": True} | changes


def test_ties_share_a_rank_and_what_was_not_played_soundly_has_none(tmp_path):
    points = design("slow"), design("fast", 1.5), design("twin", 1.501), design("broken", 3, valid=False)
    write_run(tmp_path, *points, design("slow", **{"lambda": 0.05}), design("fast", 1.5, **{"lambda": 0.05}))
    (tmp_path / "full").mkdir()
    blank = {"format": 1, "lambda": 0.1, "policy": "full", "routing": "plan", "seed": 1, "measured_s": None}
    overloaded = {"overloaded": True, "valid": False, "views": 0, "failed_views": 0, "warnings": []}
    write_json(tmp_path / "full" / "point.json", blank | overloaded)

    light, busy = rank(read_cases([tmp_path]))
    assert (light.where, light.winner.case.place["policy"]) == ("λ = 0.05", "fast")
    assert [(row.case.place["policy"], row.rank, row.tied) for row in busy.rows] == [
        ("twin", 1, True),
        ("fast", 1, True),
        ("slow", 3, False),
        ("broken", None, False),
        ("full", None, False),
    ]
    first, _, slow, *_ = busy.rows
    assert busy.winner is None and slow.case.basis(busy.measure) == "long run"
    assert slow.estimate.value == pytest.approx(slow.case.summary["steady_s"], abs=1e-4)
    assert slow.behind.value == pytest.approx(slow.estimate.value - first.estimate.value)
    assert "No verdict, as full is overloaded." in set(compare(tmp_path)["sentence"])
    assert "full" not in set(load_views(tmp_path)["policy"])
