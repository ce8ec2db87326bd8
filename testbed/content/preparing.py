"""Everything that a deployment serves, made in the cache."""

import json
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from optimizer.inputs.errors import InputError
from optimizer.inputs.files import write_text
from optimizer.model.system import System
from testbed.content import filler
from testbed.content.cache import Entry, key_of, require_space
from testbed.content.package import Package
from testbed.content.sources import Sources
from testbed.content.system import build_system
from testbed.hosts.codec import Codec
from testbed.progress import step
from testbed.scenario import Scenario, limits

MANIFEST_FORMAT = 1


@dataclass(frozen=True, eq=False)
class Content:
    digest: str  # changes when anything that is deployed would
    size_scale: float
    manifest_path: Path
    _packages: list[Package]  # by video
    _placement: list[list[int]]

    def packs(self, server: int | None) -> dict[str, Path]:
        """A server's packs, or all of them, by their URL path below /chunks/."""
        files: dict[str, Path] = {}
        for package, holders in zip(self._packages, self._placement, strict=True):
            for chunk, holder in enumerate(holders):
                if server in (None, holder):
                    files.update(package.packs(chunk))
        return files

    @property
    def static_files(self) -> dict[str, Path]:
        """What the edge serves by itself, by URL path below /static/."""
        return {url: path for package in set(self._packages) for url, path in package.static_files.items()}

    def segment(self, video: int, quality: int, index: int) -> bytes:
        """A segment as it was before coding."""
        return self._packages[video].footage.tracks[quality].segments[index].body.read()


def prepare(scenario: Scenario) -> Content:
    system = build_system(scenario)
    scale = filler.size_scale(scenario, system)
    _check_amount(scenario, system, scale)
    packages = _packages(scenario, system, scale)
    _write_missing(scenario, packages)
    videos = [
        package.manifest(video.name, servers)
        for package, video, servers in zip(packages, scenario.each_video, scenario.placement, strict=True)
    ]
    head = {"format": MANIFEST_FORMAT, "n": system.n, "k": system.k, "size_scale": scale}
    text = json.dumps({**head, "videos": videos}, separators=(",", ":"))
    digest = key_of(text)
    folder = Entry("manifests", digest).ensure(lambda draft: write_text(draft / "manifest.json", text))
    return Content(digest, scale, folder / "manifest.json", packages, scenario.placement)


def _check_amount(scenario: Scenario, system: System, scale: float) -> None:
    if (segments := int(system.lengths.sum()) * system.qualities) > limits.DEPLOYED_SEGMENTS:
        raise InputError(
            f"{scenario.path}: the catalog has {segments:,} segments over all videos and qualities, "
            f"and at most {limits.DEPLOYED_SEGMENTS:,} can be deployed. Use fewer or shorter videos; "
            "`plan` and `simulate` take it as it is."
        )
    # Copies of a real video share their packs.
    distinct = {video.source or number: number for number, video in enumerate(scenario.each_video)}
    mbit = sum(float(system.media_of(number).chunk_mbit.sum()) for number in distinct.values())
    if (gigabytes := mbit * system.n * scale / 8000) > limits.CONTENT_GB:
        raise InputError(
            f"{scenario.path}: the chunks come to {gigabytes:,.0f} GB at catalog.size_scale = {scale:.3g}, "
            f"and at most {limits.CONTENT_GB} GB can be deployed. "
            "Use fewer or shorter videos, or a lower size_scale."
        )


def _packages(scenario: Scenario, system: System, scale: float) -> list[Package]:
    codec, sources = Codec(system.n, system.k), Sources(scenario)
    paths = {video.source for video in scenario.catalog.videos if video.source}
    real = {path: Package(sources.footage(path), codec) for path in paths}
    return [
        real[video.source]
        if video.source
        else Package(filler.filler_footage(scenario, number, system.media_of(number), scale), codec)
        for number, video in enumerate(scenario.each_video)
    ]


def _write_missing(scenario: Scenario, packages: list[Package]) -> None:
    missing = [package for package in dict.fromkeys(packages) if not package.entry.is_whole()]
    if not missing:
        return
    total, done = sum(package.size for package in missing), 0
    require_space(total, f"{scenario.path}: coding the videos")
    with step(f"Coding {total / 1e6:,.1f} MB of chunks") as update:

        def written(size: int) -> None:
            nonlocal done
            done += size
            update(f"{done / total:.0%}")

        for package in missing:
            package.entry.ensure(partial(package.write, written=written))
