"""The demo's video: a moving test card with a clock, and a beep each second."""

from pathlib import Path

from testbed.content.cache import CacheEntry, key_of
from testbed.content.video import ffmpeg
from testbed.errors import Failure
from testbed.progress import step

_ARGUMENTS = [
    *("-f", "lavfi", "-i", "testsrc2=size=480x270:rate=24:duration=24"),
    *("-f", "lavfi", "-i", "sine=frequency=220:beep_factor=4:sample_rate=48000:duration=24"),
    *("-c:v", "libx264", "-preset", "ultrafast", "-crf", "26", "-pix_fmt", "yuv420p"),
    *("-c:a", "aac", "-aac_coder", "fast", "clip.mp4"),
]


def demo_clip() -> Path:
    return CacheEntry("clips", key_of(_ARGUMENTS)).ensure(_make) / "clip.mp4"


def _make(folder: Path) -> None:
    with step("Making the demo's clip"):
        if not (outcome := ffmpeg.run("ffmpeg", _ARGUMENTS, folder)).succeeded:
            raise Failure(f"ffmpeg could not make the demo's clip: {outcome.complaint}.")
