"""The task `testbed_bundles`: copy the folders that the host lacks, all in one archive.

Each listing is a JSON file with the `folder` on the host, its `digest`, and its `files` on the controller.
"""

import json
import os
import tarfile
import tempfile
from pathlib import Path

from ansible.plugins.loader import action_loader

ARCHIVE = "upload.tar"


class ActionModule(action_loader.get("testbed_agent", class_only=True)):
    def work(self, listings):
        bundles = [json.loads(Path(path).read_bytes()) for path in listings]
        lacking = self.call("lacking", digests=_digests(bundles))
        bundles = [bundle for bundle in bundles if bundle["folder"] in lacking]
        if bundles:
            # Beside the listings, since /tmp is often too small for video.
            with tempfile.NamedTemporaryFile(dir=os.path.dirname(listings[0]), suffix=".tar") as archive:
                _write_archive(archive, bundles)
                self._connection.put_file(archive.name, f"{self.folder}/{ARCHIVE}")
            self.call("unpack", archive=ARCHIVE, digests=_digests(bundles))
        return {"changed": bool(bundles), "copied": lacking}


def _digests(bundles):
    return {bundle["folder"]: bundle["digest"] for bundle in bundles}


def _write_archive(file, bundles):
    with tarfile.open(fileobj=file, mode="w", copybufsize=1 << 20) as tar:
        for bundle in bundles:
            for name, source in bundle["files"].items():
                status = os.stat(source)
                entry = tarfile.TarInfo(f"{bundle['folder']}/{name}")
                entry.size, entry.mtime = status.st_size, int(status.st_mtime)
                entry.mode = 0o755 if status.st_mode & 0o100 else 0o644
                with open(source, "rb") as content:
                    tar.addfile(entry, content)
    file.flush()
