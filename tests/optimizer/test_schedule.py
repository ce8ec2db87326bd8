import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from optimizer.inputs.errors import InputError
from optimizer.schedule import poisson_schedule, trace_schedule
from tests.optimizer.systems import make_system

SYSTEM = make_system([10], 1, 1, [5, 5], [0.3, 0.1], edges=2)


def trace(folder, text, encoding="utf-8"):
    (folder / "trace.csv").write_bytes(text.encode(encoding))
    return trace_schedule(SYSTEM, folder / "trace.csv", seed=1)


def test_arrivals_are_poisson_at_each_videos_rate_on_each_edge():
    schedule = poisson_schedule(SYSTEM, 100_000, seed=1, warmup=50)
    assert schedule.measured.tolist() == [False] * 50 + [True] * 100_000
    gaps_s = np.diff(schedule.start_s[(schedule.video == 0) & (schedule.edge == 1)])
    assert [gaps_s.mean(), gaps_s.std()] == pytest.approx([2 / 0.3] * 2, rel=0.02)


def test_another_rate_stretches_the_same_schedule_and_another_seed_changes_it():
    one, faster = (poisson_schedule(SYSTEM.at_rate(rate), 50, seed=1) for rate in (0.1, 0.2))
    assert faster.start_s * 2 == pytest.approx(one.start_s)
    assert (faster.seed == one.seed).all()
    assert (poisson_schedule(SYSTEM, 50, seed=2).seed != one.seed).all()


@pytest.mark.parametrize(
    ("rate", "views", "seed", "message"),
    [
        (0, 5, 0, "lambda is 0"),
        (1, 0, 0, "views is 0"),
        (1, 10**12, 0, "from 1 to"),
        (1, 5, -1, "seed is -1"),
    ],
)
def test_an_impossible_schedule_is_refused(rate, views, seed, message):
    with pytest.raises(InputError, match=message):
        poisson_schedule(SYSTEM.at_rate(rate), views, seed)


@given(st.integers(1, 30), st.integers(0, 2**64), st.floats(1e-4, 1e4))
def test_a_schedule_survives_its_file_exactly(tmp_path_factory, views, seed, rate):
    path = tmp_path_factory.getbasetemp() / "schedule.csv"
    schedule = poisson_schedule(SYSTEM.at_rate(rate), views, seed)
    schedule.to_csv(path)
    saved = np.genfromtxt(path, delimiter=",", names=True, ndmin=1)
    assert all(np.array_equal(saved[name], values) for name, values in vars(schedule).items())
    assert np.array_equal(trace_schedule(SYSTEM, path, seed).video, schedule.video)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "start_s,video\n0.5,1\n12,0\n",
        "note,Video,Start_S\r\ncafé,0,12\r\n,,\r\n,1.0,5e-1",
        "Flash crowd, day 1\n\nstart_s;video\n0,5;1\n12;0\n",
        'start s , video,\n"0,5", 1,\n 12,0,\n',
        "sep=\t\nstart_s\tvideo\n0.5\t1\n# the peak\n12\t0\n",
    ],
)
def test_a_trace_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    schedule = trace(tmp_path, text, encoding)
    assert (schedule.start_s.tolist(), schedule.video.tolist()) == ([0.5, 12], [1, 0])
    assert schedule.measured.all()


def test_a_trace_of_times_alone_draws_videos_by_rate(tmp_path):
    schedule = trace(tmp_path, "start_s\n" + "1,5\n" * 2000)
    assert set(schedule.start_s) == {1.5}
    assert schedule.video.mean() == pytest.approx(0.25, abs=0.03)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no header row that names start_s"),
        ("start_s\n", "no rows"),
        ("start_s\n1\n-2\n", "line 3: start_s is '-2'"),
        ("start_s\nnan\n", "line 2: start_s is 'nan'"),
        ("start_s\n1700000000\n", "seconds from the start"),
        ("start_s\n1,200\n900\n", "decimals or thousands"),
        ("start_s\n1,5\n2.5\n", "all one way"),
        ("start_s,video\n1,2\n", "video is '2'. Give a whole number from 0 to 1"),
        ("start_s,video\n1\n", "video is ''"),
        ("start_s,video\n1,5,0\n", "more values than the header"),
        ("start_s,start_s\n1,2\n", "two columns"),
        ('start_s\n"' + "1" * 200_000, "not a CSV"),
    ],
    ids=lambda value: value[:25],
)
def test_a_bad_trace_is_refused_with_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        trace(tmp_path, text)
