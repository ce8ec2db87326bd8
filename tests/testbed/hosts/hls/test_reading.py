"""URLs, playlists and HTTP answers, as other people's servers write them."""

import gzip
from urllib.parse import urljoin

import m3u8
import pytest
from hypothesis import given
from hypothesis import strategies as st

from testbed.hosts.hls import playlists
from testbed.hosts.hls.answer import Answer
from testbed.hosts.hls.errors import RequestError
from testbed.hosts.hls.playlists import MasterPlaylist, Resource, Variant, parse
from testbed.hosts.hls.track import Window
from testbed.hosts.hls.urls import join, parse_url
from tests.support import public_data

BASE = parse_url("http://a.test/b/c/d.m3u8?token=1")


def media(*lines, end="#EXT-X-ENDLIST"):
    return parse("\n".join(["#EXTM3U", "#EXT-X-TARGETDURATION:2", *lines, end]).encode())


@given(st.lists(st.sampled_from(["..", ".", "g", "h.ts", "%2F"]), min_size=1, max_size=5), st.booleans())
def test_a_reference_is_joined_as_the_standard_library_does(steps, from_root):
    reference = "/" * from_root + "/".join(steps) + "?x=1"
    url = join(BASE, reference)
    assert url.shown + url.query == urljoin("http://a.test/b/c/d.m3u8?token=1", reference)


@pytest.mark.parametrize(
    ("reference", "sent"),
    [
        ("s.ts", "http://a.test/b/c/s.ts"),
        ("x//s.ts?sig=a%2Bb~c=|+", "http://a.test/b/c/x//s.ts?sig=a%2Bb~c=|+"),
        ("//B.test:81/s.ts#t", "http://b.test:81/s.ts"),
        ("https://me:secret@[::1]/s.ts", "https://[::1]/s.ts"),
        ("é 1.ts", "http://a.test/b/c/%C3%A9%201.ts"),
    ],
)
def test_a_uri_is_sent_as_written_and_inherits_no_query(reference, sent):
    url = join(BASE, reference)
    assert url.shown + url.query == sent


@pytest.mark.parametrize(
    "reference", ["file:///etc/passwd", "ftp://a.test/s.ts", "http://a.test:x/", "http:///"]
)
def test_only_http_is_fetched(reference):
    with pytest.raises(RequestError, match="bad URI"):
        join(BASE, reference)


def test_a_master_gives_one_codecs_variants_with_their_default_audio():
    master = parse(
        b"\xef\xbb\xbf#EXTM3U\r\n"
        b'#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="de",URI="de.m3u8"\r\n'
        b'#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="en, too",DEFAULT=YES,URI="en.m3u8"\r\n'
        b'#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="muxed",DEFAULT=YES\r\n'
        b'#EXT-X-MEDIA:TYPE=SUBTITLES,GROUP-ID="a",DEFAULT=YES,URI="subs.m3u8"\r\n'
        b'#EXT-X-STREAM-INF:BANDWIDTH=64000,CODECS="mp4a.40.2"\r\nsound.m3u8\r\n'
        b'#EXT-X-STREAM-INF:CODECS="mp4a.40.2,avc1.4d",BANDWIDTH=900000,AVERAGE-BANDWIDTH=800000,AUDIO="a"\r\n'
        b"#EXT-X-NEW\r\n\r\nlow.m3u8\r\n"
        b'#EXT-X-STREAM-INF:BANDWIDTH=2e6, FRAME-RATE=?,CODECS="avc1.64",AUDIO="muxed"\r\nhigh.m3u8\r\n'
        b'#EXT-X-STREAM-INF:BANDWIDTH=1500000,CODECS="hvc1.1"\r\nhevc.m3u8\r\n'
        b'#EXT-X-I-FRAME-STREAM-INF:BANDWIDTH=1,URI="frames.m3u8"\r\n'
    )
    assert master.variants == [Variant("low.m3u8", 0.8, "en.m3u8"), Variant("high.m3u8", 2.0)]
    assert master.left_out == 2


def test_ranges_follow_on_and_keys_and_init_segments_hold_until_the_next():
    playlist = media(
        '#EXT-X-MAP:URI="v.mp4",BYTERANGE="10@0"',
        '#EXT-X-KEY:METHOD=AES-128,URI="k1"',
        *("#EXTINF:2,", "#EXT-X-BYTERANGE:100@10", "v.mp4"),
        '#EXT-X-KEY:METHOD=SAMPLE-AES,URI="skd://x",KEYFORMAT="com.apple.streamingkeydelivery"',
        *("#EXT-X-BYTERANGE:50", "#EXTINF:1.5", "v.mp4"),
        *("#EXT-X-KEY:METHOD=NONE", "#EXT-X-GAP", "#EXTINF:2,", "missing.mp4"),
    )
    init, key = Resource("v.mp4", (0, 10)), Resource("k1")
    assert playlist.segments == [
        (Resource("v.mp4", (10, 100)), init, key),
        (Resource("v.mp4", (110, 50)), init, key),
        (None, init, None),
    ]
    assert (playlist.starts_s, playlist.has_drm, playlist.is_live) == ([0, 2, 3.5, 5.5], True, False)


def test_variables_come_from_the_playlist_its_master_and_its_query():
    text = b"""#EXTM3U
#EXT-X-DEFINE:NAME="a",VALUE="1"
#EXT-X-DEFINE:IMPORT="b"
#EXT-X-DEFINE:QUERYPARAM="c"
#EXTINF:2,
{$a}/{$b}.ts?c={$c}
"""
    assert parse(text, (("b", "2"),), "?c=3+4").segments[0].body.uri == "1/2.ts?c=3+4"


@pytest.mark.parametrize(
    ("lines", "said"),
    [
        (["#EXTINF:nan,", "s.ts"], "segment 1 has no duration"),
        (["s.ts"], "segment 1 has no #EXTINF"),
        (["#EXTINF:0.001,", "s.ts"] * 100, "under 0.1 s on average"),
        (["#EXTINF:2,", "s.ts"] * (playlists.MOST_SEGMENTS + 1), "limit of 50,000 segments"),
        (["#EXTINF:2,", "#EXT-X-BYTERANGE:-1", "s.ts"], "byte range"),
        (['#EXT-X-DEFINE:NAME="a",VALUE="' + "x" * 9000 + '"', "#EXTINF:2,", "{$a}{$a}"], "characters"),
        ([], "no segments"),
    ],
)
def test_a_playlist_that_cannot_be_played_is_refused_with_the_reason(lines, said):
    with pytest.raises(RequestError) as refusal:
        media(*lines)
    assert said in refusal.value.detail


def test_public_playlists_are_read_as_the_m3u8_library_reads_them():
    compared = 0
    for path in sorted(public_data("playlists").iterdir()):
        theirs = m3u8.loads(path.read_text())
        if "zeroDuration" in path.name:
            with pytest.raises(RequestError):
                parse(path.read_bytes())
        elif isinstance(ours := parse(path.read_bytes()), MasterPlaylist):
            assert len(ours.variants) + ours.left_out == len(theirs.playlists)
            assert {each.uri for each in ours.variants} <= {each.uri for each in theirs.playlists}
        else:
            assert [each.body.uri for each in ours.segments] == [each.uri for each in theirs.segments]
            assert ours.starts_s[-1] == pytest.approx(sum(each.duration for each in theirs.segments))
        compared += 1
    assert compared > 10


def live(first, loaded_at=0.0, date=None):
    dated = [f"#EXT-X-PROGRAM-DATE-TIME:2026-01-01T00:00:{date:06.3f}Z"] if date is not None else []
    lines = [f"#EXT-X-MEDIA-SEQUENCE:{first}", *dated, *["#EXTINF:2,", "s.ts"] * 6]
    return Window(media(*lines, end=""), BASE, loaded_at)


def test_a_live_viewer_starts_three_target_durations_from_the_end():
    assert live(40).live_start_s() == 6


@pytest.mark.parametrize(
    ("other", "start_s"),
    [(live(41, 0.1), 2), (live(9000, 0.1), 0), (live(9000, 1.9), 2), (live(40, 0.1, date=14), 4)],
)
def test_live_variants_line_up_by_date_or_shared_numbers_or_their_ends(other, start_s):
    other.line_up(live(40, date=10))
    assert other.start_s == pytest.approx(start_s)


def taken_in(wire, cuts=()):
    answer, ends = Answer(keep_body=True), [0, *sorted(cut % len(wire) for cut in cuts), len(wire)]
    for start, end in zip(ends, ends[1:], strict=False):  # noqa: RUF007
        answer.feed(memoryview(wire[start:end]))
    return answer


@given(
    st.lists(st.binary(min_size=1, max_size=40).map(lambda piece: b"#" + piece), max_size=5),
    st.booleans(),
    st.booleans(),
    st.lists(st.integers(0, 1000), max_size=30),
)
def test_an_answer_is_the_same_however_it_is_framed_and_cut(pieces, chunked, gzipped, cuts):
    body = b"".join(pieces)
    pieces = [gzip.compress(body)] if gzipped else pieces
    head = (
        b"HTTP/1.1 103 Early Hints\r\nLink: x\r\n\r\nHTTP/1.1 200 OK\r\nSet-Cookie: a=1\r\nset-cookie:b=2\r\n"
    )
    if chunked:
        chunks = b"".join(b"%X;note\r\n%s\r\n" % (len(piece), piece) for piece in pieces)
        wire = head + b"Transfer-Encoding: Chunked\r\n\r\n" + chunks + b"0\r\nTrailer: 1\r\n\r\n"
    else:
        wire = head + b"content-length: %d\r\n\r\n" % sum(map(len, pieces)) + b"".join(pieces)
    answer = taken_in(wire, cuts)
    assert (answer.is_whole, answer.is_reusable, answer.status) == (True, True, 200)
    assert (answer.body(), answer.size, answer.cookies) == (body, sum(map(len, pieces)), ["a=1", "b=2"])
    assert not taken_in(wire[:-1], cuts).is_whole


def test_a_playlist_past_the_limit_is_refused_before_it_is_read_or_unpacked():
    with pytest.raises(RequestError, match="too large"):
        taken_in(b"HTTP/1.1 200 OK\r\nContent-Length: 10000001\r\n\r\n")
    bomb = gzip.compress(bytes(playlists.MOST_BYTES + 1), 1)
    with pytest.raises(RequestError, match="too large"):
        taken_in(b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%s" % (len(bomb), bomb)).body()
