"""The commented scenarios that `testbed init` writes."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

from optimizer.inputs.errors import InputError, suggestion
from optimizer.inputs.files import write_text, writing

PRESETS = ("demo", "paper-testbed", "paper-numerical")
_CLIP = "demo-clip.mp4"


def preset_path(name: str) -> Path:
    if name not in PRESETS:
        raise InputError(f"there is no preset {name!r}. {suggestion(name, PRESETS)}")
    return Path(__file__).with_name(f"{name}.toml")


def write_preset(name: str, path: Path, force: bool = False) -> list[Path]:
    """Write the scenario, and beside it the clip that it plays unless that is there. Gives the new files."""
    text = preset_path(name).read_text(encoding="utf-8")
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name the file to write, such as {path / 'testbed.toml'}.")
    if os.path.lexists(path) and not force:
        raise InputError(f"{path} is there already. Name another file with -s, or replace it with --force.")
    path.parent.mkdir(parents=True, exist_ok=True)
    written = [path]
    clip = path.with_name(_CLIP)
    if name == "demo" and (force or not clip.exists()):
        from testbed.content.video.clip import demo_clip

        draft = clip.with_name(f".{_CLIP}.part")
        made = demo_clip()
        try:
            with writing(clip):
                written.append(shutil.copyfile(made, draft).replace(clip))
        finally:
            with suppress(OSError):
                draft.unlink()
    write_text(path, text)
    return written
