"""Points with BlazeMeter's real plugin, and the audio that it is spared."""

import json
import shutil
from pathlib import Path
from urllib.request import urlopen

import pytest

from testbed.deployment.shipping import jmeter
from testbed.deployment.shipping.jmeter.plugin import plugin_jars
from testbed.hosts.client.samplers import plugin_version
from tests.browser import chromium
from tests.support import cli
from tests.testbed.content.samples import ffmpeg
from tests.testbed.experiment.scenarios import assert_matches_replay, run_points
from tests.testbed.hls_plugin import PLUGIN, needs_plugin
from tests.testbed.machines import deployed

pytestmark = [pytest.mark.slow, pytest.mark.alone]
SCENARIO = """
format = 1
code = { n = 3, k = 2 }
playback = { segment_s = 2, startup_s = 0.2 }
servers = [{ count = 3, rate_mbps = 1, streams = 1 }]
catalog = { bitrates_mbps = [0.5], videos = [{ source = "master.m3u8", rate_per_s = 0.15 }] }
[clients]
"""
FLAGS = "--policy uniform --warmup 0 --speedup 8"


def write_tree(folder, streams):
    """20 s of video with 15 s of sound."""
    inputs = "-f lavfi -i testsrc2=size=320x180:rate=15:duration=20 -f lavfi -i sine=duration=15"
    coding = "-map 0 -map 1 -c:v libx264 -preset ultrafast -g 30 -b:v 450k -c:a aac -b:a 32k"
    hls = "-hls_time 2 -hls_playlist_type vod -master_pl_name master.m3u8"
    ffmpeg(*f"{inputs} {coding} {hls}".split(), "-var_stream_map", streams, "v%v.m3u8", cwd=folder)


@needs_plugin
@pytest.mark.parametrize("streams", ["v:0,a:0", "v:0,agroup:a a:0,agroup:a"], ids=["muxed", "separate audio"])
def test_the_plugins_point_matches_the_replay(tmp_path, streams):
    write_tree(tmp_path, streams)
    clients = f'sampler = "hls-plugin"\nhls_plugin = {json.dumps(str(PLUGIN))}'
    with deployed(tmp_path, SCENARIO + clients) as deployment:
        (point,) = run_points(deployment.scenario.path, tmp_path, FLAGS, "--views", 30)
    assert_matches_replay(point, 0.05, 0.1)
    assert point["replay_s"] > 0.5, "too little stall to tell"
    assert "HLS - media segment" in Path(point["dir"], "client-0.jtl").read_text()
    assert (point["sampler"], point["sampler_version"]) == ("hls-plugin", plugin_version(PLUGIN))


@needs_plugin
def test_a_jmeter_that_holds_the_plugin_uses_it_and_says_so(tmp_path):
    home = shutil.copytree(jmeter.locate(), tmp_path / "own")
    for jar, folder in zip(plugin_jars(PLUGIN), ("lib/ext", "lib"), strict=False):
        shutil.copy(jar, home / folder)
    write_tree(tmp_path, "v:0,a:0")
    with deployed(tmp_path, SCENARIO + 'jmeter = "own"'):
        done = cli("run", *FLAGS.split(), "--views", 3, "--json", cwd=tmp_path)
    assert "because your JMeter has it" in " ".join(done.stderr.split())
    assert json.loads(done.stdout)[0]["sampler"] == "hls-plugin"


def test_players_get_the_separate_audio_that_the_plugin_skips(tmp_path):
    write_tree(tmp_path, "v:0,agroup:a a:0,agroup:a")
    with deployed(tmp_path, SCENARIO.replace("rate_mbps = 1,", "rate_mbps = 50,")) as deployment:
        master = f"{deployment.edge_url(0)}/videos/0/master.m3u8?seed=1"
        for url, default in ((master, b"DEFAULT=YES"), (f"{master}&audio=optional", b"DEFAULT=NO")):
            with urlopen(url) as answer:
                assert default in answer.read()
            ffmpeg("-i", url, "-map", "0:a", "-t", 2, "-y", tmp_path / "sound.wav")
            assert (tmp_path / "sound.wav").stat().st_size > 100_000
        with chromium() as tab:
            tab.page.goto(deployment.edge_url(0))
            tab.page.click("#watch")
            tab.page.wait_for_function("document.querySelector('video').webkitAudioDecodedByteCount > 0")
