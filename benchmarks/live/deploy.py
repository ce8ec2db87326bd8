"""Deploying on `netns`: again against the first time, and 24 caches against 12. It needs root."""

from benchmarks import rig
from testbed.content import prepare
from testbed.scenario import load_scenario


def caches(count: int) -> str:
    return f"""
code = {{ n = 7, k = 4 }}
playback = {{ segment_s = 8, startup_s = 2 }}
objective = {{ theta = 0.1 }}
servers = [{{ count = {count}, rate_mbps = 100, streams = 4 }}]
edges = {{ count = 2 }}
clients = {{ count = 2 }}

[catalog]
bitrates_mbps = [1.5, 2.75, 4.8]
videos = [{{ count = 12, duration_s = 300, rate_per_s = 0.08 }}]

{rig.NETNS}"""


def main() -> None:
    with rig.scenario(rig.paper_testbed("netns")) as path:
        rig.command(path, "plan -o plan.json")  # so that no figure includes compiling or encoding
        prepare(load_scenario(path))
        first_s, second_s = rig.deploy_s(path), rig.deploy_s(path)
    print(
        f"paper-testbed: {first_s:.1f} s, and {second_s:.1f} s again: "
        f"{first_s / second_s:.1f}x faster (target: at least 3x)"
    )
    seconds = {}
    for count in (12, 24):
        with rig.scenario(caches(count)) as path:
            prepare(load_scenario(path))
            seconds[count] = rig.deploy_s(path)
            if count == 12:
                (point,) = rig.command(path, "run --views 300 --speedup 5")
                rig.show("12 caches, (7,4), two edges, two JMeter hosts", point)
    print(
        f"12 caches: {seconds[12]:.1f} s; 24 caches: {seconds[24]:.1f} s: "
        f"{seconds[24] / seconds[12]:.2f}x (target: at most 2.5x)"
    )


if __name__ == "__main__":
    main()
