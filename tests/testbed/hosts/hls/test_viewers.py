"""Viewers against a scripted server, for what nginx and ffmpeg can't be made to show."""

import asyncio
import io
import re
import time
from collections import Counter
from dataclasses import asdict
from random import Random

import pandas as pd
import pytest
import uvloop
from hypothesis import given, settings
from hypothesis import strategies as st

from optimizer.viewers.groups import Group
from testbed.hosts.hls import sockets
from testbed.hosts.hls.errors import RequestError
from testbed.hosts.hls.load import Load, Stream, Target
from testbed.hosts.hls.playlists import parse
from testbed.hosts.hls.seats import COLUMNS, Seats
from testbed.hosts.hls.trial import TrialClient

MASTER = """#EXTM3U
#EXT-X-DEFINE:NAME="v",VALUE="high"
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",DEFAULT=YES,URI="audio.m3u8"
#EXT-X-STREAM-INF:BANDWIDTH=1000,CODECS="avc1,mp4a",AUDIO="a"
low.m3u8
#EXT-X-STREAM-INF:BANDWIDTH=2000,CODECS="avc1,mp4a",AUDIO="a"
{$v}.m3u8
"""
ODD = [
    "0",
    "-1",
    "1e308",
    "nan",
    "0.00001",
    "9" * 19,
    "9" * 5000,
    "",
    '"',
    "@",
    "é\0",
    "//x.invalid/",
    "file:///",
]


def listing(durations_s, first=0, end=True, name="s"):
    entries = "".join(f"#EXTINF:{each},\n{name}{first + n}.ts\n" for n, each in enumerate(durations_s))
    head = f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXT-X-MEDIA-SEQUENCE:{first}\n"
    return head + entries + "#EXT-X-ENDLIST\n" * end


def rich_listing(first, end):
    tags = '#EXT-X-MAP:URI="i.mp4"\n#EXT-X-KEY:METHOD=AES-128,URI="k"\n#EXT-X-BYTERANGE:1@0\n'
    tags += "#EXT-X-PROGRAM-DATE-TIME:2026-01-01T00:00:00.5+0100\n#EXT-X-SERVER-CONTROL:HOLD-BACK=3\n"
    return listing([1.0] * 6, first, end).replace("#EXTINF", tags + "#EXTINF", 1)


def damaged(text, draws):
    for _ in range(draws.randrange(4)):
        lines = text.split("\n")
        line, harm = draws.randrange(len(lines)), draws.randrange(6)
        if harm == 0:
            del lines[line]
        elif harm == 1:
            lines[line:line] = lines[line : line + 2] * draws.choice([1, 300])
        elif harm == 2:
            lines.insert(line, draws.choice(["#EXT-X-GAP", "#EXT-X-ENDLIST", *MASTER.split("\n"), *ODD]))
        elif harm == 3:
            lines = [*lines[:line], lines[line][: draws.randrange(20)]]
        elif harm == 4:
            lines[line] = re.sub(r"[\d.]+|(?<=\")\w+", draws.choice(ODD), lines[line], count=1)
        else:
            lines = text.replace("INF:1.0", f"INF:{draws.choice(ODD)}").split("\n")
        text = "\n".join(lines)
    return text


def played(script, paths, duration_s, rule="throughput", capacity_s=4, viewers=1, once=True, trial=False):
    """`script` gives a path's body, or bytes to send as they are before closing. Gives the tables."""

    async def answer(reader, writer):
        try:
            while True:
                body = script((await reader.readuntil(b"\r\n\r\n")).split()[1].decode())
                if isinstance(body, bytes):
                    writer.write(body)
                    return
                if body is not None:
                    writer.write(b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n" % len(body.encode()))
                    writer.write(body.encode())
        except (asyncio.IncompleteReadError, OSError):
            pass
        finally:
            writer.close()

    async def play():
        slips = []
        asyncio.get_running_loop().set_exception_handler(lambda _, context: slips.append(context))
        async with await asyncio.start_server(answer, "127.0.0.1", 0, backlog=1000) as server:
            streams = [
                Stream(f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}{each}") for each in paths
            ]
            for stream in streams * trial:
                assert (await TrialClient(asdict(Target([stream]))).prepare()).keys() & {"found", "refusal"}
            load = Load(Target(streams), [Group("all", 1, rule, capacity_s)], viewers, duration_s, 0, once, 1)
            seats = Seats(asdict(load), [viewers], {})
            await asyncio.wait_for(seats.play(), duration_s + 20)
        assert not slips
        return (await seats.outcome())["tables"]

    tables = uvloop.run(play())
    return {name: pd.read_csv(io.StringIO(",".join(COLUMNS[name]) + "\n" + tables[name])) for name in tables}


@settings(max_examples=300)
@given(st.integers(0, 2**32), st.sampled_from([MASTER, rich_listing(5, True), rich_listing(5, False)]))
def test_a_damaged_playlist_is_read_or_refused(seed, text):
    try:
        assert parse(damaged(text, Random(seed)).encode())
    except RequestError as error:
        assert error.detail


@pytest.mark.heavy
@pytest.mark.parametrize("rule", ["throughput", "mpc"])
def test_damaged_playlists_give_no_traceback_hang_or_storm(rule):
    """Each of 200 streams is damaged anew at every load, and half are live."""
    loads = Counter()

    def script(path):
        stream, loads[path] = re.match(r"/(\d*)", path)[1], loads[path] + 1
        if not path.endswith(".m3u8"):
            return "x"
        text = MASTER if "master" in path else rich_listing(loads[path], end=stream[-1:] in "01234")
        return damaged(text, Random(f"{rule} {path} {loads[path]}"))

    paths = [f"/{stream}/master.m3u8" for stream in range(200)]
    tables = played(script, paths, 3, rule, viewers=400, once=False, trial=True)
    requests, views = tables["requests"], tables["views"]
    assert len(views) >= 400 and (views["played_s"] > 0).sum() > 50
    assert (requests["error"] == "bad playlist").sum() > 50
    # Seven seconds of two tracks, with each variant's key and init segment, and the reloads.
    assert requests.groupby(requests["view"] % 400).size().max() <= 60


def test_a_switch_goes_by_time_where_variants_are_cut_and_numbered_apart():
    texts = {
        "/master.m3u8": re.sub(r".*MEDIA.*\n", "", MASTER),
        "/low.m3u8": listing([0.5] * 4, name="low"),
        "/high.m3u8": listing([0.25, 0.75, 0.5, 0.5], first=70, name="high"),
    }
    asked = []
    tables = played(lambda path: asked.append(path) or texts.get(path, "x" * 1000), ["/master.m3u8"], 5)
    assert [path for path in asked if path.endswith(".ts")] == [
        "/low0.ts",
        "/high71.ts",
        "/high72.ts",
        "/high73.ts",
    ]
    assert tables["segments"]["duration_s"].tolist() == [0.5] * 4
    assert tables["views"]["played_s"].tolist() == pytest.approx([2], abs=0.01)


def test_a_viewer_whose_segment_has_left_the_window_skips_and_that_is_no_stall():
    firsts = iter([0])

    def script(path):
        return listing([1.0] * 5, next(firsts, 20), end=False) if path == "/live.m3u8" else "x"

    tables = played(script, ["/live.m3u8"], 1.8, capacity_s=30)
    segments = tables["requests"].query("kind == 'segment'")["segment"]
    assert segments.tolist() == [2, 3, 4, 22, 23, 24]
    assert tables["views"].loc[0, ["skipped_s", "rebuffer_s"]].tolist() == [17, 0]


def test_nothing_plays_until_the_audio_is_in_too(monkeypatch):
    monkeypatch.setattr(sockets, "FIRST_BYTE_LIMIT_S", 0.2)

    def script(path):
        if path.endswith(".m3u8"):
            return MASTER if "master" in path else listing([1.0] * 4, name=path[1:-5])
        return None if path.startswith("/audio") else "x"

    tables = played(script, ["/master.m3u8"], 10)
    assert tables["views"].loc[0, ["failure", "played_s"]].tolist() == ["timed out", 0]
    assert (
        tables["requests"].query("track == 'audio' and kind == 'segment'")["error"].tolist()
        == ["timed out"] * 5
    )


def test_a_body_may_end_at_the_close_and_a_closed_idle_connection_is_no_error():
    def script(path):
        if path == "/index.m3u8":
            return b"HTTP/1.0 200 OK\n\n" + listing([0.2] * 4).encode()
        return b"HTTP/1.1 200 OK\r\nContent-Length: 300000\r\n\r\n" + bytes(300_000)

    requests = played(script, ["/index.m3u8"], 5)["requests"]
    assert requests["error"].isna().all() and requests["bytes"].tolist()[1:] == [300_000] * 4


def test_a_failed_request_is_tried_again_after_one_second_and_then_two():
    began = time.monotonic()
    requests = played(lambda path: b"HTTP/1.1 404 No\r\nContent-Length: 0\r\n\r\n", ["/a.m3u8"], 2.5)[
        "requests"
    ]
    assert requests["error"].tolist() == ["HTTP 404"] * 2
    assert requests["began_s"][1] >= 1 - 0.01 and time.monotonic() - began >= 2.4
