"""Delay and loss by the kernel: netem on a cache, or where that is missing, nftables on an edge.

nftables drops at the receiver, because a sender's TCP is told of a drop by its own firewall and does not
count the packet as sent.
"""

import json
from contextlib import suppress
from typing import Any

from . import Trouble, htb, notes, processes, throttle

_DRAWS = 100_000_000


def impair(delay_s: float, jitter_s: float, loss_percent: float) -> dict[str, str | None]:
    """Put netem under each class, or say in `refusal` why not. The next `shape` takes it away."""
    setting, path = notes.read("throttle"), htb.Path(delay_s, jitter_s, loss_percent)
    major, lanes = setting["major"], throttle.lanes_of(setting)
    throttle.tc_batch([line for device, lane in lanes for line in htb.set_queue(device, major, lane, path)])
    try:
        throttle.tc_batch([htb.add_netem(device, major, lane, path) for device, lane in lanes])
    except Trouble as refusal:
        is_missing = "kind is unknown" in str(refusal)
        return {"refusal": "its kernel has no netem (module sch_netem)" if is_missing else str(refusal)}
    return {"refusal": None}


def netem_losses() -> dict[str, int]:
    """The packets that have come to netem, and those of them that it dropped."""
    setting = notes.read("throttle")
    lanes = throttle.lanes_of(setting)
    queues = {(device.name, f"{htb.queue_major(setting['major'], lane):x}:1") for device, lane in lanes}
    found = [
        qdisc
        for qdisc in json.loads(processes.output([throttle.iproute("tc"), "-s", "-j", "qdisc", "show"]))
        if qdisc["kind"] == "netem" and (qdisc["dev"], qdisc.get("parent")) in queues
    ]
    dropped = sum(qdisc["drops"] for qdisc in found)
    return {"packets": dropped + sum(qdisc["packets"] for qdisc in found), "dropped": dropped}


def drop_from(sources: list[dict[str, Any]]) -> dict[str, str | None]:
    """Drop some of what arrives from these, and from no other. `refusal` says why that can't be done.

    A source has its `server` number, `address`, first and last `ports`, and `loss_percent`.
    """
    if not sources:
        clear()
        return {"refusal": None}
    rules = "".join(
        f"ip saddr {source['address']} tcp sport {source['ports'][0]}-{source['ports'][1]} counter "
        f"numgen random mod {_DRAWS} < {round(source['loss_percent'] / 100 * _DRAWS)} counter drop "
        f'comment "{source["server"]}"\n'
        for source in sources
    )
    chain = f"chain loss {{\ntype filter hook prerouting priority raw\n{rules}}}"
    notes.write("dropping", True)  # first, so that `clear` finds a table whose maker was killed
    try:
        _nft("-f", "-", script=f"{_without_table()}table ip {_table()} {{\n{chain}\n}}\n")
    except Trouble as refusal:
        with suppress(Trouble):
            clear()
        notes.write("dropping", False)
        return {"refusal": str(refusal)}
    return {"refusal": None}


def nftables_losses() -> dict[str, dict[str, int]]:
    """By server, the packets that have come to its rule, and those of them that it dropped."""
    losses = {}
    for entry in json.loads(_nft("-j", "list", "table", "ip", _table()))["nftables"]:
        if rule := entry.get("rule"):
            came, dropped = (part["counter"]["packets"] for part in rule["expr"] if "counter" in part)
            losses[rule["comment"]] = {"packets": came, "dropped": dropped}
    return losses


def clear() -> None:
    """Take away our nftables table. netem goes with the root qdisc."""
    if notes.read("dropping"):
        _nft("-f", "-", script=_without_table())
        notes.write("dropping", False)


def _table() -> str:
    return notes.owner().replace("-", "_")


def _without_table() -> str:
    """Declared first, since deleting a table that is not there is an error."""
    return f"table ip {_table()}\ndelete table ip {_table()}\n"


def _nft(*arguments: str, script: str = "") -> str:
    if (nft := processes.program("nft")) is None:
        raise Trouble("it has no nft (package nftables)")
    return processes.output(throttle.as_network_admin([nft, *arguments]), script)
