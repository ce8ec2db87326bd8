"""Deployments and points for the benchmarks that use real sockets."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from testbed.deployment import destroy
from testbed.presets import preset_path

NETNS = '[provider]\nkind = "netns"\n'


def paper_testbed(provider: str = "local") -> str:
    text = preset_path("paper-testbed").read_text(encoding="utf-8")
    return text.replace('\nkind = "local"', f'\nkind = "{provider}"')


@contextmanager
def scenario(text: str) -> Iterator[Path]:
    """The scenario as a file in a folder of its own. What is deployed from it is destroyed afterwards."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "testbed.toml")
        path.write_text(text, encoding="utf-8")
        try:
            yield path
        finally:
            destroy(path)


def command(path: Path, arguments: str) -> Any:
    """The JSON that `testbed` gives, run in the scenario's folder."""
    argv = [sys.executable, "-m", "testbed", *arguments.split(), "--json"]
    done = subprocess.run(argv, cwd=path.parent, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"testbed {arguments} failed:\n{done.stderr}")
    return json.loads(done.stdout)


def deploy_s(path: Path) -> float:
    began = time.perf_counter()
    command(path, "deploy")
    return time.perf_counter() - began


def show(title: str, point: dict[str, Any]) -> None:
    checks = point["checks"]
    print(
        f"{title}: {'valid' if point['valid'] else 'NOT VALID'}, {point['views']:,} views, "
        f"{point['failed_views']} failed, measured {point['measured_s']:.3f} s, "
        f"replay {point['replay_s']:.3f} s; {checks['most_views_at_once']:,} at once; "
        f"CPU of an edge {checks['edge_cpu']:.0%}, of a client {checks['client_cpu']:.0%}",
        *point["warnings"],
        sep="\n  ",
        flush=True,
    )
