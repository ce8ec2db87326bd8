"""How a deployment's hosts are doing. It reads only the state, so the scenario may be half edited."""

import sys
from pathlib import Path
from typing import Any

from optimizer.inputs.errors import InputError, suggestion
from testbed.deployment import shaping
from testbed.deployment.deployed import SOFTWARE
from testbed.deployment.shipping import bundles
from testbed.deployment.state import Site, State
from testbed.errors import Failure
from testbed.progress import say
from testbed.providers.base import Provider
from testbed.providers.kinds import provider_for
from testbed.transport.remote import Remote, Unreachable, each


def status(scenario_path: Path) -> dict[str, Any]:
    state = _deployed_state(scenario_path)
    assert state.record.provider
    sites, deployed = state.sites, state.record.deployed
    provider = provider_for(state.record.provider, state)
    notes = provider.notes()
    if deployed is None:
        notes.append("The last deploy did not finish. Run `testbed deploy` again.")
    elif deployed.get(SOFTWARE) != bundles.software_digest():
        notes.append(
            "The hosts have other code than this testbed's. Run `testbed deploy` before the next run."
        )
    edge = sites.get("edge-0") if deployed else None
    player = f"http://{edge.host.address}:{edge.ports[0]}/" if edge else None
    return {
        "provider": state.record.provider.kind,
        "ready": deployed is not None,
        "proxy": deployed.get("[proxy]") if deployed else None,
        "hosts": each(lambda site: _host(state, provider, site), sites.values()),
        "networks": shaping.applied(state.folder),
        "videos": [
            f"{player}videos/{video}/master.m3u8" for video in range(deployed["videos"] if deployed else 0)
        ],
        "player": player,
        "folder": str(state.folder),
        "notes": notes,
    }


def shell_command(scenario_path: Path, name: str, command: list[str], forward: int | None) -> list[str]:
    """The command line that runs a person's command on a host, or with none gives them a shell."""
    state = _deployed_state(scenario_path)
    hosts = {host.name: host for host in state.record.hosts}
    if name not in hosts:
        raise InputError(f"the deployment has no host {name!r}. {suggestion(name, hosts)}")
    options = [] if command or not sys.stdin.isatty() else ["-t"]
    if forward:
        site = state.sites.get(name)
        if not (site and site.ports and site.host.access):
            raise InputError(
                f"{name} has no port that needs forwarding. `testbed status` gives the addresses."
            )
        say(f"http://127.0.0.1:{forward}/ leads to {name} until this command ends.")
        # On a connection of its own: a shared one would go on forwarding.
        options += ["-oControlPath=none", "-oClearAllForwardings=no", "-oExitOnForwardFailure=yes"]
        options.append(f"-L127.0.0.1:{forward}:{site.host.address}:{site.ports[0]}")
    return Remote(state, hosts[name]).shell(command, options)


def _deployed_state(scenario_path: Path) -> State:
    state = State.load(scenario_path)
    if state.record.provider is None:
        raise state.not_deployed()
    state.register()
    return state


def _host(state: State, provider: Provider[Any], site: Site) -> dict[str, Any]:
    host = site.host
    try:
        found = Remote(state, host, site.python).call("check")
    except Failure as error:
        seen = provider.diagnose(host) if isinstance(error, Unreachable) else ""
        found = {"trouble": f"{error}\n{seen}".removeprefix(host.name).lstrip(": ").strip(), "throttle": None}
    trouble = found["trouble"] or _hidden_trouble(found)
    shapes = host.role in ("origin", "cache") and found["throttle"]
    return {
        "name": host.name,
        "role": host.role,
        "address": host.address,
        "ports": [site.ports[0], site.ports[-1]] if site.ports else None,
        "folder": site.folder,
        "healthy": trouble is None,
        "trouble": trouble,
        "throttle": _throttle(**found["throttle"]) if shapes else None,
    }


def _hidden_trouble(found: dict[str, Any]) -> str | None:
    if found["stamp"] is None:
        return "its files are not all as they were deployed"
    if any(lane["counters"] is None for lane in found["throttle"]["lanes"]):
        return "its tc classes are gone"
    return None


def _throttle(refusal: str | None, lanes: list[dict[str, Any]]) -> dict[str, Any]:
    classes = [
        {"port": lane["port"], "rate_mbps": lane["rate_mbps"], **lane["counters"]}
        for lane in lanes
        if lane["counters"]
    ]
    return {"by": "receiver" if refusal else "tc", "why_not_tc": refusal, "classes": classes}
