"""What the standard Ansible modules cost: `deploy` against the last release's, in turns. It needs root."""

import statistics
import sys
import tempfile
import time
from pathlib import Path

from benchmarks import released, rig

ROUNDS = 2
TARGETS = {"first": 2, "with no change": 1.5}


def deploys_s(tree: Path, text: str) -> list[float]:
    """The time of a first deploy, and of one with no change."""
    seconds = []
    with rig.scenario(text) as path:
        try:
            for _ in TARGETS:
                began = time.perf_counter()
                released.testbed(tree, "deploy", "-s", path)
                seconds.append(time.perf_counter() - began)
        finally:
            released.testbed(tree, "destroy", "-s", path)
    return seconds


def compare(old: Path, provider: str) -> None:
    # The release's own preset, which both can read.
    text = (old / "testbed/presets/paper-testbed.toml").read_text(encoding="utf-8")
    text = text.replace('\nkind = "local"', f'\nkind = "{provider}"')
    trees = (old, released.ROOT)
    # The first round is not counted: it encodes the content, and compiles.
    rounds = [[deploys_s(tree, text) for tree in trees] for _ in range(1 + ROUNDS)][1:]
    for step, (name, target) in enumerate(TARGETS.items()):
        before, now = (statistics.median(times[side][step] for times in rounds) for side in (0, 1))
        aim = f" (target: at most {target}x)" if provider == "netns" else ""
        print(
            f"{provider}, {name}: {now:.1f} s, against {before:.1f} s: {now / before:.2f}x{aim}", flush=True
        )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        old = released.check_out(Path(folder))
        released.compile_all(old, released.ROOT)
        for provider in sys.argv[1:] or ["netns"]:
            compare(old, provider)


if __name__ == "__main__":
    main()
