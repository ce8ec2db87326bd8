"""The CPU that an edge takes for one point of `paper-testbed`, against the first release's in the same run.

Both play the same views under the same plan at the same time. A shared machine's speed can drift by a fifth
within a minute, so taking turns can't tell 5%.
"""

import json
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks import released, rig

ROUNDS = 9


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
            paths = (now, before)
            released.testbed(trees[1], "plan", "-s", before, "-o", plan)
            for tree, path in zip(trees, paths, strict=True):
                released.testbed(tree, "deploy", "-s", path)
            with ThreadPoolExecutor() as pool:
                rounds = [list(pool.map(edge_cpu, trees, paths, (plan, plan))) for _ in range(ROUNDS)]
    for ours, theirs in rounds:
        print(f"an edge takes {ours:.2%} of a core, against {theirs:.2%}")
    ratio = sum(ours for ours, _ in rounds) / sum(theirs for _, theirs in rounds)
    print(f"Ratio over all rounds: {ratio:.2f}. Target: at most 1.05.")


if __name__ == "__main__":
    main()
