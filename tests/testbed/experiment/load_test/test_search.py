"""`testbed capacity URL`."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from statistics import fmean

import pytest
from hypothesis import given
from hypothesis import strategies as st

from analysis.runs.capacity import read_capacity
from testbed.experiment.load_test.search import WIDTH, narrow
from tests.hls_servers import live_encoder, nginx, write_filler
from tests.support import cli, cli_json


@given(st.integers(0, 60_000), st.integers(1, 50_000), st.floats(0, 1), st.sampled_from([WIDTH, 4.0]))
def test_the_range_holds_the_limit_after_few_trials_and_none_passes_the_most(limit, most, start, step):
    tried = []
    low, high = narrow(
        lambda load: tried.append(load) or load <= limit, max(round(start * most), 1), step, most
    )
    assert low <= limit and min(tried) >= 1 and max(tried) <= most
    assert (low, high) == (most, None) if limit >= most else limit < high <= max(low * WIDTH, low + 1)
    assert len(set(tried)) == len(tried) <= 20


@pytest.mark.alone
def test_it_finds_how_many_a_server_lets_in_and_says_when_nothing_will_do(tmp_path):
    """Each viewer always has a request open, and nginx refuses a third."""
    write_filler(tmp_path / "www", mbps=1, segment_s=4, segments=100)
    limits = "limit_conn all 2; limit_rate 300k;"
    with nginx(tmp_path / "nginx", tmp_path / "www", limits) as server:
        search = ["capacity", f"{server.url}/master.m3u8", "--duration", 2.5, "--ramp", 0]
        (row,) = cli_json(
            *search, "--max-viewers", 3, "--require", "startup_p95<1.7", "--out", "a", cwd=tmp_path
        )
        said = cli(*search, "--max-viewers", 9, "--require", "bitrate>2", cwd=tmp_path, status=2).stderr
    assert (row["holds"], row["fails"], row["policy"]) == (2, 3, None)
    assert read_capacity(tmp_path / "a")[0] == [row]
    assert all((tmp_path / "a" / trial["point"] / "point.json").exists() for trial in row["trials"])
    assert "not even one viewer. It breaks bitrate>2" in said


@pytest.mark.heavy
def test_a_generator_that_cannot_play_one_viewer_is_not_taken_for_the_server(tmp_path):
    write_filler(tmp_path / "www", mbps=1, segment_s=1, segments=20)
    (tmp_path / "slow.py").write_text(
        "import time\nfrom optimizer.viewers import BitrateRule\nclass Rule(BitrateRule):\n"
        "    def choose(self, seen):\n        time.sleep(0.3)\n        return 0\n"
    )
    flags = ["--max-viewers", 3, "--duration", 1, "--rule", "slow:Rule", "--require", "stall<1"]
    with nginx(tmp_path / "nginx", tmp_path / "www") as server:
        said = cli("capacity", f"{server.url}/master.m3u8", *flags, cwd=tmp_path).stdout
    assert "can't tell whether any load meets stall<1" in said and "generator was the limit" in said


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("http://127.0.0.1:1/a.m3u8", "--max-viewers 200"),
        (
            "http://127.0.0.1:1/a.m3u8 --max-viewers 9 --policy uniform",
            "--policy is for the search of a scenario",
        ),
        ("--duration 5", "--duration is for the search of a server"),
    ],
)
def test_a_flag_of_the_other_search_is_refused(flags, said, tmp_path):
    assert said in cli("capacity", "--require", "stall<1", *flags.split(), cwd=tmp_path, status=2).stderr


BOTTLENECK_MBPS = 50
SEARCHES = [(kind, seed) for kind in ("on demand", "live") for seed in (1, 2, 3)]


def search_behind_a_bottleneck(folder, server, seed):
    """Gives its row, the most viewers that the link could carry, and the seconds that it took."""
    flags = ["--max-viewers", 200, "--rule", "fixed", "--require", "rebuffer_ratio<1%", "--seed", seed]
    began = time.monotonic()
    (row,) = cli_json("capacity", f"{server.url}/master.m3u8", *flags, cwd=folder, timeout=800)
    viewer_mbps = fmean(path.stat().st_size for path in (folder / "www").rglob("*.ts")) * 8e-6 / 2
    return row, BOTTLENECK_MBPS / viewer_mbps, time.monotonic() - began


@pytest.fixture(scope="module")
def searches(tmp_path_factory):
    """Each has a server and a link of its own and mostly waits, so they run side by side."""
    with ExitStack() as stack, ThreadPoolExecutor(len(SEARCHES)) as pool:
        running = {}
        for kind, seed in SEARCHES:
            folder = tmp_path_factory.mktemp("search")
            if kind == "live":
                stack.enter_context(live_encoder(folder / "www", 900, rates_kbps=[1000], segment_s=2))
            else:
                write_filler(folder / "www", mbps=1, segment_s=2, segments=300)
            server = stack.enter_context(
                nginx(folder / "nginx", folder / "www", bottleneck_mbps=BOTTLENECK_MBPS, log=False)
            )
            running[kind, seed] = pool.submit(search_behind_a_bottleneck, folder, server, seed)
    return running


@pytest.mark.slow
@pytest.mark.alone
@pytest.mark.timeout(900)
@pytest.mark.parametrize(("kind", "seed"), SEARCHES)
def test_behind_a_bottleneck_it_finds_the_rate_over_a_viewers(searches, kind, seed):
    row, most, seconds = searches[kind, seed].result()
    tried = [(trial["load"], trial["meets"], trial["limited_by"]) for trial in row["trials"]]
    print(f"{kind}: holds {row['holds']} of {most:.1f} after {seconds:.0f} s, from {tried}")
    assert 0.8 * most <= row["holds"] <= most
