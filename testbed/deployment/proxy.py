"""A scenario's `[proxy]` as its hosts get it: the configuration, the real size, and what is refused."""

import hashlib
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from optimizer.inputs.errors import InputError
from optimizer.inputs.files import read_text
from testbed.content import filler
from testbed.content.system import build_system
from testbed.deployment.state import Site, State
from testbed.errors import Failure
from testbed.hosts.agent import processes
from testbed.hosts.agent.proxy import PROGRAMS, vet_proxy
from testbed.hosts.codec import HEADER_BYTES
from testbed.paths import bundled
from testbed.scenario import Scenario
from testbed.scenario.proxy import ProxySettings
from testbed.transport.remote import Remote, each

_FOLDER = bundled("playbooks") / "roles" / "proxy" / "templates"
_TEMPLATES = {"nginx": "nginx.conf.j2", "varnish": "varnish.vcl.j2"}
_TEMPLATE_LIMIT_MB = 1
_SEGMENT_URLS = r"^/views/[0-9]+-[0-9]+-shared-\w+/[0-9]+\.\w+"
# What a proxy counts against its size for a segment: so many bytes beside the body, in blocks of so many.
_STORED_AS = {"nginx": (612, 4096), "varnish": (312, 1)}


@dataclass(frozen=True)
class ProxySetup:
    scenario: Scenario
    settings: ProxySettings
    size_bytes: int  # what the proxy is told: room for as many segments as `size_mb` has at nominal sizes
    segments: int  # in the catalog

    @classmethod
    def of(cls, scenario: Scenario) -> "ProxySetup | None":
        if (settings := scenario.active_proxy) is None:
            return None
        system = build_system(scenario)
        assert system.proxy
        scale, (beside, block) = filler.size_scale(scenario, system), _STORED_AS[settings.kind]
        stored_bytes = nominal_mbit = 0.0
        for media in map(system.media_of, range(system.videos)):
            bodies = (filler.chunk_bytes(media, scale) - HEADER_BYTES) * system.k
            stored_bytes += float(np.ceil((bodies + beside) / block).sum()) * block
            nominal_mbit += float(media.chunk_mbit.sum()) * system.k
        size_bytes = round(system.proxy.size_mbit * stored_bytes / nominal_mbit)
        if settings.kind == "varnish" and size_bytes < filler.LEAST_VARNISH_BYTES:
            least_mb = system.proxy.size_mbit / 8 * filler.LEAST_VARNISH_BYTES / size_bytes
            cure = ", or remove catalog.size_scale" if scale < 1 and scenario.catalog.size_scale else ""
            raise InputError(
                f"{scenario.path}: proxy.size_mb = {settings.size_mb:g} comes to {size_bytes:,} real bytes, "
                f"and Varnish takes no less than 1 MiB. Raise it to {least_mb * 1.01:.3g} or more{cure}."
            )
        return cls(scenario, settings, size_bytes, int(system.lengths.sum()) * system.qualities)

    def variables(self, site: Site) -> dict[str, Any]:
        """For the role `proxy`."""
        config = self.config(site.host.address, site.ports)
        return {"proxy_kind": self.settings.kind, "proxy_size_bytes": self.size_bytes, "proxy_config": config}

    def config(self, address: str, ports: range) -> str:
        """The user's template, which may extend ours, or else ours."""
        from jinja2 import FileSystemLoader, StrictUndefined
        from jinja2.sandbox import SandboxedEnvironment

        own = self.settings.config
        text = read_text(own or _FOLDER / _TEMPLATES[self.settings.kind], _TEMPLATE_LIMIT_MB)
        variables = {
            "kind": self.settings.kind,
            "address": address,
            "port": ports[0],
            "edge_port": ports[-1],
            "size_bytes": self.size_bytes,
            "collapse": self.settings.collapse,
            "segments": self.segments,
            "segment_urls": _SEGMENT_URLS,
        }
        jinja = SandboxedEnvironment(
            loader=FileSystemLoader(_FOLDER), undefined=StrictUndefined, trim_blocks=True
        )
        try:
            return jinja.from_string(text).render(variables) + "\n"
        except Exception as error:  # a template may raise anything
            line = f" at line {error.lineno}" if hasattr(error, "lineno") else ""
            raise InputError(
                f"{self.scenario.path}: proxy.config: the template {own} can't be filled in{line} "
                f"({type(error).__name__}: {error}). Its variables are {', '.join(variables)}."
            ) from None

    def check_hosts(self, state: State, sites: list[Site], facts: dict[str, Any]) -> None:
        """Refuse what an edge's host can't run, before anything there is changed."""
        edges = [site for site in sites if site.host.role == "edge"]
        sharing = Counter(facts[site.host.name]["machine"].partition("/")[0] for site in edges)

        def check(site: Site) -> None:
            name, own = site.host.name, facts[site.host.name]
            if self.settings.kind in own["missing_packages"] and not own["may_install"]:
                raise self._missing(name)
            asked = self._to_vet(site.host.address, site.ports)
            found = Remote(state, site.host, site.python).call("vet_proxy", **asked)
            if self.settings.kind in own["missing_packages"]:  # until it is installed, ours can stand in
                found["complaint"] = vet_proxy(**asked, parent=None)["complaint"]
            self._judge(name, sharing[own["machine"].partition("/")[0]], **found)

        each(check, edges)

    def check_here(self) -> None:
        """The same with no hosts, as far as this machine can tell."""
        asked = self._to_vet("127.0.0.1", range(10_000, 10_002))
        if self.scenario.provider.kind in ("local", "netns"):
            if not processes.program(PROGRAMS[self.settings.kind]):
                raise self._missing("this machine")
            self._judge("this machine", self.scenario.edges.count, **vet_proxy(**asked, parent=None))

    def _to_vet(self, address: str, ports: range) -> dict[str, Any]:
        config = self.config(address, ports) if self.settings.config else None
        return {"kind": self.settings.kind, "config": config}

    def _missing(self, where: str) -> Failure:
        kind = self.settings.kind
        return Failure(
            f'{self.scenario.path}: proxy.kind = "{kind}", but {where} has no {PROGRAMS[kind]}. '
            f"On Debian or Ubuntu: sudo apt-get install {kind}"
        )

    def _judge(self, where: str, proxies: int, room_bytes: int, complaint: str | None) -> None:
        path, settings = self.scenario.path, self.settings
        if complaint:
            raise InputError(
                f"{path}: proxy.config: {settings.kind} rejects {settings.config}, "
                f"once filled in: {complaint}"
            )
        if settings.kind == "nginx" and "requests.log" not in self.config("", range(2)):
            raise InputError(
                f"{path}: proxy.config: {settings.config} writes no requests.log, where hits are counted. "
                f"Copy log_format and access_log from {_FOLDER / _TEMPLATES['nginx']}."
            )
        if (needed := self.size_bytes * proxies) > room_bytes:
            what = "memory" if settings.kind == "varnish" else "free disk"
            raise InputError(
                f"{path}: proxy.size_mb = {settings.size_mb:.10g} needs {needed / 1e6:,.0f} MB of {what} on "
                f"{where}, which has {room_bytes / 1e6:,.0f} MB. "
                f"Lower it to under {(settings.size_mb or 0) * room_bytes / needed:,.0f}, "
                "or lower catalog.size_scale."
            )


def check_proxy_here(scenario: Scenario) -> None:
    if proxy := ProxySetup.of(scenario):
        proxy.check_here()


def proxy_outline(scenario: Scenario) -> dict[str, Any] | None:
    """What of the table needs another `deploy` when it changes."""
    if (settings := scenario.active_proxy) is None:
        return None
    config = hashlib.sha256(settings.config.read_bytes()).hexdigest()[:16] if settings.config else None
    return {**settings.model_dump(include={"kind", "size_mb", "collapse"}), "config": config}
