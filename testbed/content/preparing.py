"""Everything that a deployment serves, made in the cache."""

import json
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from optimizer.inputs.errors import InputError
from optimizer.inputs.files import write_text
from optimizer.model.system import System
from testbed.content import filler
from testbed.content.cache import CacheEntry, key_of, require_space
from testbed.content.footage import Span
from testbed.content.package import Package
from testbed.content.pruning import not_pruned, note_use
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


def check_content(scenario: Scenario) -> str:
    """Refuse what `prepare` would, without transcoding or coding. Gives a line on what is still to make."""
    if scenario.has_only_clients:
        return "none"
    sources = Sources(scenario, transcodes=False)
    system, _, packages = _checked(scenario, sources)
    to_make = float(sum(package.size for package in _missing(packages)))
    for media in sources.foreseen.values():  # the transcode is k chunks' worth, and then come all n
        to_make += float(media.chunk_mbit.sum()) * filler.BYTES_PER_MBIT * (system.k + system.n)
    require_space(to_make, f"{scenario.path}: coding the videos")
    about = "about " if sources.foreseen else ""
    return f"{about}{to_make / 1e6:,.1f} MB to make in the cache" if to_make else "all in the cache"


def prepare(scenario: Scenario) -> Content:
    """The scenario's content, made if the cache lacks it."""
    if scenario.has_only_clients:
        return Content("", 1.0, Path(), [], [])
    with not_pruned():
        content = _prepare(scenario)
        packages = set(content._packages)
        bodies = (package.footage.tracks[0].segments[0].body for package in packages)
        transcodes = [body.path.parent for body in bodies if isinstance(body, Span)]
        packs = [package.entry.folder for package in packages]
        note_use(scenario.path, content.digest, [content.manifest_path.parent, *packs, *transcodes])
    return content


def _checked(scenario: Scenario, sources: Sources) -> tuple[System, float, list[Package]]:
    system = build_system(scenario, sources)
    scale = filler.size_scale(scenario, system)
    _check_amount(scenario, system, scale)
    return system, scale, _packages(scenario, sources, system, scale)


def _prepare(scenario: Scenario) -> Content:
    system, scale, packages = _checked(scenario, Sources(scenario))
    _write_missing(scenario, _missing(packages))
    placement = system.placement[:, 0].tolist()
    videos = [
        package.manifest(video.name, servers)
        for package, video, servers in zip(packages, scenario.each_video, placement, strict=True)
    ]
    head = {"format": MANIFEST_FORMAT, "n": system.n, "k": system.k, "size_scale": scale}
    text = json.dumps({**head, "videos": videos}, separators=(",", ":"))
    digest = key_of(text)
    folder = CacheEntry("manifests", digest).ensure(lambda draft: write_text(draft / "manifest.json", text))
    return Content(digest, scale, folder / "manifest.json", packages, placement)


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


def _packages(scenario: Scenario, sources: Sources, system: System, scale: float) -> list[Package]:
    """One for each video, but for files that are only foreseen."""
    codec = Codec(system.n, system.k)
    paths = {video.source for video in scenario.catalog.videos if video.source} - sources.foreseen.keys()
    real = {path: Package(sources.footage(path), codec) for path in paths}
    return [
        real[video.source]
        if video.source
        else Package(filler.filler_footage(scenario, number, system.media_of(number), scale), codec)
        for number, video in enumerate(scenario.each_video)
        if video.source not in sources.foreseen
    ]


def _missing(packages: list[Package]) -> list[Package]:
    return [package for package in dict.fromkeys(packages) if not package.entry.is_whole()]


def _write_missing(scenario: Scenario, missing: list[Package]) -> None:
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
