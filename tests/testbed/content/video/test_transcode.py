import select
import shutil
import socket

import pytest

from optimizer.inputs.errors import InputError
from testbed.content import prepare
from testbed.content.system import build_system
from testbed.errors import Failure
from tests.testbed.content.samples import decoded, ffmpeg, make_clip, manifest, played, probe, scenario

pytestmark = pytest.mark.heavy


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    return make_clip(tmp_path_factory.mktemp("clip") / "clip.mp4", options=["-movflags", "faststart"])


def test_a_video_becomes_the_ladder_and_plays_from_its_chunks(tmp_path, cache, clip):
    loaded = scenario(tmp_path, f"source = '{clip}'\ncount = 2")
    content = prepare(loaded)
    video, media = manifest(content)["videos"][0], build_system(loaded).media_of(0)
    assert content.size_scale == 1
    assert len(content.packs(None)) == 6  # the copies share them
    assert video["durations_s"] == media.durations_s.tolist() == pytest.approx([2, 2, 1], abs=0.001)
    for quality, mbps in enumerate([0.3, 0.6]):
        segments = decoded(content, 0, quality)
        assert segments == [path.read_bytes() for path in sorted(cache.glob(f"transcoded/*/{quality}-*.ts"))]
        assert sum(map(len, segments)) * 8 / 5e6 == pytest.approx(mbps, rel=0.15)
        assert media.chunk_mbit[quality] * 125_000 == pytest.approx(
            video["renditions"][quality]["chunk_bytes"]
        )
    streams = played(content, 1, tmp_path / "served")
    assert (streams["video"]["codec_name"], streams["audio"]["codec_name"]) == ("h264", "aac")
    assert streams["video"]["nb_read_frames"] == "75"
    (tmp_path / "alone.ts").write_bytes(content.segment(0, 0, 1))
    assert probe(tmp_path / "alone.ts")["video"]["nb_read_frames"] == "30"


@pytest.mark.parametrize(
    ("name", "options", "durations_s"),
    [
        ("odd.mkv", {"size": "161x91", "audio": False, "options": ["-c:v", "ffv1"]}, [2, 2, 1]),
        ("ntsc.mp4", {"rate": "30000/1001", "seconds": 4.2}, [2.002, 2.002, 0.2]),
        ("slides.mp4", {"rate": "1/3", "seconds": 6, "audio": False}, [2, 2, 2]),
        ("late start.ts", {"options": ["-output_ts_offset", "100"]}, [2, 2, 1]),
        ("blink.mp4", {"seconds": 0.2}, [0.2]),
    ],
)
def test_awkward_videos_are_cut_on_time(tmp_path, name, options, durations_s):
    make_clip(tmp_path / name, **options)
    content = prepare(scenario(tmp_path, f"source = '{name}'"))
    assert manifest(content)["videos"][0]["durations_s"] == pytest.approx(durations_s, abs=0.08)
    streams = played(content, 0, tmp_path / "served")
    assert streams["video"]["pix_fmt"] == "yuv420p"
    assert ("audio" in streams) == options.get("audio", True)


def test_sound_that_outlasts_the_picture_does_not_swell_the_last_segment(tmp_path):
    longer = ["-f", "lavfi", "-i", "sine=duration=20", "-c:a", "pcm_s16le"]
    make_clip(tmp_path / "clip.mkv", seconds=4, audio=False, options=longer)
    first, last = build_system(scenario(tmp_path, "source = 'clip.mkv'", [0.3])).media_of(0).chunk_mbit[0]
    assert last == pytest.approx(first, rel=0.3)


def test_the_cache_goes_by_content_and_names_stay_text(tmp_path, clip, monkeypatch):
    name = "-i concat:a|b %d {{ 1+1 }}; rm é.mp4"
    shutil.copy(clip, tmp_path / name)
    first = prepare(scenario(tmp_path, f"source = '{name}'"))
    monkeypatch.setenv("PATH", "")
    assert prepare(scenario(tmp_path, f"source = '{clip}'")).packs(None) == first.packs(None)
    with pytest.raises(Failure, match=r"ffprobe is not installed.*apt-get install ffmpeg"):
        prepare(scenario(tmp_path, f"source = '{clip}'", ladder=[0.4]))


@pytest.mark.parametrize(
    ("name", "make", "cause"),
    [
        ("empty.mp4", lambda path, clip: path.touch(), "moov atom not found"),
        ("notes.txt", lambda path, clip: path.write_text("no video\n" * 500), "no video stream"),
        ("sound.m4a", lambda path, clip: ffmpeg("-i", clip, "-vn", "-c", "copy", path), "no video stream"),
        ("still.png", lambda path, clip: ffmpeg("-i", clip, "-frames:v", 1, path), "no video stream"),
        ("cut.mp4", lambda path, clip: path.write_bytes(clip.read_bytes()[:30_000]), "of its 5.0 s"),
    ],
)
def test_an_undecodable_video_is_named_with_the_cause(tmp_path, cache, clip, name, make, cause):
    make(tmp_path / name, clip)
    with pytest.raises(InputError, match=f"{name}: ffmpeg cannot decode it.*{cause}"):
        prepare(scenario(tmp_path, f"source = '{name}'"))
    assert not any(path.is_dir() for path in cache.glob("transcoded/*"))


def test_a_file_cannot_send_ffmpeg_to_the_network(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/a.mp4"
        (tmp_path / "list.mp4").write_text(f"ffconcat version 1.0\nfile '{url}'\n")
        with pytest.raises(InputError, match="cannot decode"):
            prepare(scenario(tmp_path, "source = 'list.mp4'"))
        assert select.select([server], [], [], 0)[0] == []
