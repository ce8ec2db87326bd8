"""A deployment that is up: what experiments may do with its hosts."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from importlib import metadata
from typing import Any

from optimizer.inputs.errors import InputError
from testbed.content import Content, prepare
from testbed.deployment.ansible import own_playbook
from testbed.deployment.proxy import proxy_outline
from testbed.deployment.shipping import bundles, jmeter
from testbed.deployment.state import State
from testbed.errors import Failure
from testbed.hosts.agent.host import APACHE
from testbed.hosts.agent.proxy import PROGRAMS as PROXY_PROGRAMS
from testbed.network import throttle
from testbed.network.ports import stream_ports
from testbed.scenario import Scenario
from testbed.transport.channel import Channel
from testbed.transport.host import Host
from testbed.transport.remote import Remote, each

SOFTWARE = "the code that testbed runs on hosts"
_PROGRAMS = {"origin": [APACHE, "tc"], "cache": [APACHE, "tc"], "edge": [], "client": ["java"]}


class Changed(InputError):
    """The hosts are not as the scenario and this testbed would have them. A `deploy` cures it."""


def programs_of(host: Host, scenario: Scenario | None) -> list[str]:
    """What a host runs that is not Python."""
    if scenario and scenario.has_only_clients:
        return []
    if host.role == "edge" and scenario and (proxy := scenario.active_proxy):
        return [PROXY_PROGRAMS[proxy.kind]]
    return _PROGRAMS[host.role]


def outline(scenario: Scenario) -> dict[str, Any]:
    """The parts of a scenario, but for its content, that can't change without another `deploy`."""
    parts = scenario.model_dump(mode="json", include={"provider", "origin", "edges", "clients"})
    return {
        "testbed's version": metadata.version("testbed"),
        SOFTWARE: bundles.software_digest(),
        "deploy.playbook": own_playbook.digest(scenario.deploy.playbook),
        "[provider]": parts["provider"],
        "[origin]": parts["origin"],
        "[edges]": {key: parts["edges"][key] for key in ("count", "memory_mb")},
        "[proxy]": proxy_outline(scenario),
        "[clients]": {key: parts["clients"][key] for key in ("count", "jmeter")},
        "the number of servers or streams": [server.streams for server in scenario.each_server],
    }


def require_deployed(state: State) -> dict[str, Any]:
    if state.record.deployed is not None:
        return state.record.deployed
    if state.record.provider is None:
        raise state.not_deployed()
    raise InputError(f"the last deploy of {state.scenario_path} did not finish. Run `testbed deploy` again.")


class Deployment:
    def __init__(self, state: State, scenario: Scenario, content: Content) -> None:
        self.scenario = scenario
        self.content = content
        self.folder = state.folder
        self.state = state
        self._sites = state.sites

    @classmethod
    def open(cls, scenario: Scenario, state: State | None = None) -> "Deployment":
        """The scenario's deployment. `state` is for a caller that holds its lock."""
        state = state or State.load(scenario.path)
        deployed = require_deployed(state)
        state.register()
        throttle.check_loss(
            scenario, state.record.unshaped if scenario.provider == state.record.provider else {}
        )
        changed = [part for part, now in outline(scenario).items() if deployed.get(part) != now]
        if not changed and (content := prepare(scenario)).digest == deployed["content"]:
            return cls(state, scenario, content)
        what = changed[0] if changed else "the catalog, its code or its placement"
        raise Changed(
            f"{scenario.path}: {what} has changed since it was deployed. Run `testbed deploy` again."
        )

    @contextmanager
    def exclusive(self) -> Iterator[None]:
        """Have the deployment to oneself, for measuring, once each host is found as `deploy` left it."""
        with self.state.exclusive():
            if State.load(self.scenario.path).record.deployed != self.state.record.deployed:
                raise InputError(f"another command has just changed the deployment of {self.scenario.path}.")
            if faults := list(filter(None, each(self._audit, [site.host for site in self._sites.values()]))):
                raise Changed("\n".join(faults) + " Run `testbed deploy` again.")
            yield

    def _audit(self, host: Host) -> str | None:
        found = self.remote(host).call("audit")
        if found["altered"] or found["stamp"] != self.state.record.stamps.get(host.name):
            what = ", ".join(found["altered"]) or "its set-up"
            return f"{host.name}: {what} has changed since it was deployed."
        return None

    def hosts(self, role: str) -> list[Host]:
        return [site.host for site in self._sites.values() if site.host.role == role]

    def remote(self, host: Host) -> Remote:
        return Remote(self.state, host, self._sites[host.name].python)

    def python(self, host: Host, module: str) -> list[str]:
        return [self._sites[host.name].python, "agent.pyz", "run", module]

    def channel(self, host: Host, module: str) -> Channel:
        """Start one of the shipped modules there, and talk with it."""
        return Channel(self.remote(host), self.python(host, module))

    def trace_follower(self, server: int) -> Channel:
        """Start the program that makes a cache's classes follow a trace: see hosts/agent/rate_trace.py."""
        site = self._sites[f"cache-{server}"]
        return Channel(self.remote(site.host), [site.python, "agent.pyz", "follow"])

    def jmeter(self, host: Host) -> list[str]:
        """The command that starts JMeter there. It ends with JMeter's launcher."""
        own_home = jmeter.locate(self.scenario.clients.jmeter) if host.on_controller else None
        home = own_home or f"{self._sites[host.name].folder}/jmeter"
        return self.remote(host).call("jmeter_command", launcher=f"{home}/{jmeter.LAUNCHER}")

    def edge_url(self, edge: int) -> str:
        """Where viewers reach an edge: at its proxy, if it has one."""
        site = self._sites[f"edge-{edge}"]
        return f"http://{site.host.address}:{site.ports[0]}"

    def stream_address(self, server: int, edge: int, stream: int) -> tuple[str, int]:
        site = self._sites[f"cache-{server}"]
        return site.host.address, stream_ports(site.ports, len(self._edges))[edge][stream]

    def throttle(self, rates_mbps: Sequence[Sequence[float]]) -> list[bool]:
        """Set every stream's payload rate. Gives, for each server, whether tc shapes it."""

        def shape(cache: Host) -> None:
            ports = self._sites[cache.name].ports
            refusal = self.remote(cache).call(
                "shape",
                major=throttle.qdisc_major(self.state.id),
                ports=[ports[0], ports[-1]],
                peers=self._edges,
                lanes=throttle.cache_lanes(ports, self._edges, rates_mbps[cache.number]),
            )["refusal"]
            if refusal:
                raise Failure(
                    f"{cache.name} can no longer be throttled: {refusal}. Run `testbed deploy` again."
                )

        each(shape, self._shaped)
        return [cache in self._shaped for cache in self.hosts("cache")]

    def throttle_server(self, server: int, rates_mbps: Sequence[float]) -> None:
        """Change the rates of a server's live streams while they are in use."""
        site = self._sites[f"cache-{server}"]
        if site.host in self._shaped:
            self.remote(site.host).call(
                "retune", lanes=throttle.cache_lanes(site.ports, self._edges, rates_mbps)
            )

    def shaped_bytes(self) -> dict[tuple[int, int, int], int]:
        """What tc has counted for each (server, edge, stream), headers included."""
        counted = {}
        answers = each(lambda cache: self.remote(cache).call("classes"), self._shaped)
        for cache, answer in zip(self._shaped, answers, strict=True):
            ports = self._sites[cache.name].ports
            for lane in answer["lanes"]:
                edge, stream = divmod(ports.index(lane["port"]), len(ports) // len(self._edges))
                counted[cache.number, edge, stream] = lane["counters"]["bytes"] if lane["counters"] else 0
        return counted

    def stop_cache(self, server: int) -> None:
        self.remote(self._sites[f"cache-{server}"].host).call("stop")

    def start_cache(self, server: int) -> None:
        self.remote(self._sites[f"cache-{server}"].host).call("start")

    def versions(self) -> dict[str, str]:
        hosts = [site.host for site in self._sites.values()]
        answers = each(
            lambda host: self.remote(host).call("versions", programs=programs_of(host, self.scenario)),
            hosts,
        )
        found = {name: metadata.version(name) for name in ("ansible-core", "ansible-runner")}
        for host, answer in zip(hosts, answers, strict=True):
            found |= {f"{host.name} {name}": text for name, text in answer.items()}
        return found

    @cached_property
    def _edges(self) -> list[str]:
        return [edge.address for edge in self.hosts("edge")]

    @cached_property
    def _shaped(self) -> list[Host]:
        return [cache for cache in self.hosts("cache") if cache.name not in self.state.record.unshaped]
