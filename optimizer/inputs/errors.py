"""The error for bad input, shared by all three packages."""

import difflib
import errno
from collections.abc import Iterable

_DISK_CURES = {
    errno.ENOSPC: "Free some space on that disk, or use a folder on another.",
    errno.EDQUOT: "Free some of your quota there, or use a folder on another disk.",
    errno.EROFS: "Use a folder that you can write to.",
    errno.EACCES: "Change its permissions, or use a folder of your own.",
}


class InputError(ValueError):
    """Something the user gave is wrong. The message says where, what, and how to fix it."""


class InputWarning(UserWarning):
    """Something the user gave is passed over, or is likely to be a slip. The work goes on."""


def explained(error: Exception) -> str:
    """The error's message. One from the file system starts with the file, and ends with any known cure."""
    if not isinstance(error, OSError) or error.errno is None or error.filename is None:
        return str(error)
    files = " to ".join(str(name) for name in (error.filename, error.filename2) if name is not None)
    return f"{files}: {error.strerror}. {_DISK_CURES.get(error.errno, '')}".rstrip()


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or lists them all."""
    choices = list(known)
    nearest = difflib.get_close_matches(word.lower(), choices, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {', '.join(choices)}."
