import re
import sys

import pytest

from optimizer.inputs.errors import InputError
from optimizer.model.plan import uniform_plan
from optimizer.model.planfile import save_plan
from optimizer.routing.rules import resolve
from optimizer.schedule import poisson_schedule
from optimizer.simulation.long_run import Fault, replay, simulate
from tests.optimizer.systems import clean_links, make_system
from tests.support import CASES, ROOT, cli, cli_json

SYSTEM = clean_links()
PLAN = uniform_plan(SYSTEM)
(EXAMPLE,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/guides/routing-rule.md").read_text(), re.DOTALL)


@pytest.fixture
def write_rules(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield (tmp_path / "my_rules.py").write_text
    sys.modules.pop("my_rules", None)


def rule(base, method, body):
    return f"from optimizer.routing import *\nclass Rule({base}):\n    def {method}:\n        {body}\n"


def stream_rule(body):
    return rule("StreamRule", "choose(self, view, offers, count)", body)


def chunk_rule(body):
    return rule("ChunkRule", "priority(self, view, segment)", body)


@pytest.mark.parametrize("name", ["my_rules:TwoChoices", "my_rules:QuickStart"])
def test_the_rules_in_the_docs_beat_the_plan_and_survive_faults(write_rules, name):
    write_rules(EXAMPLE)
    schedule = poisson_schedule(SYSTEM, 400, seed=1)
    assert (
        replay(SYSTEM, PLAN, schedule, name).stall_s.mean()
        < replay(SYSTEM, PLAN, schedule).stall_s.mean() / 2
    )
    faults = [Fault("stop", 0, 50), Fault("stop", 3, 90, detect_s=3), Fault("restart", 0, 200)]
    assert not replay(SYSTEM, PLAN, schedule, name, faults).failed.any()


def test_the_command_finds_a_rule_in_the_current_folder(write_rules, tmp_path):
    write_rules(EXAMPLE)
    plan = tmp_path / "plan.json"
    save_plan(PLAN, plan)
    scenario = (CASES / "clean-links.toml").read_text().replace("streams = 4", "streams = 1")
    (tmp_path / "testbed.toml").write_text(scenario)
    for name in ("analysis", "optimizer"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit(7)")
    write_rules(f"import analysis\n{EXAMPLE}")
    command = ("simulate", "--plan", plan, "--views", 100, "--routing")
    assert cli_json(*command, "my_rules:TwoChoices", cwd=tmp_path)["views"] == 100
    assert "Did you mean 'TwoChoices'" in cli(*command, "my_rules:TwoChoice", cwd=tmp_path, status=2).stderr


def test_an_entry_point_gives_a_short_name(write_rules, tmp_path, monkeypatch):
    write_rules(EXAMPLE)
    installed = tmp_path / "my_rules-1.0.dist-info"
    installed.mkdir()
    (installed / "METADATA").write_text("Name: my-rules\nVersion: 1.0\n")
    (installed / "entry_points.txt").write_text("[testbed.routing]\ntwo-choices = my_rules:TwoChoices\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert resolve("two-choices")[0] == "my_rules:TwoChoices"


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (stream_rule("return 1 / 0"), r"Rule.choose raised ZeroDivisionError.*my_rules.py, line 4"),
        (stream_rule("pass"), "Rule.choose returned None. It must return a list of 3"),
        (stream_rule("return offers"), "must return a list of 3"),
        (stream_rule("return offers[0]"), "must return a list of 3"),
        (stream_rule("return [0, 1, 2]"), r"returned \[0, 1, 2\]"),
        (stream_rule("return offers[:1] * count"), "each on a different server"),
        (stream_rule("return [offer._replace(stream=9) for offer in offers[:3]]"), "of its offers"),
        (stream_rule("while True: yield offers[0]"), "must return a list of 3"),
        (stream_rule("view.chunk_mbit[0] = 0"), "raised TypeError"),
        (chunk_rule("return view.deadline"), "Rule.priority raised AttributeError"),
        (chunk_rule("return 'soon'"), "returned 'soon'. It must return a number"),
        (chunk_rule("return float('nan')"), "returned nan"),
        (chunk_rule("return 0\n    def __init__(self, table): pass"), r"Rule\(\) raised TypeError"),
        (rule("StreamRule", "chose(self)", "pass"), "lacks the method choose"),
        ("class Rule: pass", "must be a subclass"),
        ("", "has no Rule. It defines no rule"),
        ("def (", "importing my_rules raised SyntaxError"),
        ("import not_installed", "No module named 'not_installed'"),
    ],
)
def test_a_faulty_rule_gets_a_clear_error(write_rules, source, message):
    write_rules(source)
    with pytest.raises(InputError, match=message):
        simulate(SYSTEM, PLAN, 10, "my_rules:Rule")


def test_a_rule_that_fails_in_a_failover_fails_the_view_with_the_reason(write_rules):
    write_rules(stream_rule("return offers[:3]"))
    played = replay(
        SYSTEM, PLAN, poisson_schedule(SYSTEM, 1, 0, warmup=0), "my_rules:Rule", [Fault("stop", 0, 0.1)]
    )
    assert "must return a list of 1" in played.reasons[0]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("dedline", "Did you mean 'deadline'"),
        ("nowhere:Rule", "no module 'nowhere'"),
        ("rules/mine.py:Rule", "Write module:Class"),
        (":", "Write module:Class"),
    ],
)
def test_an_unknown_name_gets_advice(name, message):
    with pytest.raises(InputError, match=message):
        resolve(name)


def test_queues_that_grow_under_a_rule_get_no_mean(write_rules):
    write_rules(stream_rule("return sorted(offers, key=lambda offer: -offer.rate_mbps)[:count]"))
    system = make_system([10, 8, 8], 3, 1, [2], 0.1)  # a view takes 1.6 s on the fastest link
    plan = uniform_plan(system)
    assert simulate(system.at_rate(0.5), plan, 1000, "my_rules:Rule").msd_s < 10
    with pytest.raises(
        InputError, match=r"Queues keep growing under the routing 'my_rules:Rule'.*no long-run"
    ):
        simulate(system.at_rate(0.8), plan, 1000, "my_rules:Rule")


@pytest.mark.parametrize("name", ["optimizer", "analysis", "random"])
def test_a_rule_in_a_file_named_like_an_installed_module_is_told_to_move(write_rules, tmp_path, name):
    (tmp_path / f"{name}.py").write_text(EXAMPLE)
    with pytest.raises(InputError, match=rf"\./{name}.py has the name of an installed module.*Rename"):
        resolve(f"{name}:TwoChoices")
