"""The Ansible inventory: every host's variables, written so that the playbooks can also be run by hand."""

import hashlib
import json
import re
import shlex
import shutil
from functools import cache, cached_property
from typing import Any

import yaml

from optimizer.inputs.files import write_text
from testbed.content import Content
from testbed.deployment.proxy import ProxySetup
from testbed.deployment.shipping import bundles, jmeter
from testbed.deployment.shipping.bundles import Bundle
from testbed.deployment.shipping.libraries import Platform, libraries
from testbed.deployment.state import Site, State
from testbed.errors import Failure
from testbed.hosts.agent import TAG
from testbed.network.ports import stream_ports
from testbed.network.throttle import qdisc_major
from testbed.progress import warn
from testbed.scenario import Scenario
from testbed.transport import openssh
from testbed.transport.host import ROLES

FILE = "inventory.yml"
Variables = dict[str, Any]
_PLAIN = re.compile(r"[\w./+-]+")  # Ansible hands the path of its temporary folder to a shell unquoted


class Inventory:
    def __init__(self, state: State, scenario: Scenario, content: Content, facts: dict[str, Any]) -> None:
        """`facts` has each host's survey."""
        self._state = state
        self._scenario = scenario
        self._content = content
        self._facts = facts
        self._sites = state.sites
        self._listings = state.folder / "bundles"
        self._code = bundles.code()
        self._libraries = cache(libraries)
        self._proxy = ProxySetup.of(scenario)

    @property
    def unprepared(self) -> list[str]:
        """The hosts through which a machine still needs something of the role `machine`."""
        return [
            name
            for name, own in self._machines.items()
            if own["machine_packages"] or own["machine_is_booting"] or self._must_linger(name)
        ]

    def write(self) -> dict[str, str]:
        """Gives a stamp for each host, which changes with anything that the playbooks would do there."""
        shutil.rmtree(self._listings, ignore_errors=True)
        self._listings.mkdir()
        variables = {name: self._variables(site) for name, site in self._sites.items()}
        groups = {
            f"{role}s": {"hosts": {site.host.name: variables[site.host.name] for site in self._of(role)}}
            for role in ROLES
        }
        groups["proxies"] = {"hosts": {name: {} for name in groups["edges"]["hosts"] if self._proxy}}
        groups["machines"] = {"hosts": self._machines}
        write_text(self._state.folder / FILE, yaml.dump(_as_text(groups), Dumper=_Dumper, sort_keys=False))
        software = bundles.software_digest()
        return {
            name: hashlib.sha256(json.dumps([software, own]).encode()).hexdigest()
            for name, own in variables.items()
        }

    @cached_property
    def _machines(self) -> dict[str, Variables]:
        """The first host of each login on a machine prepares it for all. The controller is left alone."""
        sharing: dict[tuple[str, str], list[str]] = {}
        for name, site in self._sites.items():
            if not site.host.on_controller:
                sharing.setdefault((self._facts[name]["system"], self._facts[name]["user"]), []).append(name)
        return {names[0]: _machine([self._facts[name] for name in names]) for names in sharing.values()}

    def _must_linger(self, name: str) -> bool:
        return self._facts[name]["logout_kills"] and not self._facts[name]["lingers"]

    def _of(self, role: str) -> list[Site]:
        return [site for site in self._sites.values() if site.host.role == role]

    def _variables(self, site: Site) -> Variables:
        facts = self._facts[site.host.name]
        of_role = {"origin": self._origin, "cache": self._cache, "edge": self._edge, "client": self._client}
        own, bundles = of_role[site.host.role](site)
        return {
            **self._connection(site),
            "ansible_python_interpreter": site.python,
            "ansible_remote_tmp": f"{site.folder}/ansible" if _PLAIN.fullmatch(site.folder) else "/tmp",
            "testbed_environment": _environment(site.folder),
            "testbed_folder": site.folder,
            "testbed_address": site.host.address,
            "testbed_ports": [site.ports[0], site.ports[-1]] if site.ports else [],
            "testbed_is_root": facts["is_root"],
            "testbed_apache": facts["apache"],
            "testbed_worker": facts["worker"],
            "testbed_logout_kills": facts.get("logout_kills", False),
            "testbed_bundles": [str(bundle.listing(self._listings)) for bundle in bundles],
            **own,
        }

    def _connection(self, site: Site) -> Variables:
        if (access := site.host.access) is None:
            return {"ansible_connection": "local"}
        options = openssh.options(self._state, site.host.name, access)
        return {"ansible_host": access.destination, "ansible_ssh_args": shlex.join(options)}

    def _origin(self, site: Site) -> tuple[Variables, list[Bundle]]:
        assert self._scenario.origin
        peers = [cache.host.address for cache in self._of("cache")]
        rate_mbps = self._scenario.origin.rate_mbps
        own = {
            "origin_connections": self._scenario.origin.connections,
            **self._throttle(peers),
            "throttle_lanes": [[port, peer, rate_mbps] for port, peer in zip(site.ports, peers, strict=True)],
        }
        return own, [bundles.packs(self._content, None)]

    def _cache(self, site: Site) -> tuple[Variables, list[Bundle]]:
        packs = bundles.packs(self._content, site.host.number)
        own = {"cache_origin": {}, **self._throttle([edge.host.address for edge in self._of("edge")])}
        if (link := self._scenario.origin) is None:
            return own, [packs]
        origin = self._sites["origin"]
        source = {"address": origin.host.address, "port": origin.ports[site.host.number], **link.model_dump()}
        return {**own, "cache_origin": source, "cache_packs": " ".join(packs.files)}, []

    def _edge(self, site: Site) -> tuple[Variables, list[Bundle]]:
        edges = self._scenario.edges
        servers = [
            {
                "address": cache.host.address,
                "ports": list(stream_ports(cache.ports, edges.count)[site.host.number]),
            }
            for cache in self._of("cache")
        ]
        config = {
            "address": site.host.address,
            "port": site.ports[-1],
            "memory_mb": edges.memory_mb,
            "manifest": "catalog/manifest.json",
            "static": "catalog/static",
            "servers": servers,
            "libraries": bundles.library_versions(),  # so that newer ones restart it
        }
        own: Variables = {"edge_config": config}
        if self._proxy:
            config["proxy_port"] = site.ports[0]
            own |= self._proxy.variables(site)
        return own, [*self._program(site), bundles.catalog(self._content)]

    def _client(self, site: Site) -> tuple[Variables, list[Bundle]]:
        facts = self._facts[site.host.name]
        edges = [
            {"name": edge.host.name, "address": edge.host.address, "port": edge.ports[0]}
            for edge in self._of("edge")
            if self._facts[edge.host.name]["machine"] != facts["machine"]
        ]
        runs_java = not facts["missing_packages"] or facts["may_install"]
        needs_copy = runs_java and not (site.host.on_controller or self._scenario.has_only_clients)
        return {"client_edges": edges}, [*self._program(site), *(self._jmeter if needs_copy else [])]

    def _throttle(self, peers: list[str]) -> Variables:
        return {"throttle_major": qdisc_major(self._state.id), "throttle_peers": peers}

    def _program(self, site: Site) -> list[Bundle]:
        if site.host.on_controller:
            return [self._code]
        return [self._code, self._libraries(Platform(**self._facts[site.host.name]["platform"]))]

    @cached_property
    def _jmeter(self) -> list[Bundle]:
        try:
            return [jmeter.bundle(jmeter.locate(self._scenario.clients.jmeter))]
        except Failure as error:
            warn(str(error))
            return []


def _machine(hosts: list[dict[str, Any]]) -> Variables:
    """From the surveys of its hosts."""
    packages = {name for facts in hosts if facts["may_install"] for name in facts["missing_packages"]}
    return {
        "machine_user": hosts[0]["user"],
        "machine_has_sudo": any(facts["may_be_root"] and not facts["is_root"] for facts in hosts),
        "machine_is_booting": any(facts["booting"] for facts in hosts),
        "machine_packages": sorted(packages),
    }


def _environment(folder: str) -> dict[str, str]:
    """For Ansible's modules. They expand a $NAME in any path, so one in the folder's is set to itself."""
    names = {found[1] or found[2]: found[0] for found in re.finditer(r"(?a)\$(?:(\w+)|\{(\w+)\})", folder)}
    own = {name: text for name, text in names.items() if name.isidentifier()}
    return {**own, TAG: f"{folder.rpartition('/')[2]}/command"}


class _Text(str):
    """Ansible would run any other string that looks like a template."""


class _Dumper(yaml.SafeDumper):
    pass


_Dumper.add_representer(_Text, lambda dumper, text: dumper.represent_scalar("!unsafe", str(text), style='"'))


def _as_text(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_text(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_as_text(item) for item in value]
    return _Text(value) if isinstance(value, str) and ("{" in value or "#" in value) else value
