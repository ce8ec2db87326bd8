"""A run behind a proxy must open in every later release. Never edit the sample."""

import json
import shutil
from pathlib import Path

import analysis
from testbed.scenario.loading import parse_scenario

SAMPLE = Path(__file__).with_name("1-proxy") / "run"


def test_a_run_behind_a_proxy_with_a_template_of_its_own(tmp_path):
    run = shutil.copytree(SAMPLE, tmp_path / "run")
    (stored,) = run.glob("*/point.json")
    (point,) = analysis.load_points(run).to_dict("records")
    for name in ("hit_ratio", "byte_hit_ratio", "backend_mbps", "replay_hit_ratio"):
        assert point[name] == json.loads(stored.read_text())[name] > 0
    (template,) = run.glob("inputs/*/mine.j2")
    scenario = parse_scenario(
        template.with_name("testbed.toml"), stored.with_name("scenario.toml").read_text()
    )
    assert (scenario.proxy.kind, scenario.proxy.start, scenario.proxy.size_mb) == ("nginx", "cold", 64)
