"""HLS trees as packagers write them, and what the master that we serve declares."""

import m3u8
import pytest
from hypothesis import given
from hypothesis import strategies as st

from optimizer.inputs.errors import InputError
from testbed.content import prepare
from testbed.content.footage import peak_bps
from tests.testbed.content.samples import decoded, manifest, scenario


def variant(folder, name, sizes, durations_s=(2, 2), attributes="BANDWIDTH=1000"):
    """Write a media playlist and its segments, and give its lines for a master."""
    lines = ["#EXTM3U"]
    for index, (size, duration_s) in enumerate(zip(sizes, durations_s, strict=True)):
        (folder / f"{name}{index}.ts").write_bytes(bytes(size))
        lines += [f"#EXTINF:{duration_s},", f"{name}{index}.ts"]
    (folder / f"{name}.m3u8").write_text("\n".join([*lines, "#EXT-X-ENDLIST\n"]))
    return f"#EXT-X-STREAM-INF:{attributes}\n{name}.m3u8\n"


def prepared(folder, master, ladder):
    (folder / "master.m3u8").write_text("#EXTM3U\n" + master)
    return prepare(scenario(folder, "source = 'master.m3u8'", ladder))


def sizes(content):
    qualities = range(len(manifest(content)["videos"][0]["renditions"]))
    return [list(map(len, decoded(content, 0, quality))) for quality in qualities]


def declared(content):
    heads = (rendition["master_head"] for rendition in manifest(content)["videos"][0]["renditions"])
    return [m3u8.loads(head + "media.m3u8").playlists[0].stream_info.bandwidth for head in heads]


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def test_qualities_follow_the_real_mean_rate_and_declare_the_real_peak(tmp_path):
    master = variant(tmp_path, "low", [40_000, 10_000], attributes="BANDWIDTH=900000")
    master += variant(tmp_path, "high", [100_000, 100_000], attributes="BANDWIDTH=390000")
    content = prepared(tmp_path, master, [0.1, 0.4])
    assert sizes(content) == [[40_000, 10_000], [100_000, 100_000]]
    assert declared(content) == [160_000, 400_000]


def test_a_tiny_last_segment_counts_only_with_its_neighbour(tmp_path):
    variant(tmp_path, "v", [50_000, 50_000, 15_000], [2, 2, 0.01])
    content = prepare(scenario(tmp_path, "source = 'v.m3u8'", [0.2]))
    assert declared(content) == pytest.approx([8 * 65_000 / 2.01], abs=1)


def test_separate_audio_counts_in_the_peak(tmp_path):
    variant(tmp_path, "sound", [8000, 4000])
    master = '#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="a",URI="sound.m3u8"\n'
    master += variant(tmp_path, "v", [50_000] * 2, attributes='BANDWIDTH=1000,AUDIO="a"')
    assert declared(prepared(tmp_path, master, [0.2])) == [232_000]


def test_filler_declares_its_rung_or_its_tables_peak(tmp_path):
    assert declared(prepare(scenario(tmp_path))) == [300_000, 600_000]
    (tmp_path / "t.csv").write_text("segment,bitrate_mbps,bytes\n0,0.3,50000\n1,0.3,100000\n")
    assert declared(prepare(scenario(tmp_path, "sizes = 't.csv'", [0.3]))) == [400_000]


@given(st.lists(st.tuples(st.integers(1, 10**6), st.integers(0, 16).map(lambda n: n / 4)), max_size=8))
def test_the_peak_is_that_of_the_best_run(segments):
    segments = [*segments, (1, 4.0)]
    runs = [segments[start:end] for end in range(len(segments) + 1) for start in range(end)]
    totals = [tuple(map(sum, zip(*run, strict=True))) for run in runs]
    best = max(bits / seconds for bits, seconds in totals if 2 <= seconds <= 6)
    assert peak_bps(*zip(*segments, strict=True)) == pytest.approx(best, abs=1)


def test_a_ladder_in_two_codecs_keeps_one_and_says_so(tmp_path, caplog, capsys):
    master = "".join(
        variant(
            tmp_path, f"{codec}{size}", [size] * 2, attributes=f'BANDWIDTH=9,CODECS="mp4a.40.2,{codec}.1"'
        )
        for codec, size in [("hvc1", 25_000), ("avc1", 28_000), ("hvc1", 90_000), ("avc1", 100_000)]
    )
    assert sizes(prepared(tmp_path, master, [0.1, 0.4])) == [[28_000] * 2, [100_000] * 2]
    assert "H.264 and HEVC. Only those in H.264 are used" in caplog.text + capsys.readouterr().err


def test_an_empty_last_segment_in_one_variant_is_left_out(tmp_path):
    master = variant(tmp_path, "low", [25_000, 25_000, 188], [2, 2, 0]) + variant(
        tmp_path, "hi", [99_000] * 2
    )
    assert sizes(prepared(tmp_path, master, [0.1, 0.4])) == [[25_000] * 2, [99_000] * 2]


def test_a_gap_is_taken_if_it_has_a_file_and_else_named(tmp_path):
    master = variant(tmp_path, "v", [50_000] * 2)
    edit(tmp_path / "v.m3u8", "v0.ts\n", "v0.ts\n#EXT-X-GAP\n")
    assert sizes(prepared(tmp_path, master, [0.2])) == [[50_000] * 2]
    (tmp_path / "v1.ts").unlink()
    with pytest.raises(InputError, match=r"v1\.ts is marked #EXT-X-GAP"):
        prepared(tmp_path, master, [0.2])


def test_variables_are_filled_in_or_named(tmp_path):
    master = '#EXT-X-DEFINE:NAME="n",VALUE="v"\n' + variant(tmp_path, "v", [50_000] * 2).replace(
        "v.", "{$n}."
    )
    edit(
        tmp_path / "v.m3u8", "#EXTM3U", '#EXTM3U\n#EXT-X-DEFINE:IMPORT="n"\n#EXT-X-DEFINE:QUERYPARAM="token"'
    )
    edit(tmp_path / "v.m3u8", "v1.ts", "{$n}1.ts?t={$token}")
    assert sizes(prepared(tmp_path, master, [0.2])) == [[50_000] * 2]
    edit(tmp_path / "v.m3u8", "v0.ts", "{$token}/v0.ts")
    with pytest.raises(InputError, match=r"\{\$token\} has no value.*#EXT-X-DEFINE"):
        prepared(tmp_path, master, [0.2])
