"""A run with digests, records, verdicts and an overloaded point must open too. Never edit a sample."""

import json
from pathlib import Path

import analysis
from analysis.runs.folder import read_points
from analysis.runs.identity import digest, recorded_inputs
from testbed.experiment.point.measure import read_records
from tests.formats.test_formats import assert_holds

RUN = Path(__file__).with_name("1-requirements") / "run"


def test_it_opens_whole():
    played, overloaded = read_points(RUN)
    for point in (played, overloaded):
        assert_holds(point, json.loads(Path(point["dir"], "point.json").read_text()))
    points = analysis.load_points(RUN)
    assert points[["meets", "overloaded"]].to_numpy().tolist() == [[True, False], [False, True]]
    assert len(analysis.load_views(RUN)) == 4
    records = read_records([Path(played["dir"], "client-0.records.csv")])
    assert records["kind"].value_counts().to_dict() == {"segment": 15, "master": 5, "playlist": 5}


def test_its_digests_are_still_those_of_its_inputs():
    """Otherwise a later release would not pool its new seeds with these."""
    for point in read_points(RUN):
        assert digest(recorded_inputs(point)) == point["experiment_digest"]
