"""Scenarios, clips and HLS trees for tests of content."""

import json
import subprocess

from testbed.hosts.codec import Codec
from testbed.scenario import load_scenario


def scenario(folder, video="duration_s = 6", ladder=(0.3, 0.6), catalog="", segment_s=2, seed=1):
    """Four servers and a (3,2) code, with this in its one entry of videos."""
    path = folder / "testbed.toml"
    path.write_text(
        f"seed = {seed}\n[code]\nn = 3\nk = 2\n[playback]\nsegment_s = {segment_s}\nstartup_s = 2\n"
        f"[catalog]\nbitrates_mbps = {list(ladder)}\n{catalog}\n"
        f"[[catalog.videos]]\nrate_per_s = 0.1\n{video}\n"
        "[[servers]]\ncount = 4\nrate_mbps = 10\nstreams = 2\n"
    )
    return load_scenario(path)


def ffmpeg(*arguments, cwd=None):
    argv = ["ffmpeg", "-nostdin", "-v", "error", *map(str, arguments)]
    return subprocess.run(argv, cwd=cwd, check=True, capture_output=True, text=True)


def make_clip(path, seconds=5, size="160x90", rate=15, audio=True, options=()):
    sound = ["-f", "lavfi", "-i", f"sine=duration={seconds}"] if audio else []
    ffmpeg("-f", "lavfi", "-i", f"testsrc=size={size}:rate={rate}:duration={seconds}", *sound, *options, path)
    return path


def manifest(content):
    return json.loads(content.manifest_path.read_text())


def decoded(content, video, quality):
    """Each segment, rebuilt as an edge would from the last k servers' packs, so with parity."""
    listed = manifest(content)
    codec, rendition = Codec(listed["n"], listed["k"]), listed["videos"][video]["renditions"][quality]
    holders = list(zip(rendition["servers"], rendition["packs"], strict=True))[-codec.k :]
    packs = [content.packs(server)[name].read_bytes() for server, name in holders]
    segments, start = [], 0
    for size in rendition["chunk_bytes"]:
        segments.append(codec.decode([pack[start : start + size] for pack in packs]))
        start += size
    assert all(len(pack) == start for pack in packs)
    return segments


def played(content, quality, folder):
    """What ffprobe finds on decoding video 0 from the files that an edge would serve: streams by type."""
    rendition = manifest(content)["videos"][0]["renditions"][quality]
    folder.mkdir()
    for url, path in content.static_files.items():
        body = path.read_bytes()
        target = folder / "static" / url
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(body.replace(b"/static/", b"../") if path.suffix == ".m3u8" else body)
    for index, segment in enumerate(decoded(content, 0, quality)):
        (folder / f"{index}.{rendition['extension']}").write_bytes(segment)
    (folder / "media.m3u8").write_text(rendition["playlist"].replace("/static/", "static/"))
    (folder / "master.m3u8").write_text(
        rendition["master_head"].replace("/static/", "static/") + "media.m3u8\n"
    )
    return probe(folder / "master.m3u8")


def probe(path):
    argv = ["ffprobe", "-v", "error", "-count_frames", "-show_streams", "-of", "json", path]
    done = subprocess.run(argv, check=True, capture_output=True, text=True)
    assert not done.stderr
    return {stream["codec_type"]: stream for stream in json.loads(done.stdout)["streams"]}
