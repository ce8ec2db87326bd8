"""What each kind of result says, as the terminal prints it."""

import pytest

from analysis.report.capacity import Search, capacity_answer
from analysis.runs.folder import read_points
from testbed.cli.results import points_table
from tests.analysis.report.samples import design, write_load_test
from tests.analysis.sample_run import write_run

LONG = {"long_run": True, "views": 200}


def printed(folder, change=lambda point: {}, **flags):
    return points_table([point | change(point) for point in read_points(folder)], **flags)


def said(*arguments, **flags):
    """The last lines, as one."""
    return " ".join(printed(*arguments, **flags).split("\n\n")[-1].split())


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    """The shape of the demo."""
    plans = [{"policy": "optimized", "faster": 1.5}, {}]
    points = [LONG | plan | {"lambda": rate} for rate in (0.05, 0.08) for plan in plans]
    return write_run(tmp_path_factory.mktemp("sweep"), *points)


def test_the_closing_lines_fit_and_say_who_won_by_how_much_and_how_near_the_model_came(sweep):
    *_, best, other = read_points(sweep)
    text = said(sweep, lambda point: {"estimate_s": 0.95 * point["steady_s"]})
    assert text.startswith(f"optimized stalls least: {best['steady_s']:.3g} s at λ = 0.08, which is ")
    assert f"{other['steady_s'] - best['steady_s']:.3g} s (" in text
    assert "less than uniform. It wins at λ = 0.05 too." in text
    assert "the model's estimate is" in text and "(5.0%) low" in text
    assert max(map(len, printed(sweep).splitlines())) <= 100


def test_a_row_has_one_stall_and_the_rest_is_on_request(sweep):
    measured = f"{read_points(sweep)[-1]['measured_s']:.2f}"
    assert "Bound" not in printed(sweep)
    assert "Bound" in (whole := printed(sweep, details=True)) and measured in whole


def test_equal_systems_tie(tmp_path):
    write_run(tmp_path, LONG, LONG | {"policy": "optimized"}, LONG | {"plan": "slow", "faster": 0.85})
    ranks = [line.split()[0] for line in printed(tmp_path).splitlines()[3:6]]
    assert ranks == ["=1", "=1", "3"]
    assert said(tmp_path).startswith("optimized and uniform lead, and ")


def test_one_series_gives_its_figure_at_the_two_ends_of_the_sweep(sweep):
    low, _, high, _ = read_points(sweep)
    amounts = [f"{point['steady_s']:.3g} s" for point in (high, low)]
    assert f"optimized stalls {amounts[0]} a view at λ = 0.08.\n" in points_table([high])
    assert "{} a view at λ = 0.08, and {} at λ = 0.05.".format(*amounts) in points_table([low, high])


def test_too_few_views_name_no_winner(tmp_path):
    write_run(tmp_path, {"views": 8}, {"views": 8, "policy": "optimized", "faster": 3})
    assert said(tmp_path).startswith(
        "Too few views to name a winner. In these, optimized had the least stall"
    )
    assert "Take care. Too few views for an interval at 2 points." in said(tmp_path)


def test_a_warning_of_many_points_is_given_once(sweep):
    text = printed(sweep, lambda point: {"warnings": ["The links are far."]})
    assert [line for line in text.splitlines() if "far" in line] == [
        "warning: every point: The links are far."
    ]


def test_an_overloaded_point_is_a_row_that_meets_nothing(sweep):
    def change(point):
        is_over = (point["lambda"], point["policy"]) == (0.08, "uniform")
        judged = {"meets": not is_over, "requirements": [{"requirement": "stall<9", "meets": not is_over}]}
        return judged | (
            {"overloaded": True, "valid": False, "measured_s": None, "views": 0} if is_over else {}
        )

    row = next(line for line in printed(sweep, change).splitlines() if line.endswith("OVERLOADED"))
    assert row.split()[:2] + row.split()[-2:] == ["0.08", "uniform", "NO", "OVERLOADED"]
    assert "3 of 4 points met stall<9." in said(sweep, change)
    assert "Not valid" not in said(sweep, change)


def test_a_proxy_adds_its_hit_ratio_and_the_traffic_that_is_left(sweep):
    def cached(point):
        return {"hit_ratio": 0.625, "replay_hit_ratio": 0.6, "backend_mbps": 12.0}

    assert "Hit ratio  Back-end Mbit/s" in printed(sweep, cached)
    assert "serves 62.5% of segments, and leaves 12 Mbit/s to the servers" in said(sweep, cached)


def test_a_load_test_says_where_viewers_began_to_suffer(tmp_path):
    text = said(write_load_test(tmp_path))
    assert text.startswith("With 100 viewers, nobody stalled, at 3 Mbit/s each. With 200 viewers, 14.2% of")
    assert text.endswith("Trust it. The load generator kept up.")


def test_a_load_test_that_the_generator_limited_blames_no_server(tmp_path):
    text = said(
        write_load_test(tmp_path, [200], valid=False, warnings=["The generator was the limit. Fewer."])
    )
    assert "stalled" not in text
    assert "Do not rely on it." in text and text.endswith("The generator was the limit.")


@pytest.mark.parametrize(
    ("designs", "words", "ranks"),
    [
        (
            [design(0.3, 0.31)],
            "optimized carries λ = 0.3 within stall<0.5. At λ = 0.31, the stall breaks first.",
            None,
        ),
        ([design(0.3, None)], "carries at least λ = 0.3", None),
        ([design(0.3, 0.31), design(0.6, 0.62, policy="uniform")], "100% more than optimized", ["1", "2"]),
        (
            [design(0.31, 0.32), design(0.305, 0.315, policy="uniform", storage_ratio=1.2)],
            "uniform carries λ = 0.305 within stall<0.5. It ties with optimized",
            ["=1", "=1"],
        ),
    ],
)
def test_a_capacity_search_leads_with_the_limit(designs, words, ranks):
    answer = capacity_answer(Search(designs))
    assert words in f"{answer.sentence} {answer.more}"
    assert ranks is None or [row.cells[0] for row in answer.table.rows] == ranks
    assert answer.trust.lead == "Simulated only: nothing was measured."


def test_a_search_that_the_client_limited_gives_only_a_floor():
    url = {"axis": "viewers", "policy": None, "routing": None, "limited_by": "client"}
    answer = capacity_answer(Search([design(800, 1600, **url)]))
    assert answer.sentence == "The server carries at least 800 viewers within stall<0.5."
    assert answer.trust.lead == "Take care. The load generator was the limit."
