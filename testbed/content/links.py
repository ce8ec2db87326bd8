"""The way in for link traces. It tells the user what was found in them, and all that is doubtful."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import fmean

from optimizer.inputs.errors import InputError
from optimizer.viewers.trace import Trace, mean_mbps, steady_trace, with_latency
from optimizer.viewers.trace_columns import Naming
from optimizer.viewers.trace_files import TraceFile, read_trace
from testbed.progress import say, warn_once

MOST_IN_A_FOLDER = 10_000
HELD_LIMIT_MB = 200  # of traces that are in memory at once
_MOST_LATENCY_MS = 60_000
_FAR = 100  # a unit's mistake is a factor of 1,000, and real links are within ten times a stream's bitrates
_UNSEEN = re.compile(r"\.|readme|licen[cs]e|copying|thumbs\.db$|desktop\.ini$|__macosx$", re.IGNORECASE)
_NOT_A_TRACE = re.compile(r"(?:c?makefile.*|.*\.(?:md|rst|html|pdf|png|svg|py|ipynb|sh))$", re.IGNORECASE)


class Links:
    """A steady rate, a trace file, or all the traces in a folder and below it, in order of name."""

    def __init__(
        self,
        source: float | Path,
        naming: Naming,
        latency_ms: float | None = None,
        bitrates_mbps: Sequence[float] = (),
    ) -> None:
        """Traces that make no sense for a stream of these bitrates are questioned."""
        self._source, self._naming, self._latency_ms = source, naming, latency_ms
        self._bitrates_mbps = bitrates_mbps
        self.warnings: list[str] = []  # all that the user was warned of
        self.is_folder = isinstance(source, Path) and source.is_dir()
        self._files = (
            [] if not isinstance(source, Path) else self._listed(source) if self.is_folder else [source]
        )
        if naming.text and not self._files:
            raise InputError(f"{naming.key} is for a trace file, and the link is a steady rate. Drop it.")

    @classmethod
    def from_flags(
        cls, link: str, columns: str | None, latency_ms: float | None, bitrates_mbps: Sequence[float] = ()
    ) -> "Links":
        """From `--link`, `--link-columns` and `--latency-ms`."""
        if latency_ms is not None and not 0 <= latency_ms <= _MOST_LATENCY_MS:
            raise InputError(f"--latency-ms is {latency_ms:g}. Give a number from 0 to {_MOST_LATENCY_MS:,}.")
        source = Path(link) if link and Path(link).exists() else _rate_mbps(link)
        return cls(source, Naming(columns), latency_ms, bitrates_mbps)

    def __len__(self) -> int:
        return len(self._files) or 1

    def __iter__(self) -> Iterator[tuple[str, Trace]]:
        """Each link with its name, read as it is needed."""
        if isinstance(self._source, Path):
            top = self._source if self.is_folder else self._source.parent
            links = ((str(each.path.relative_to(top)), each.trace) for each in self._read())
        else:
            links = (each for each in [(f"{self._source:g} Mbit/s", steady_trace(self._source))])
        for name, trace in links:
            yield name, trace if self._latency_ms is None else with_latency(trace, self._latency_ms / 1000)

    def all(self) -> dict[str, Trace]:
        """Every link by name, held at once."""
        if (size_mb := sum(each.stat().st_size for each in self._files) / 1e6) > HELD_LIMIT_MB:
            raise InputError(
                f"{self._source} holds {size_mb:,.0f} MB of traces, and the limit for a crowd is "
                f"{HELD_LIMIT_MB} MB. Use a sample of them."
            )
        return dict(iter(self))

    def _listed(self, folder: Path) -> list[Path]:
        seen = (
            each for each in folder.rglob("*") if not any(map(_UNSEEN.match, each.relative_to(folder).parts))
        )
        files = {each for each in seen if each.is_file()}
        uplinks = {each for each in files if each.suffix == ".up" and each.with_suffix(".down") in files}
        others = {each for each in files if _NOT_A_TRACE.match(each.name)}
        for left, what in (
            (uplinks, "uplinks, beside their .down files"),
            (others, "no traces, by their names"),
        ):
            if left:
                names = ", ".join(each.name for each in sorted(left)[:3]) + ", ..." * (len(left) > 3)
                self._warn(f"{len(left):,} files in {folder} are passed over as {what}: {names}.")
        files -= uplinks | others
        if not files:
            raise InputError(
                f"{folder} is a folder with no trace in it. Put some there, or name a file or a rate."
            )
        if len(files) > MOST_IN_A_FOLDER:
            raise InputError(
                f"{folder} holds {len(files):,} files, and the limit is {MOST_IN_A_FOLDER:,}. "
                "Use a sample of them."
            )
        return sorted(files)

    def _read(self) -> Iterator[TraceFile]:
        formats, lengths_s, rates_mbps = set(), [], []
        alike: dict[str, list[str]] = {}  # warnings that differ only in their file and their figures
        for path in self._files:
            found = read_trace(path, self._naming)
            formats.add(found.format)
            lengths_s.append(found.trace.starts_s[-1])
            rates_mbps.append(mean_mbps(found.trace))
            for warning in found.warnings + self._senseless(found):
                alike.setdefault(re.sub(r"\d[\d.,e+]*", "", warning.replace(str(path), "")), []).append(
                    warning
                )
            yield found
        if len(self._files) == 1:
            say(f"Link {found.describe()}")
        else:
            say(
                f"Links {Path(str(self._source)).name}: {len(self):,} traces ({'; '.join(sorted(formats))}), "
                f"{fmean(lengths_s):,.0f} s long and {fmean(rates_mbps):.4g} Mbit/s on average"
            )
        for first, *more in alike.values():
            self._warn(first + (f" The same goes for {len(more):,} more of the traces." if more else ""))

    def _senseless(self, found: TraceFile) -> list[str]:
        rate_mbps, ladder = mean_mbps(found.trace), self._bitrates_mbps
        if not ladder or min(ladder) * 10 / _FAR <= rate_mbps <= max(ladder) * _FAR:
            return []
        gap = f"over {_FAR} times the highest" if rate_mbps > max(ladder) else "under a tenth of the lowest"
        return [
            f"{found.path} gives {rate_mbps:,.4g} Mbit/s on average, {gap} bitrate of the video. If it is in "
            f"other units, name them, as in {self._naming.example('time_s,rate_kbps')}."
        ]

    def _warn(self, warning: str) -> None:
        self.warnings.append(warning)
        warn_once(warning)


def _rate_mbps(text: str) -> float:
    try:
        if 0.001 <= (rate_mbps := float(text)) <= 1e6:
            return rate_mbps
    except ValueError:
        pass
    raise InputError(
        f"--link is {text!r}. Name a trace file or a folder of them, or give Mbit/s from 0.001 to 1000000, "
        "such as 4.5."
    )
