"""`load-test`, and the flags that `capacity` shares with it."""

import ctypes
import shlex
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from testbed.cli.common import JsonOption, flag
from testbed.progress import say

if TYPE_CHECKING:
    from testbed.experiment.load_test.request import LoadRequest


_Texts = list[str] | None
Duration = Annotated[str | None, flag("T", "Of a point: 90, 90s or 2m.  [default: 60s]", "--duration")]
Ramp = Annotated[str | None, flag("T", "Viewers join over this first part.  [default: a quarter]", "--ramp")]
Rule = Annotated[
    _Texts, flag("R[,S…]", "fixed, throughput, buffer, bola, mpc or module:Class.  [default: throughput]")
]
Quality = Annotated[int | None, flag("Q", "For the rule fixed; 0 is the lowest.")]
BufferS = Annotated[float | None, flag("B", "The most video that a player holds.  [default: 30]")]
Link = Annotated[str | None, flag("TRACE|FOLDER|MBPS", "Each viewer's own link.  [default: no limit]")]
LinkColumns = Annotated[str | None, flag("NAMES", "A trace's columns and units, such as time_ms,rate_kbps.")]
LatencyMs = Annotated[float | None, flag("L", "Added to each request, in place of the trace's.")]
Headers = Annotated[
    _Texts, flag("'Name: value'|@FILE", "For the URL's host. May be repeated.", "--header", "-H")
]
CaFile = Annotated[Path | None, flag("PEM", "Trust these certificates, in place of the system's.")]
Resolve = Annotated[_Texts, flag("HOST:PORT:ADDRESS", "Connect there for that host. May be repeated.")]
AllowHosts = Annotated[
    _Texts, flag("HOST", "One that redirects and playlists may lead to. May be repeated.", "--allow-host")
]
TrustHosts = Annotated[_Texts, flag("HOST", "As --allow-host, and it gets your headers too.", "--trust-host")]
KeepQuery = Annotated[bool, typer.Option("--keep-query", help="Add the URL's query to every request.")]
Once = Annotated[bool, typer.Option("--once", help="Replace nobody, and end when all have finished.")]
Seed = Annotated[int | None, flag("N", "For what the viewers draw.  [default: 1]")]
Processes = Annotated[int | None, flag("N", "On each client host.  [default: one for each core]")]


def load_test(
    urls: Annotated[list[str], typer.Argument(metavar="URL...", help="Playlists. Each viewer draws one.")],
    viewers: Annotated[list[str], flag("N[,M…]", "Viewers at once, and a point for each.")],
    duration_s: Duration = None,
    ramp_s: Ramp = None,
    once: Once = False,
    rule: Rule = None,
    quality: Quality = None,
    buffer_s: BufferS = None,
    link: Link = None,
    link_columns: LinkColumns = None,
    latency_ms: LatencyMs = None,
    headers: Headers = None,
    ca_file: CaFile = None,
    resolve: Resolve = None,
    allow_hosts: AllowHosts = None,
    trust_hosts: TrustHosts = None,
    keep_query: KeepQuery = False,
    require: Annotated[_Texts, flag("'stall<0.5,…'", "Exit with 3 unless every point meets these.")] = None,
    seed: Seed = None,
    processes: Processes = None,
    scenario: Annotated[
        Path | None, flag("FILE", "Play from its client hosts, with its [[viewers]].", "--scenario", "-s")
    ] = None,
    out: Annotated[Path | None, flag("DIR", "The run folder.  [default: one under runs/]")] = None,
    as_json: JsonOption = False,
) -> None:
    """Load an HLS server of yours with viewers who adapt and stall. It needs no scenario and no testbed."""
    flags = {name: value for name, value in locals().items() if name not in ("urls", "out", "as_json")}
    request = load_request(urls, flags)

    from testbed.cli.results import show_points
    from testbed.experiment.load_test.driver import run_load_test

    test = run_load_test(request, out)
    say(f"\nThe results are in {test.folder.path}. `testbed report` makes a page of them.")
    show_points(test.folder.written, as_json)
    if test.was_stopped:
        raise typer.Exit(130)
    if request.require and not all(point["meets"] for point in test.folder.written):
        raise typer.Exit(3)


def load_request(urls: list[str], flags: dict[str, Any], viewers_flag: str = "--viewers") -> "LoadRequest":
    from testbed.experiment.load_test.target import shown_header, shown_url

    shown = {url: shown_url(url) for url in urls} | {
        each: shown_header(each) for each in flags.get("headers") or ()
    }
    words = [
        next(
            (word.removesuffix(given) + shown[given] for given in shown if given and word.endswith(given)),
            word,
        )
        for word in sys.argv[1:]
    ]
    if words != sys.argv[1:]:
        _retitle(["testbed", *words])

    from testbed.experiment.load_test.request import make_load_request

    return make_load_request(urls, shlex.join(["testbed", *words]), flags, viewers_flag)


def _retitle(words: list[str]) -> None:
    """Write over the command line that the process list shows, as curl does. Python has its own copy."""
    with suppress(OSError, ValueError):
        start, end = map(int, Path("/proc/self/stat").read_text().rpartition(")")[2].split()[45:47])
        if 0 < start < end:
            title = "\0".join(words).encode(errors="replace")[: end - start - 1]
            ctypes.memmove(start, title.ljust(end - start, b"\0"), end - start)


COMMANDS = [load_test]
