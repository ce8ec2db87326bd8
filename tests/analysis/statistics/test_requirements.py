import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from analysis.runs.folder import read_points, read_table
from analysis.statistics.measures import MEASURES
from analysis.statistics.requirements import judge_point, judge_views, parse_requirements
from optimizer.inputs.errors import InputError
from optimizer.simulation.long_run import simulate_views
from tests.analysis.sample_run import write_run
from tests.optimizer.short_run.test_balanced import case


def judged(text, views, /, **point):
    return judge_point(parse_requirements(text), {"valid": True} | point, views)


def crowd(rebuffer_s, failed=False):
    """A load test's views, all playing at once."""
    views = pd.DataFrame({"rebuffer_s": rebuffer_s, "failed": failed, "cut_short": True, "start_s": 0.0})
    return views.assign(stall_s=views["rebuffer_s"], played_s=60 - views["rebuffer_s"])


def test_units_spaces_and_repeats_are_read():
    found = parse_requirements(["stall<0.5, Stall_P99 <= 2s,failed<1%,", "startup<800ms", "bitrate>2500kbps"])
    assert list(map(str, found)) == ["stall<0.5", "stall_p99<=2", "failed<1%", "startup<0.8", "bitrate>2.5"]
    assert parse_requirements("failed<0.01,failed<1%") == found[2:3]
    assert parse_requirements(None) == []


@given(st.sampled_from(MEASURES), st.sampled_from(["<", "<=", ">", ">="]), st.integers(-999, 999))
def test_a_requirement_reads_back_from_its_text(measure, sign, thousandths):
    (found,) = parse_requirements(f"{measure.name}{sign}{thousandths / 1000}")
    (again,) = parse_requirements(str(found))
    assert (again.measure, again.sign, again.limit) == (measure, sign, pytest.approx(thousandths / 1000))


@given(st.text("stal_p95<>=.,%e-1 ", max_size=14))
def test_any_text_is_read_or_refused_by_name(text):
    try:
        assert parse_requirements(text)
    except InputError as error:
        assert str(error).startswith("--require ")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("stal<1", "no known figure. Did you mean 'stall'"),
        ("stall", "can't be read.*Quote it for the shell"),
        ("stall<0,5", "'5' can't be read.*decimal point"),
        ("", "can't be read"),
        ("stall<5%", "the unit % does not apply to stall. Give it in s or ms"),
        ("qoe>1s", "Give a plain number"),
        ("failed<1", "write failed<1%"),
        ("rebuffer_ratio<150%", "at most 100%"),
        ("stall<1e999", "too large"),
    ],
)
def test_a_bad_requirement_gets_one_clear_message(text, message):
    with pytest.raises(InputError, match=message):
        parse_requirements(text)


def test_a_long_simulation_is_judged_by_its_intervals():
    views = simulate_views(*case()[:2], 100_000)
    mean_s, p99_s = views["stall_s"].mean(), np.percentile(views["stall_s"], 99)

    def verdict(text):
        found = judge_views(parse_requirements(text), views)
        return found.meets, found.broke

    assert verdict(f"stall<{1.2 * mean_s},stall_p99<{1.5 * p99_s},failed<1%,bitrate>2") == (True, None)
    assert verdict(f"stall<{mean_s}") == verdict(f"stall_p99<{p99_s}") == (None, None)
    assert verdict(f"stall<{0.8 * mean_s},stall_p99<{p99_s}") == (False, "stall")
    assert verdict(f"stall<{0.8 * mean_s},stall_p99<{0.5 * p99_s}") == (False, "stall_p99")
    with pytest.raises(InputError, match="qoe>1' does not apply"):
        verdict("qoe>1")


def test_the_papers_viewer_has_every_figure_when_it_is_asked_for():
    requirements = parse_requirements("startup_p95<60,rebuffer_ratio<50%,qoe>-20")
    columns = {column for each in requirements for column in each.measure.columns}
    assert judge_views(requirements, simulate_views(*case(0.5)[:2], 2000, columns=columns)).meets


def test_a_point_is_judged_by_its_long_run_where_its_own_views_cannot_tell(tmp_path):
    (point,) = read_points(write_run(tmp_path, {"long_run": True}))
    views, text = read_table(point, "views"), f"stall<8,stall_p99<{1.5 * point['simulated_p99_s']}"
    found = judged(text, views, **point)
    assert found.meets and all(each["long_run"] for each in found.fields()["requirements"])
    assert judged("stall<5", views, **point).sentence.startswith("It breaks stall<5 (6.")
    for change in ({"departs_from_replay": True}, {"valid": False}):
        found = judged(text, views, **point | change)
        assert found.meets is None and "can't tell" in found.sentence
    assert judged(text, None, overloaded=True).broke == "overload"


def test_few_views_cannot_meet_a_limit_but_a_queue_that_grows_breaks_it():
    assert "too few" in judged("stall<0.5", pd.DataFrame({"stall_s": np.zeros(20)})).sentence
    growing = pd.DataFrame(simulate_views(*case()[:2], 400))
    growing["stall_s"] += np.arange(400)
    assert judged("stall<5", growing).meets is judged("stall_p99<5", growing).meets is False


def test_failures_are_counted_even_where_they_made_the_point_invalid():
    views = pd.DataFrame({"stall_s": 0.0, "failed": np.arange(100) < 2})
    assert judged("stall<1,failed<1%", views, valid=False).broke == "failed"
    assert judged("failed<3%", views).meets


def test_a_load_test_is_judged_as_played_with_its_failed_views():
    text = "stall<0.5,stall_p99<2,rebuffer_ratio<1%"
    assert judged(text, crowd([0.0] * 5)).meets
    hung = judged(text, crowd([0, 0, 0, 30.0], failed=[False, False, False, True]))
    assert [each.found.value for each in hung.findings] == pytest.approx([7.5, 29.1, 0.125])
    assert hung.meets is False
    assert "--duration" in judged(text, crowd([0.0] * 5), buffers_draining=True).sentence
    assert judged("failed<30%", crowd([0.0] * 5), waiting_views=1).meets
    assert judged("failed<30%", crowd([0.0] * 5), waiting_views=2).meets is None
    assert judged("failed<1%", crowd([9.0] * 5, failed=True), valid=False).meets is None
