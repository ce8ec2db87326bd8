import pytest
from matplotlib.text import Annotation

from analysis import style
from analysis.fonts import MAIN_FAMILY, families_for
from analysis.report.figures.mean_stall import COLUMN_WIDTH_IN, msd_figure, paper_figure
from analysis.report.results import Results
from optimizer.inputs.errors import InputError
from tests.analysis.sample_run import write_run

STEADY = {"steady_s": 9.5, "steady_ci95_s": [9.0, 10.0], "estimate_s": 9.7}


def drawn(folders, draw=msd_figure, x=None):
    with style.look():
        return draw(Results(folders, x))


def heights(axes):
    return [value for line in axes.lines for value in line.get_ydata()]


def tick_names(axis):
    return [label.get_text() for label in axis.get_ticklabels()]


def test_the_estimate_stands_beside_the_long_run_and_not_beside_the_lucky_mean(tmp_path):
    write_run(tmp_path, STEADY, STEADY | {"lambda": 0.05})
    same_views, long_run, _ = drawn([tmp_path]).axes
    assert set(heights(long_run)) == {9.5, 9.7}
    assert not {9.5, 9.7} & set(heights(same_views))


def test_a_point_that_departs_from_its_replay_has_no_long_run_mark(tmp_path):
    write_run(tmp_path, STEADY | {"late_s": 5}, STEADY | {"lambda": 0.05})
    figure = drawn([tmp_path])
    assert heights(figure.axes[1]).count(9.5) == 1
    assert "departs from replay" in [text.get_text() for text in figure.legends[0].texts]


@pytest.mark.parametrize("other", [{"lambda": 0.05}, {"policy": "optimized"}])
def test_an_interval_that_runs_off_the_figure_says_where_it_ends(tmp_path, other):
    write_run(tmp_path, STEADY | {"steady_ci95_s": [1.0, 345.0]}, STEADY | other)
    for axes in (drawn([tmp_path]).axes[1], drawn([tmp_path], paper_figure).axes[0]):
        assert [text.get_text() for text in axes.texts if isinstance(text, Annotation)] == ["to 345"]


def test_a_single_rate_gives_each_series_a_named_row(tmp_path):
    write_run(tmp_path, {}, {"policy": "optimized"})
    assert tick_names(drawn([tmp_path]).axes[0].yaxis) == ["optimized", "uniform"]


def test_the_figure_for_a_paper_is_one_column_wide_with_no_title(tmp_path):
    figure = drawn([write_run(tmp_path, {}, {"lambda": 0.05})], paper_figure)
    (axes,) = figure.axes
    assert (figure.get_figwidth(), figure.get_suptitle(), axes.get_title("left")) == (COLUMN_WIDTH_IN, "", "")


def test_any_axis_can_run_along_the_figure(tmp_path):
    grid = [{"vary": {"code": {"n": 3, "k": k}, "playback.segment_s": s}} for k in (1, 2) for s in (2, 4)]
    write_run(tmp_path, *grid)
    assert drawn([tmp_path]).axes[0].get_xlabel() == "playback.segment_s"
    assert tick_names(drawn([tmp_path], x="code").axes[0].xaxis) == ["{n=3,k=1}", "{n=3,k=2}"]
    with pytest.raises(InputError, match=r"--x playback.segment is neither.*'playback.segment_s'"):
        Results([tmp_path], "playback.segment")


def test_a_key_of_separate_scenarios_is_an_axis(tmp_path):
    scenario = "servers = [{{ streams = 1, rate_mbps = 5 }}, {{ streams = 1, rate_mbps = {} }}]"
    runs = [write_run(tmp_path / str(rate), {}, scenario=scenario.format(rate)) for rate in (30, 10)]
    results = Results(runs, "servers.1.rate_mbps")
    assert (results.axis.values, len(results.series)) == ([10, 30], 1)


def test_a_name_in_another_script_gets_a_font_that_has_it():
    assert families_for("λ = 1, Ελληνικά") == ((MAIN_FAMILY,), "")
    families, missing = families_for("方案")
    assert (len(families), missing) == (2, "")


@pytest.mark.filterwarnings("error")
def test_that_font_draws_it(tmp_path):
    with style.look("方案"):
        figure = style.new_figure(1, 1)
        figure.suptitle("方案")
        style.save_figure(figure, tmp_path / "name")
