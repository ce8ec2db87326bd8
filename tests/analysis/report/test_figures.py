import pytest

from analysis import style
from analysis.fonts import MAIN_FAMILY, families_for
from analysis.report.figures.distributions import cdf_figure
from analysis.report.figures.drawing import COLUMN_WIDTH_IN
from analysis.report.results import Results
from analysis.report.run_figures import measure_figure
from analysis.report.series import Naming, looks
from analysis.statistics.measures import STALL
from optimizer.inputs.errors import InputError
from tests.analysis.sample_run import write_run


def drawn(folders, x=None, **size):
    with style.look():
        return measure_figure(Results.read(folders, x), STALL, **size)


def heights(axes):
    return {value for line in axes.lines for value in line.get_ydata()}


def tick_names(axis):
    return [label.get_text() for label in axis.get_ticklabels()]


def keys(figure):
    return [text.get_text() for text in figure.legends[0].texts]


def test_the_figure_to_quote_is_drawn_and_each_basis_is_named(tmp_path):
    write_run(tmp_path, {"long_run": True, "estimate_s": 9.7}, {"lambda": 0.05, "estimate_s": 9.7})
    quiet, busy = Results.read([tmp_path]).cases
    figure = drawn([tmp_path], width_in=COLUMN_WIDTH_IN)
    (axes,) = figure.axes
    marks = {round(value, 4) for value in heights(axes)}
    assert {round(busy.summary["steady_s"], 4), round(quiet.summary["measured_s"], 4), 9.7} <= marks
    assert round(busy.summary["measured_s"], 4) not in marks
    assert {"measured", "long run, measured + simulated", "model's estimate"} <= set(keys(figure))
    assert (figure.get_figwidth(), figure.get_suptitle(), axes.get_title("left")) == (COLUMN_WIDTH_IN, "", "")


def test_a_single_rate_gives_each_series_a_named_row_with_the_best_first(tmp_path):
    write_run(tmp_path, {"faster": 2}, {"policy": "optimized"})
    assert tick_names(drawn([tmp_path]).axes[0].yaxis) == ["uniform", "optimized"]


def test_any_axis_can_run_along_the_figure(tmp_path):
    grid = [{"vary": {"code": {"n": 3, "k": k}, "playback.segment_s": s}} for k in (1, 2) for s in (2, 4)]
    write_run(tmp_path, *grid)
    assert drawn([tmp_path]).axes[0].get_xlabel() == "segment_s"
    assert tick_names(drawn([tmp_path], x="code").axes[0].xaxis) == ["{n=3,k=1}", "{n=3,k=2}"]
    with pytest.raises(InputError, match=r"--x playback.segment is neither.*'playback.segment_s'"):
        Results.read([tmp_path], "playback.segment")


def test_a_cdf_gives_the_share_at_or_below_each_value():
    with style.look():
        (axes,) = cdf_figure([(looks(["a"])[0], [3, 1, float("nan"), 1, 2])], "QoE").axes
    steps = dict(zip(*axes.lines[0].get_data(), strict=True))
    assert (steps[1], steps[2], steps[3], min(steps.values())) == (0.5, 0.75, 1, 0)


def test_no_two_series_share_a_label_or_a_colour():
    found = looks(["same"] * 200)
    assert len({look.label for look in found}) == len({look.colour for look in found}) == 200


def test_long_names_are_shortened_and_the_key_has_them_whole():
    values = [
        "/a/long/path/to/some/trace.txt",
        "/another/long/path/to/trace.txt",
        "/one/more/long/path/bus.txt",
    ]
    places = [{"servers.0.network.trace": value, "x": 0.1 + 1e-9 * n} for n, value in enumerate(values)]
    naming = Naming(places)
    names = [naming.words(place, ["servers.0.network.trace"]) for place in places]
    assert names == ["trace = A", "trace = B", "trace = bus.txt"]
    assert [naming.key[name] for name in (*names, "trace")] == [*values, "servers.0.network.trace"]
    assert len({naming.words(place, ["x"]) for place in places}) == 3


def test_a_key_of_separate_scenarios_is_an_axis(tmp_path):
    scenario = "servers = [{{ streams = 1, rate_mbps = 5 }}, {{ streams = 1, rate_mbps = {} }}]"
    runs = [write_run(tmp_path / str(rate), {}, scenario=scenario.format(rate)) for rate in (30, 10)]
    results = Results.read(runs, "servers.1.rate_mbps")
    assert (results.axis.values, len(results.series)) == ([10, 30], 1)


@pytest.mark.heavy
def test_a_name_in_another_script_gets_a_font_that_has_it():
    assert families_for("λ = 1, Ελληνικά") == ((MAIN_FAMILY,), "")
    families, missing = families_for("方案")
    assert (len(families), missing) == (2, "")


@pytest.mark.filterwarnings("error")
@pytest.mark.heavy
def test_that_font_draws_it(tmp_path):
    with style.look("方案"):
        figure = style.new_figure(1, 1)
        figure.suptitle("方案")
        style.save_figure(figure, tmp_path / "name")
