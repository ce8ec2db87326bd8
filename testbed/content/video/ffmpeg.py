"""Running ffmpeg and ffprobe, on local files only."""

import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from testbed.errors import Failure

INSTALL = "sudo apt-get install ffmpeg"


@dataclass(frozen=True)
class Finished:
    succeeded: bool
    output: str
    complaint: str  # empty if there was none


def local_input(path: Path) -> list[str]:
    """Arguments under which neither the file's name nor its contents can make ffmpeg use the network."""
    return ["-protocol_whitelist", "file", "-i", f"file:{path.absolute()}"]


def run(
    program: str,
    arguments: list[str],
    folder: Path | None = None,
    on_line: Callable[[str], None] = lambda line: None,
) -> Finished:
    if shutil.which(program) is None:
        raise Failure(f"{program} is not installed, and real video needs it. Install it with `{INSTALL}`.")
    lines = []
    with tempfile.TemporaryFile() as errors:
        argv = [program, "-v", "error", *arguments]
        with subprocess.Popen(
            argv, cwd=folder, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=errors
        ) as process:
            try:
                for raw in process.stdout or ():
                    lines.append(raw.decode(errors="replace"))
                    on_line(lines[-1])
            except BaseException:
                process.kill()
                raise
        errors.seek(0)
        said = errors.readline(500).decode(errors="replace").strip()
    complaint = re.sub(r"^\[.*? @ \w+\] |^file:.*: ", "", said).rstrip(".")
    return Finished(process.returncode == 0, "".join(lines), complaint)
