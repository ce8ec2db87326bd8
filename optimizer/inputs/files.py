"""Reading users' text files in whatever form they were saved, and writing ours whole or not at all."""

import codecs
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from optimizer.inputs.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def detect_encoding(head: bytes) -> str:
    """The encoding of a file that starts with these bytes."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    if head[0::2].count(0) > len(head) / 4:
        return "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def check_size(path: Path, limit_mb: float) -> None:
    """Refuse a path that is not a file, or is larger than the limit."""
    try:
        size_mb = path.stat().st_size / 1e6
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    if path.is_fifo() or path.is_char_device():
        raise InputError(f"{path} is a pipe or a device, which can't be read twice. Save it as a file first.")
    if not path.is_file():
        raise InputError(f"{path} is not a file. Check the path.")
    if size_mb > limit_mb:
        raise InputError(f"{path} is {size_mb:,.1f} MB, over the limit of {limit_mb:,g} MB for such a file.")


def read_text(path: Path, limit_mb: float) -> str:
    """The file's text, with every kind of line end as a newline."""
    check_size(path, limit_mb)
    try:
        raw = path.read_bytes()
        text = raw.decode(detect_encoding(raw))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: byte {error.start} is not text. Save the file as UTF-8.") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_json(path: Path, limit_mb: float) -> Any:
    try:
        return json.loads(read_text(path, limit_mb))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON ({error.msg}).") from None
    except RecursionError:
        raise InputError(f"{path}: not valid JSON (nested too deeply).") from None


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Have an OSError in the block name this file or folder. One from a full disk names none by itself."""
    try:
        yield
    except OSError as error:
        if error.errno is not None and error.filename is None:
            error.filename = str(path)
        raise


def write_text(path: Path, text: str) -> None:
    """Replace the file in one step, so that a crash leaves the old text or the new."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        draft.write_text(text, encoding="utf-8")
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None  # the draft's name means nothing
    finally:
        with suppress(OSError):  # on a read-only disk, this fails even where there is no draft
            draft.unlink()


def write_json(path: Path, value: Any) -> None:
    write_text(path, json.dumps(value, indent=2, allow_nan=False) + "\n")
