"""The task `testbed_bundles`: copy the folders that the host lacks, all in one archive.

Each listing is a JSON file with the `folder` on the host, its `digest`, and its `files` on the controller.
There may be thousands of files and gigabytes. `copy` runs two modules for each file, and `unarchive` would
need the whole archive on the controller's disk and send it on every run.
"""

import io
import json
import os
import tarfile
from pathlib import Path

from ansible.plugins.loader import action_loader

ARCHIVE = "upload.tar"
PIECE_BYTES = 64 << 20


class ActionModule(action_loader.get("testbed_agent", class_only=True)):
    def work(self, listings):
        bundles = [json.loads(Path(path).read_bytes()) for path in listings]
        lacking = self.call("lacking", digests=_digests(bundles))
        bundles = [bundle for bundle in bundles if bundle["folder"] in lacking]
        if bundles and not self._task.check_mode:
            with io.BufferedWriter(_Upload(self.execute), PIECE_BYTES) as archive:
                _write_archive(archive, bundles)
            self.call("unpack", archive=ARCHIVE, digests=_digests(bundles))
        summary = "\n".join(f"copy {bundle['folder']}/: {len(bundle['files'])} files" for bundle in bundles)
        return {"changed": bool(bundles), "copied": lacking, "summary": summary}


class _Upload(io.RawIOBase):
    """Sends the archive as it is made, so that it takes no disk here and the host needs no sftp."""

    def __init__(self, execute):
        self._execute = execute
        self._redirection = ">"

    def writable(self):
        return True

    def write(self, piece):
        self._execute(["sh", "-c", f"cat {self._redirection} {ARCHIVE}"], bytes(piece))
        self._redirection = ">>"
        return len(piece)


def _digests(bundles):
    return {bundle["folder"]: bundle["digest"] for bundle in bundles}


def _write_archive(file, bundles):
    with tarfile.open(fileobj=file, mode="w|", bufsize=1 << 20, copybufsize=1 << 20) as tar:
        for bundle in bundles:
            for name, source in bundle["files"].items():
                status = os.stat(source)
                entry = tarfile.TarInfo(f"{bundle['folder']}/{name}")
                entry.size, entry.mtime = status.st_size, int(status.st_mtime)
                entry.mode = 0o755 if status.st_mode & 0o100 else 0o644
                with open(source, "rb") as content:
                    tar.addfile(entry, content)
