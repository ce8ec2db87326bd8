import subprocess
import sys
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from optimizer.inputs.errors import InputError
from testbed import load_system
from testbed.content.system import build_system
from testbed.scenario import load_scenario
from testbed.scenario.draws import holders
from tests.support import CASES

BASE = (CASES / "clean-links.toml").read_text()


def edited(folder, *changes, encoding="utf-8"):
    text = BASE
    for old, new in changes:
        assert old in text
        text = text.replace(old, new, 1) if old else text + new
    (folder / "s.toml").write_bytes(text.encode(encoding))
    return load_scenario(folder / "s.toml")


def test_a_scenario_becomes_arrays():
    system = load_system(str(CASES / "noisy-servers.toml"))
    assert (system.n, system.k, system.edges, system.media) == (4, 2, 1, ())
    assert system.lengths.tolist() == [30, 100, 15]
    assert system.placement[:, 1].tolist() == [[0, 1, 2, 3], [1, 2, 3, 4], [0, 2, 3, 4]]
    assert system.link_mbps.tolist() == [60, 60, 45, 45, 45]
    assert system.latency_s.tolist() == [0, 0, 0.005, 0.005, 0.005]
    assert system.drawn_placement == set()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_any_encoding_and_line_end(tmp_path, encoding, line_end):
    named = BASE.replace("count = 4", 'count = 2\nname = "Café"').replace("\n", line_end)
    scenario = edited(tmp_path, (BASE, named), encoding=encoding)
    assert [video.name for video in scenario.each_video] == ["Café 0", "Café 1"]


@pytest.mark.parametrize(("duration_s", "segment_s", "length"), [(900, 8, 113), (2.1, 0.3, 7), (0.1, 8, 1)])
def test_lengths_round_up(tmp_path, duration_s, segment_s, length):
    scenario = edited(tmp_path, ("= 900", f"= {duration_s}"), ("segment_s = 8", f"segment_s = {segment_s}"))
    assert build_system(scenario).lengths[0] == length


def test_the_largest_studies_load(tmp_path):
    changes = ("count = 4", "count = 10000"), ("= 900", "= 40000"), ("count = 3", "count = 30")
    system = build_system(edited(tmp_path, *changes, ("streams = 4", "streams = 70")))
    assert (system.videos, system.lengths[0], system.servers, system.streams[0]) == (10_000, 5000, 32, 70)
    assert (np.diff(system.placement) > 0).all()


def test_placement_is_even_and_never_changes():
    assert [sorted(holders(1, video, 12, 4)) for video in range(2)] == [[0, 3, 4, 8], [0, 3, 4, 5]]
    counts = Counter(frozenset(holders(7, video, 5, 3)) for video in range(5000))
    assert len(counts) == 10
    assert all(430 < count < 570 for count in counts.values())


def test_zipf_shares_out_the_same_total(tmp_path):
    rates = build_system(edited(tmp_path, ("[catalog]", "[catalog]\nzipf = 1"))).rates_per_s
    assert rates == pytest.approx([0.192, 0.096, 0.064, 0.048])


def test_pareto_lengths_follow_their_law(tmp_path):
    law = "pareto = { shape = 2, scale_s = 300, max_s = 3600 }"
    scenario = edited(tmp_path, ("duration_s = 900", law), ("count = 4", "count = 4000"))
    durations_s = np.array([video.duration_s for video in scenario.each_video])
    assert 300 <= durations_s.min() < durations_s.max() < 3600
    assert (durations_s > 600).mean() == pytest.approx((1 / 4 - 1 / 144) / (1 - 1 / 144), abs=0.02)


def test_paths_start_from_the_scenario(tmp_path):
    (tmp_path / "clip.mp4").touch()
    scenario = edited(tmp_path, ("duration_s = 900", 'source = "clip.mp4"'), ("", '[clients]\njmeter = "j"'))
    assert (scenario.each_video[0].source, scenario.clients.jmeter) == (tmp_path / "clip.mp4", tmp_path / "j")


def test_the_provider_is_local_unless_named(tmp_path):
    assert edited(tmp_path).provider.kind == edited(tmp_path, ("", "[provider]")).provider.kind == "local"


VIDEO = "rate_per_s = 0.1"
BAD = [
    ("k = 3", "k = 6", "code.k = 6 is above code.n = 5"),
    ("n = 5", "n = 6", "code.n = 6 is above the number of servers, 5"),
    ("k = 3", "k = 0", "code.k = 0. It must be at least 1."),
    ("k = 3", "k = 2.5", "code.k = 2.5. Write a whole number"),
    ("k = 3", "k = true", "code.k = true. Write a whole number"),
    ("k = 3", "", "code.k is missing. Add `k = ...`."),
    ("[code]\nn = 5\nk = 3", "", "code is missing. Add a [code] table."),
    ("streams", "straems", "servers[0].straems is not a known key. Did you mean 'streams'?"),
    ("duration_s", "duration", "Did you mean 'duration_s'?"),
    ("[playback]", "[Playback]", "Did you mean 'playback'?"),
    ("k = 3", "k = 3\ntheta = 1", "code.theta is not a known key. It belongs in objective."),
    ("", "seed = 2", "It belongs at the top"),
    ("[[catalog.videos]]", "[catalog.videos]", "Write it as one or more [[catalog.videos]] tables."),
    ("[code]", "[[code]]", "Write it as a [code] table."),
    ("= 500", '= "500"', 'servers[0].rate_mbps = "500". Write a number'),
    ("= 500", "= 500 Mbit/s", "Write the number alone"),
    ("= 500", "= nan", "rate_mbps = nan. Write a finite number."),
    ("= 0.01", "= 0,01", "The line is `theta = 0,01`. Write decimals with a point"),
    ("= 0.01", "= 2", "objective.theta = 2. It must be at most 1."),
    ("format = 1", "format = 2\nnew = 1", "format = 2, but this release reads format 1. Upgrade"),
    ("1.5, 2.75", "2.75, 1.5", "Write [1.5, 2.75, 4.8]."),
    ("1.5, 2.75", "1.5, 1.5", "Write [1.5, 4.8]."),
    ("1.5, 2.75, 4.8", "", "catalog.bitrates_mbps = []. Give at least 1."),
    (VIDEO, "rate_per_s = -1", "catalog.videos[0].rate_per_s = -1. It must be at least 0."),
    (VIDEO, f"{VIDEO}\nplacement = []", "has 0 servers, but code.n = 5"),
    (VIDEO, f"{VIDEO}\nplacement = [1, 2, 3, 4, 5]", "names server 5. Servers are numbered from 0 to 4."),
    (VIDEO, f"{VIDEO}\nplacement = [0, 1, 2, 3, 3]", "names server 3 twice"),
    ("duration_s = 900", "", "catalog.videos[0] has no length"),
    ("duration_s = 900", 'source = "gone.mp4"', "source: there is no file"),
    ("duration_s = 900", 'source = "."', "is a folder"),
    ("duration_s = 900", "source = 4", "source = 4. Write a path in quotes"),
    ("duration_s = 900", 'source = "C:\\My\\a.mp4"', "single quotes"),
    ("duration_s = 900", 'source = "https://example.invalid/a.m3u8"', "remote"),
    ("duration_s = 900", "pareto = { shape = 2, scale_s = 9, max_s = 9 }", "Raise max_s"),
    (VIDEO, f'{VIDEO}\nsizes = "s.toml"', "has both duration_s and sizes"),
    ("4.8]", "4.8]\nzipf = 1\n[[catalog.videos]]\nduration_s = 1\nrate_per_s = 1", "rate_per_s differ"),
    ("4.8]", "4.8]\nsize_scale = 0.5\n[[catalog.videos]]\nsource = 'a'\nrate_per_s = 1", "keeps its bytes"),
    ("count = 4", "count = 1_000_000_000_000", "It must be at most 20,000."),
    ("4.8]", f"4.8]\n[[catalog.videos]]\ncount = 19999\nduration_s = 1\n{VIDEO}", "add up to 20,003"),
    ("count = 2", "count = 99", "add up to 102, over the limit of 100"),
    ("= 900", "= 900_000", "112,500 segments of 8 s, over the limit of 20,000"),
    ("streams = 4", "streams = 5000", "It must be at most 128."),
    ("", "#" * 5_100_000, "over the limit of 5 MB"),
    ("", '[provider]\nkind = "opnstack"', """kind = "opnstack" is not known. Did you mean 'openstack'?"""),
    ("", "[provider]\nkind = ssh", "Put text in quotes."),
    ("", "[provider]\nkind = “ssh”", "Use straight quotes."),
    ("", '[provider]\nimage = "x"', 'It belongs in provider with kind = "openstack".'),
    ("", '[provider]\nkind = "openstack"', "provider.image is missing"),
    ("", '[provider]\nkind = "openstack"\nimage = "x"\nflavour = "y"', "Did you mean 'flavor'?"),
    ("", '[provider]\nkind = "ssh"', "provider.caches is missing"),
]


@pytest.mark.parametrize(("old", "new", "message"), BAD, ids=[message for *_, message in BAD])
def test_a_mistake_gets_one_line_with_the_file_and_the_fix(tmp_path, old, new, message):
    with pytest.raises(InputError) as caught:
        edited(tmp_path, (old, new))
    said = str(caught.value)
    assert said.startswith(str(tmp_path / "s.toml"))
    assert message in said
    assert "\n" not in said


def test_a_missing_file_points_to_init(tmp_path):
    with pytest.raises(InputError, match="testbed init"):
        load_scenario(tmp_path / "testbed.toml")


VALUES = [
    "0",
    "-1",
    "1e308",
    "1e-320",
    "9" * 400,
    "inf",
    "''",
    "[]",
    "[[1]]",
    "{}",
    "[{}]",
    "2020-01-01",
    "true",
]


@given(
    line=st.sampled_from([line for line in BASE.splitlines() if "=" in line]), value=st.sampled_from(VALUES)
)
def test_any_value_gives_a_system_or_a_message(tmp_path_factory, line, value):
    key = line.split()[0]
    try:
        system = build_system(edited(tmp_path_factory.getbasetemp(), (line, f"{key} = {value}")))
    except InputError as error:
        assert key in str(error)
    else:
        assert system.lengths.min() >= 1
        assert np.isfinite(system.chunk_mbit).all()


def test_importing_the_package_needs_only_the_standard_library():
    code = "import sys, testbed; print(*{'numpy', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "\n"
