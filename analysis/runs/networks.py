"""A point's `networks` in words. docs/networks.md has their keys."""

from typing import Any

_MOST_NAMED = 4


def network_lines(networks: list[dict[str, Any]]) -> list[str]:
    """One line for each kind of network, with the caches that have it."""
    alike: dict[str, list[dict[str, Any]]] = {}
    for network in networks:
        alike.setdefault(_setting(network), []).append(network)
    return [f"{_caches(same)}: {setting}{_dropped(same)}" for setting, same in alike.items() if setting]


def _setting(network: dict[str, Any]) -> str:
    jitter = f" ± {network['jitter_ms']:g}" if network["jitter_ms"] else ""
    parts = {
        "delay_by": f"delay of {network['delay_ms']:g}{jitter} ms",
        "trace_by": f"the trace {network['trace']}",
        "loss_by": f"loss of {network['loss_percent']:g}%",
    }
    return ", ".join(
        f"{part} by {'the edge' if network[key] == 'edge' else network[key]}"
        for key, part in parts.items()
        if network[key]
    )


def _caches(networks: list[dict[str, Any]]) -> str:
    more = f" and {len(networks) - _MOST_NAMED} more" if len(networks) > _MOST_NAMED else ""
    return ", ".join(f"cache-{network['server']}" for network in networks[:_MOST_NAMED]) + more


def _dropped(networks: list[dict[str, Any]]) -> str:
    dropped, packets = (
        sum(each.get(key) or 0 for each in networks) for key in ("dropped_packets", "packets")
    )
    return f" ({dropped:,} of {packets:,} packets dropped)" if packets else ""
