import m3u8
import pytest
from hypothesis import given
from hypothesis import strategies as st

from optimizer.inputs.errors import InputError
from testbed.content import prepare
from testbed.content.video.hls import read_tracks
from tests.support import public_data
from tests.testbed.content.samples import decoded, ffmpeg, make_clip, manifest, played, scenario

A, B = b"a" * 50_000, bytes(range(250)) * 200  # 0.2 Mbit/s over 2 s
PLAIN = "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\na.ts\n#EXTINF:2,\nb.ts\n#EXT-X-ENDLIST\n"


def tree(folder, text, encoding="utf-8"):
    deep = folder / "x" / "y"
    deep.mkdir(parents=True, exist_ok=True)
    for name, body in {"x/y/a.ts": A, "x/y/b.ts": B, "x/y/b é.ts": B, "top.ts": B, "x/y/both": A + B}.items():
        (folder / name).write_bytes(body)
    (deep / "list.m3u8").write_bytes(text.encode(encoding))
    return deep / "list.m3u8"


def prepared(folder, text, ladder=(0.2,), encoding="utf-8"):
    return prepare(scenario(folder, f"source = '{tree(folder, text, encoding)}'", ladder))


def ranges(first, second):
    return PLAIN.replace("a.ts", f"#EXT-X-BYTERANGE:{first}\nboth").replace(
        "b.ts", f"#EXT-X-BYTERANGE:{second}"
    )


SAME = {
    "byte-order mark": "\ufeff" + PLAIN,
    "CRLF": PLAIN.replace("\n", "\r\n"),
    "no final newline": PLAIN.strip(),
    "blanks round URIs": PLAIN.replace("a.ts", "\n \ta.ts  "),
    "parent folders": PLAIN.replace("b.ts", "../../top.ts"),
    "from the site's root": PLAIN.replace("b.ts", "/top.ts"),
    "backslashes": PLAIN.replace("b.ts", "..\\y\\b.ts"),
    "slash in a query": PLAIN.replace("b.ts", "b.ts?from=http://x/y#z"),
    "escapes": PLAIN.replace("b.ts", "b%20%C3%A9.ts"),
    "range with no offset": ranges("50000@0", "50000\nboth"),
    "ranges with no offsets": ranges("50000", "50000\nboth"),
    "date before the URI": PLAIN.replace("b.ts", "#EXT-X-PROGRAM-DATE-TIME:2020-01-01T00:00:00Z\nb.ts"),
    "flaw in an unused tag": PLAIN.replace("b.ts", "#EXT-X-PROGRAM-DATE-TIME:today\nb.ts"),
    "key of none": PLAIN.replace("#EXTINF", "#EXT-X-KEY:METHOD=NONE\n#EXTINF"),
    "a finished event": PLAIN.replace(
        "#EXTINF", "#EXT-X-PLAYLIST-TYPE:EVENT\n#EXT-X-MEDIA-SEQUENCE:7\n#EXTINF", 1
    ),
    "a tab or a number as the title": PLAIN.replace("2,\na", "2.00000,\t\na").replace("2,\nb", "2,0\nb"),
    "titles, or no comma": PLAIN.replace("2,\na", "2.0,one, two\na").replace("2,\nb", "2\nb"),
}


@pytest.mark.parametrize("text", SAME.values(), ids=SAME)
def test_every_spelling_gives_the_same_video(tmp_path, text):
    content = prepared(tmp_path, text)
    assert decoded(content, 0, 0) == [A, B]
    assert manifest(content)["videos"][0]["durations_s"] == [2, 2]


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_other_encodings(tmp_path, encoding):
    assert decoded(prepared(tmp_path, PLAIN.replace("b.ts", "b é.ts"), encoding=encoding), 0, 0) == [A, B]


def test_a_map_with_a_range_then_whole_files(tmp_path):
    content = prepared(
        tmp_path, PLAIN.replace("#EXTINF", '#EXT-X-MAP:URI="b.ts",BYTERANGE="7@3"\n#EXTINF', 1)
    )
    served = m3u8.loads(manifest(content)["videos"][0]["renditions"][0]["playlist"])
    assert decoded(content, 0, 0) == [A, B]
    assert content.static_files[served.segment_map[0].uri.removeprefix("/static/")].read_bytes() == B[3:10]


def test_uneven_and_zero_durations_and_discontinuities_are_kept(tmp_path):
    text = PLAIN.replace("2,\nb.ts", "0,\nb.ts\n#EXT-X-DISCONTINUITY\n#EXTINF:4.25,\na.ts")
    video = manifest(prepared(tmp_path, text))["videos"][0]
    served = m3u8.loads(video["renditions"][0]["playlist"])
    assert video["durations_s"] == [segment.duration for segment in served.segments] == [2, 0, 4.25]
    assert [segment.discontinuity for segment in served.segments] == [False, False, True]
    assert served.target_duration == 5


def test_a_changed_segment_changes_the_content(tmp_path):
    before = prepared(tmp_path, PLAIN)
    (tmp_path / "x/y/a.ts").write_bytes(B)
    after = prepare(scenario(tmp_path, "source = 'x/y/list.m3u8'", [0.2]))
    assert after.digest != before.digest
    assert decoded(after, 0, 0) == [B, B]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("<html>", "does not start with #EXTM3U"),
        ("#EXTM3U\n#EXT-X-ENDLIST", "no segments"),
        (PLAIN.replace("#EXT-X-ENDLIST", ""), "it is live"),
        (
            PLAIN.replace("#EXTINF", '#EXT-X-KEY:METHOD=AES-128,URI="k"\n#EXTINF'),
            r"encrypted \(METHOD=AES-128",
        ),
        (PLAIN.replace("b.ts", "https://example.invalid/b.ts"), "b.ts is remote"),
        (PLAIN.replace("b.ts", " //example.invalid/b.ts "), "b.ts is remote"),
        ("#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nhttp://example.invalid/v.m3u8", "v.m3u8 is remote"),
        ("#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nlost/v.m3u8", "v.m3u8, but there is no such file"),
        (SAME["a finished event"].replace("#EXT-X-ENDLIST", ""), "it is live"),
        (
            PLAIN.replace("#EXTINF", '#EXT-X-KEY:METHOD=AES-128,URI="../k", IV=0X0f\n#EXTINF', 1),
            "encrypted",
        ),
        (PLAIN.replace("b.ts", "gone.ts"), "gone.ts, but there is no such file"),
        (PLAIN.replace("#EXTINF:2,\nb", "b"), "2 URIs and 1 #EXTINF"),
        (PLAIN.replace("a.ts\n", ""), "1 URIs and 2 #EXTINF"),
        (PLAIN.replace("2,\nb", "two,\nb"), "`#EXTINF:two,` cannot be read"),
        (PLAIN.replace("2,\nb", "2,002,\nb"), "decimal comma"),
        (PLAIN.replace("2,\nb", "-1,\nb"), "b.ts lasts -1.0 s"),
        (PLAIN.replace("2,\nb", "nan,\nb"), "b.ts lasts nan s"),
        (PLAIN.replace("2,", "0,"), "every segment lasts 0 s"),
        (ranges("50000@0", "50001\nboth"), "50001@50000 goes past the end of both"),
        (ranges("50000@0", "5\nb.ts"), "no offset, and follows part of another file"),
        (ranges("x", "5\nboth"), "LENGTH@OFFSET"),
        ("#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nlist.m3u8", "A media playlist is needed"),
        ('#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1,CODECS="mp4a.40.2"\nlist.m3u8', "audio only"),
        ("#EXTM3U\n" + "#EXTINF:2,\na.ts\n" * 20_001, "20,001 segments, over the limit"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_playlist_that_cannot_be_served_gets_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=f"list.m3u8: .*{message}"):
        prepared(tmp_path, text)


LINES = [
    *PLAIN.split(),
    *("#EXTINF", "#EXTINF:0", "#EXTINF:1e-320", "#EXT-X-BYTERANGE", "#EXT-X-BYTERANGE:9", "#EXT-X-KEY"),
    *("#EXT-X-KEY:A", "#EXT-X-MAP", '#EXT-X-MAP:URI="a.ts"', "#EXT-X-MEDIA", "#EXT-X-STREAM-INF", "\0", "/"),
    *("#EXT-X-STREAM-INF:BANDWIDTH=inf", "#EXT-X-STREAM-INF:BANDWIDTH=1", "list.m3u8", "x" * 300),
]


@given(lines=st.lists(st.sampled_from(LINES), max_size=5), at=st.integers(1, 6))
def test_any_lines_give_segments_or_a_message(tmp_path_factory, lines, at):
    text = "\n".join(PLAIN.split()[:at] + lines + PLAIN.split()[at:])
    try:
        tracks = read_tracks(tree(tmp_path_factory.getbasetemp() / "any-lines", text))
    except InputError as error:
        assert "list.m3u8" in str(error)
    else:
        assert len(tracks[0].segments) == text.count("#EXTINF")


def master(folder, high=None):
    (tree(folder, PLAIN).parent / "low.m3u8").write_text(PLAIN)
    (folder / "x/y/high.m3u8").write_text(high or PLAIN.replace("a.ts", "both").replace("b.ts", "both"))
    return (
        '#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=900000,CODECS="avc1.42e01e"\nhigh.m3u8\n'
        '#EXT-X-STREAM-INF:BANDWIDTH=64000,CODECS="mp4a.40.2"\nsound-only.m3u8\n'
        '#EXT-X-STREAM-INF:BANDWIDTH=250000,SUBTITLES="subs"\nlow.m3u8\n'
    )


@pytest.mark.parametrize(
    ("ladder", "firsts"), [([0.2, 0.4], [A, A + B]), ([0.25, 0.9], [A, A + B]), ([0.4], [A + B])]
)
def test_a_master_gives_the_ladder_or_part_of_it(tmp_path, capsys, ladder, firsts):
    content = prepared(tmp_path, master(tmp_path), ladder)
    assert [decoded(content, 0, quality)[0] for quality in range(len(ladder))] == firsts
    assert "SUBTITLES" not in content.manifest_path.read_text()
    assert "warning" not in capsys.readouterr().err


def test_a_video_that_is_listed_under_several_audio_groups_comes_once_with_its_default_audio(tmp_path):
    master(tmp_path)
    lines = ["#EXTM3U"]
    for group in ("stereo", "surround"):
        for name, default in (("Dansk", "NO"), ("English", "YES")):
            lines.append(
                f'#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="{group}",NAME="{name}",DEFAULT={default},URI="low.m3u8"'
            )
        for name, bandwidth in (("low", 250_000), ("high", 900_000)):
            lines.append(f'#EXT-X-STREAM-INF:BANDWIDTH={bandwidth},AUDIO="{group}"\n{name}.m3u8')
    tracks = read_tracks(tree(tmp_path, "\n".join(lines)))
    assert [track.audio.attributes["NAME"] for track in tracks] == ['"English"'] * 2


def test_a_packagers_master_with_trick_play_captions_and_blanks_gives_its_videos(tmp_path):
    master(tmp_path)
    text = """#EXTM3U
#EXT-X-INDEPENDENT-SEGMENTS

#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="sound",NAME="Íslenska",AUTOSELECT=YES, DEFAULT=NO,URI="absent.m3u8"
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="sound",NAME="Norsk",AUTOSELECT=YES, DEFAULT=YES,URI="low.m3u8"
#EXT-X-MEDIA:TYPE=SUBTITLES,GROUP-ID="text",NAME="Norsk",DEFAULT=YES,URI="absent.m3u8"
#EXT-X-MEDIA:TYPE=CLOSED-CAPTIONS,GROUP-ID="captions",NAME="Norsk",INSTREAM-ID="CC1"
#EXT-X-I-FRAME-STREAM-INF:BANDWIDTH=30000,CODECS="avc1.4d401f",URI="absent.m3u8"

#EXT-X-STREAM-INF:PROGRAM-ID=1,BANDWIDTH=900000,CODECS="avc1.4d401f,ec-3",AUDIO="sound",SUBTITLES="text"
high.m3u8
#EXT-X-STREAM-INF:AVERAGE-BANDWIDTH=200000,BANDWIDTH=250000,CLOSED-CAPTIONS="captions",AUDIO="sound"
low.m3u8
"""
    tracks = read_tracks(tree(tmp_path, text))
    assert [track.segments[0].body.size for track in tracks] == [len(A), len(A + B)]
    assert [track.audio.attributes["NAME"] for track in tracks] == ['"Norsk"'] * 2


def test_a_ladder_that_differs_is_told_what_to_write(tmp_path, capsys):
    with pytest.raises(InputError, match=r"Write bitrates_mbps = \[0.2, 0.4\]"):
        prepared(tmp_path, master(tmp_path), [1, 2, 3])
    prepared(tmp_path, master(tmp_path), [3, 4])
    assert capsys.readouterr().err.count("Write bitrates_mbps = [0.2, 0.4]") == 1


def test_variants_must_be_cut_alike(tmp_path):
    with pytest.raises(InputError, match="cut at different times"):
        prepared(tmp_path, master(tmp_path, PLAIN.replace("2,\na", "3,\na")), [0.25, 0.9])


@pytest.mark.parametrize(
    "options",
    [
        [],
        ["-hls_segment_type", "fmp4"],
        ["-hls_segment_type", "fmp4", "-hls_flags", "single_file"],
        ["-var_stream_map", "v:0,agroup:sound a:0,agroup:sound"],
        ["-var_stream_map", "v:0,agroup:sound a:0,agroup:sound", "-hls_segment_type", "fmp4"],
    ],
    ids=["ts", "fmp4", "one file", "separate audio", "separate fmp4 audio"],
)
@pytest.mark.heavy
def test_ffmpegs_own_trees_play_from_their_chunks(tmp_path, options):
    clip = make_clip(tmp_path / "clip.mp4", seconds=3, options=["-g", 15, "-preset", "ultrafast"])
    hls = ["-hls_time", 2, "-hls_playlist_type", "vod", "-master_pl_name", "master.m3u8", *options]
    ffmpeg("-i", clip, "-c", "copy", *hls, "v%v.m3u8", cwd=tmp_path)
    content = prepare(scenario(tmp_path, "source = 'master.m3u8'", [0.2]))
    streams = played(content, 0, tmp_path / "served")
    assert streams["video"]["nb_read_frames"] == "45"
    assert int(streams["audio"]["nb_read_frames"]) >= 129


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        *(
            (f"videojs_{name}", "remote")
            for name in ("absoluteUris", "brightcove", "whiteSpace", "zeroDuration")
        ),
        *((f"videojs_{name}", "no such file") for name in ("alternateAudio", "byteRange", "master-fmp4")),
        ("bzm_masterPlaylistWithRenditions", "remote"),
        ("globocom_relative-playlist", "encrypted"),
        ("videojs_encrypted", "encrypted"),
        ("videojs_missingEndlist", "live"),
        ("bzm_eventMediaPlaylistLongByteRange", "live"),
    ],
)
def test_public_samples_get_their_cause(name, cause):
    with pytest.raises(InputError, match=cause):
        read_tracks(public_data(f"playlists/{name}.m3u8"))


@pytest.mark.parametrize(
    "name",
    [
        *(f"videojs_{name}" for name in ("discontinuity", "domainUris", "fmp4")),
        *(f"bzm_eventMediaPlaylist{name}" for name in ("LongByteRange", "VariableDuration")),
    ],
)
def test_public_samples_are_read_once_their_media_is_there(tmp_path, name):
    text = public_data(f"playlists/{name}.m3u8").read_text() + "\n#EXT-X-ENDLIST"  # two are live
    expected = m3u8.loads(text)
    for entry in [*expected.segments, *expected.segment_map]:
        stand_in(tmp_path / entry.uri.lstrip("/"))
    (tmp_path / "list.m3u8").write_text(text)
    (track,) = read_tracks(tmp_path / "list.m3u8")
    assert [segment.duration_s for segment in track.segments] == [s.duration for s in expected.segments]
    for segment, entry in zip(track.segments, expected.segments, strict=True):
        assert f"{segment.body.size}@{segment.body.offset}" == (entry.byterange or "20000000@0")


@pytest.mark.parametrize(("name", "qualities"), [("alternateAudio", 2), ("master-fmp4", 8)])
def test_public_masters_give_each_video_once_with_its_default_audio(tmp_path, name, qualities):
    text = public_data(f"playlists/videojs_{name}.m3u8").read_text()
    listed = m3u8.loads(text)
    for uri in filter(None, (entry.uri for entry in [*listed.playlists, *listed.media])):
        stand_in((tmp_path / uri).with_name("a.ts"))
        (tmp_path / uri).write_text(PLAIN.replace("b.ts", "a.ts"))
    (tmp_path / "master.m3u8").write_text(text)
    tracks = read_tracks(tmp_path / "master.m3u8")
    assert [track.audio.attributes["NAME"] for track in tracks] == ['"English"'] * qualities


def stand_in(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.truncate(20_000_000)
