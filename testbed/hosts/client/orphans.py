"""`python -m testbed.hosts.client.orphans`: end any client that an earlier controller left on this host."""

import os

from testbed.hosts.agent import TAG, processes


def end_orphans() -> bool:
    """Ours have this host's tag, and work in its `point` folder. Gives whether there was any."""
    folder, tag = os.path.realpath("point"), os.environ[TAG]

    def orphans() -> set[int]:
        there = processes.matching(lambda pid: os.readlink(f"/proc/{pid}/cwd") == folder)
        return set(there).intersection(processes.tagged(tag))

    return processes.end(lambda: list(orphans()))


if __name__ == "__main__":
    print("ended" if end_orphans() else "none")
