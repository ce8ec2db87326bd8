"""The CPU that an edge takes for one point of `paper-testbed`, against the first release's in the same run.

Both are deployed, and they take turns at the same views under the same plan.
"""

import json
import statistics
import tempfile
from pathlib import Path

from benchmarks import released, rig

ROUNDS = 3


def edge_cpu(tree: Path, path: Path, plan: Path) -> float:
    """The share of a core."""
    with tempfile.TemporaryDirectory() as out:
        flags = "--views 70 --warmup 0 --speedup 15 --client builtin --json"
        (point,) = json.loads(
            released.testbed(tree, "run", "-s", path, "--plan", plan, "--out", out, *flags.split())
        )
    return point["checks"]["edge_cpu"]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        trees, plan = (released.ROOT, released.check_out(Path(folder))), Path(folder, "plan.json")
        released.compile_all(*trees)
        text = (trees[1] / "testbed/presets/paper-testbed.toml").read_text(encoding="utf-8")
        with rig.scenario(text) as now, rig.scenario(text) as before:
            sides = list(zip(trees, (now, before), strict=True))
            released.testbed(trees[1], "plan", "-s", before, "-o", plan)
            for tree, path in sides:
                released.testbed(tree, "deploy", "-s", path)
            rounds = [[edge_cpu(tree, path, plan) for tree, path in sides] for _ in range(ROUNDS)]
    for ours, theirs in rounds:
        print(f"an edge takes {ours:.1%} of a core, against {theirs:.1%}")
    ratio = statistics.median(ours / theirs for ours, theirs in rounds)
    print(f"Median ratio: {ratio:.2f}. Target: at most 1.05.")


if __name__ == "__main__":
    main()
