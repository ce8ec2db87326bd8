"""How far `paper-testbed` can be sped up on `local`, with the replay as the baseline."""

from benchmarks import rig

TARGETS = {"builtin": 30, "jmeter": 20}


def main() -> None:
    with rig.scenario(rig.paper_testbed()) as path:
        rig.command(path, "deploy")
        for client, target in TARGETS.items():
            for speedup in (target, "auto"):
                (point,) = rig.command(path, f"run --views 600 --client {client} --speedup {speedup}")
                gap = point["measured_s"] / point["replay_s"] - 1
                title = "the highest valid speed-up," if speedup == "auto" else "speed-up"
                rig.show(
                    f"{client} at {title} {point['speedup']:g}, load {point['max_load']:.2f} ({gap:+.1%})",
                    point,
                )
    print("Target: valid, and within 5% of the replay, at 30 with builtin and 20 with jmeter.")


if __name__ == "__main__":
    main()
