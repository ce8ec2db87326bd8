"""Running tc. Hosts that share a machine share its root qdisc, and each keeps to its own ports."""

import json
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from . import Trouble, htb, notes, processes

_CAP_NET_ADMIN = 1 << 12
_CLASS = re.compile(r"class htb (\w+):(\w+) .*?\n Sent (\d+) bytes \d+ pkt \(dropped (\d+)")


def shape(
    major: int, ports: list[int], peers: list[str], lanes: list[Any] | None = None, dry: bool = False
) -> dict[str, Any]:
    """Give each lane its class, or say in `refusal` why tc can't be used. No `lanes` keeps the last ones.

    `ports` is the host's first and last port.
    """
    before = notes.read("throttle", {})
    same_place = before.get("ports") == ports and before.get("peers") == peers
    if lanes is None:
        lanes = before.get("lanes", []) if same_place else []
    setting: dict[str, Any] = {"major": major, "ports": ports, "peers": peers, "lanes": lanes, "devices": {}}
    is_lost = any(lane["counters"] is None for lane in classes()["lanes"])
    if dry:
        is_new = any(setting[key] != before.get(key) for key in ("major", "ports", "peers", "lanes"))
        summary = f"{len(lanes)} HTB classes under the qdisc {major:x}:, where tc is allowed"
        return {"changed": is_new or is_lost or has_changed(), "summary": summary}
    if not same_place:
        _drop_classes(before, keep=[])
    try:
        setting["devices"] = {peer: list(_device_to(peer)) for peer in peers}
        # Recorded first, so that `clear` finds a qdisc whose maker was killed.
        setting["touched"] = sorted({*before.get("touched", []), *_device_names(setting)})
        notes.write("throttle", setting)
        for device in _device_names(setting):
            _claim_root(device, major)
    except Trouble as refusal:
        touched = setting.get("touched", before.get("touched", []))
        notes.write("throttle", {**setting, "touched": touched, "devices": {}, "refusal": str(refusal)})
        return {"changed": False, "refusal": str(refusal)}
    _drop_classes(setting, keep=[port for port, _, _ in lanes])
    tc_batch(rate_commands(setting) + _queue_commands(setting) + _filter_commands(setting))
    return {"changed": is_lost or setting != before, "refusal": None}


def retune(lanes: list[Any]) -> None:
    """Change the rates of lanes that have classes, without a moment in which they are not shaped."""
    setting = {**notes.read("throttle"), "lanes": lanes}
    tc_batch(rate_commands(setting))
    notes.write("throttle", setting)


def classes() -> dict[str, Any]:
    """Each lane's rate as it was set, and its counters as the kernel has them. None if its class is gone."""
    setting = notes.read("throttle", {})
    counters = {}
    for device in _device_names(setting):
        counters.update(_counters(device, setting))
    lanes = [
        {"port": port, "rate_mbps": rate_mbps, "counters": counters.get(port)}
        for port, _, rate_mbps in (setting["lanes"] if setting.get("devices") else [])
    ]
    return {"refusal": setting.get("refusal"), "lanes": lanes}


def has_changed() -> bool:
    """Whether `shape` would now refuse where it did not, or the other way round."""
    setting = notes.read("throttle")
    if setting is None:
        return False
    try:
        devices = {_device_to(peer).name for peer in setting["peers"]}
        _run_tc("")
    except Trouble:
        return "refusal" not in setting
    is_free = all(_root_major(device) in (0, setting["major"]) for device in devices)
    return is_free == ("refusal" in setting)


def clear() -> None:
    """Take away our root qdisc, after which the kernel puts its default back."""
    setting = notes.read("throttle", {})
    for device in setting.get("touched", []):
        if _root_major(device) == setting["major"]:
            try:
                tc_batch([f"qdisc del dev {device} root"])
            except Trouble:
                if _root_major(device) == setting["major"]:  # and not just taken away by a neighbour
                    raise


def _device_names(setting: dict[str, Any]) -> list[str]:
    return sorted({name for name, *_ in setting.get("devices", {}).values()})


def _device_to(peer: str) -> htb.Device:
    if peer.startswith("127."):
        raise Trouble("its peer is on the same machine")
    route = json.loads(_show("ip", "-j", "route", "get", peer))[0]
    if route["dev"] == "lo":
        raise Trouble("its peer is on the same machine")
    mtus = [metric["mtu"] for metric in route.get("metrics", []) if "mtu" in metric]
    mtus.append(json.loads(_show("ip", "-j", "link", "show", "dev", route["dev"]))[0]["mtu"])
    timestamps = Path("/proc/sys/net/ipv4/tcp_timestamps").read_text().strip() != "0"
    return htb.Device(route["dev"], min(mtus), timestamps)


def _root(device: str) -> dict[str, Any]:
    with suppress(Trouble, IndexError):  # the device may be gone
        return json.loads(_show("tc", "-j", "qdisc", "show", "dev", device, "root"))[0]
    return {"kind": "none", "handle": "0:"}


def _root_major(device: str) -> int:
    """0 for the kernel's default."""
    return int(_root(device)["handle"].rstrip(":"), 16)


def _claim_root(device: str, major: int) -> None:
    found = _root_major(device)
    if found not in (0, major):
        root = _root(device)
        raise Trouble(f"{device} has a qdisc that is not ours ({root['kind']} {root['handle']})")
    if found == 0:
        try:
            tc_batch([htb.add_root(device, major)])
        except Trouble:
            if _root_major(device) != major:  # and not just added by a neighbour
                raise


def _counters(device: str, setting: dict[str, Any]) -> dict[int, dict[str, int]]:
    first, last = setting["ports"]
    return {
        int(minor, 16): {"bytes": int(sent), "dropped": int(dropped)}
        for major, minor, sent, dropped in _CLASS.findall(_show("tc", "-s", "class", "show", "dev", device))
        if int(major, 16) == setting["major"] and first <= int(minor, 16) <= last
    }


def _drop_classes(setting: dict[str, Any], keep: list[int]) -> None:
    """Remove all of this host's filters, and its classes but for these."""
    commands = []
    for device in _device_names(setting):
        if _root_major(device) != setting["major"]:
            continue
        place = f"dev {device} parent {setting['major']:x}:"
        filters = f"{place} prio {setting['ports'][0]}"
        if _show("tc", "filter", "show", *filters.split()).strip():
            commands.append(f"filter del {filters}")
        unwanted = _counters(device, setting).keys() - set(keep)
        commands += [f"class del {place} classid {setting['major']:x}:{port:x}" for port in unwanted]
    tc_batch(commands)


def lanes_of(setting: dict[str, Any]) -> list[tuple[htb.Device, htb.Lane]]:
    lanes = [htb.Lane(*lane) for lane in setting["lanes"]]
    return [(htb.Device(*setting["devices"][lane.peer]), lane) for lane in lanes]


def rate_commands(setting: dict[str, Any], share: float = 1.0) -> list[str]:
    return [
        htb.set_rate(device, setting["major"], lane._replace(rate_mbps=lane.rate_mbps * share))
        for device, lane in lanes_of(setting)
    ]


def _queue_commands(setting: dict[str, Any]) -> list[str]:
    major = setting["major"]
    return [line for device, lane in lanes_of(setting) for line in htb.set_queue(device, major, lane)]


def _filter_commands(setting: dict[str, Any]) -> list[str]:
    major, priority = setting["major"], setting["ports"][0]
    return [htb.add_filter(device.name, major, priority, lane) for device, lane in lanes_of(setting)]


def iproute(name: str) -> str:
    if path := processes.program(name):
        return path
    raise Trouble(f"it has no {name} (package iproute2)")


def _show(name: str, *arguments: str) -> str:
    return processes.output([iproute(name), *arguments])


def tc_batch(commands: list[str]) -> None:
    if commands:
        _run_tc("\n".join(commands) + "\n")


def _run_tc(batch: str) -> None:
    processes.output(as_network_admin([iproute("tc"), "-batch", "-"]), batch)


def as_network_admin(argv: list[str]) -> list[str]:
    """The command, through sudo if this login may not change the network itself."""
    if _may_shape():
        return argv
    if (sudo := processes.program("sudo")) is None:
        raise Trouble(f"{os.path.basename(argv[0])} needs root, and it has no sudo")
    return [sudo, "-n", *argv]


def _may_shape() -> bool:
    held = re.search(r"CapEff:\s*(\w+)", Path("/proc/self/status").read_text())
    return os.geteuid() == 0 or bool(held and int(held[1], 16) & _CAP_NET_ADMIN)
