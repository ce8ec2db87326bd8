"""A project in the lab, seen without the provider's help."""

import json
import os
import secrets
from collections import Counter
from contextlib import contextmanager

import pytest
import yaml

from testbed.deployment.state import State
from testbed.providers.openstack.provider import OpenStackProvider
from testbed.scenario.openstack import OpenStackSettings
from tests.lab import seed
from tests.lab.lab import running_lab

HOSTS = ["cache-0", "edge-0"]
EDGE = ["edge-0"]
SETTINGS = {"kind": "openstack", "cloud": "lab", "image": "debian-12", "external_network": "public"}
SCENARIO = """
format = 1
seed = 1
code = {n = 2, k = 2}
playback = {segment_s = 2, startup_s = 1}
catalog = {bitrates_mbps = [1.5], videos = [{duration_s = 8, rate_per_s = 0.3}]}
servers = [{count = 2, rate_mbps = 4, streams = 1}]

[provider]
kind = "openstack"
cloud = "lab"
image = "debian-12"
external_network = "public"
"""
ONE_OF_EVERYTHING = Counter(
    keypairs=1,
    security_groups=1,
    networks=1,
    subnets=1,
    routers=1,
    interfaces=1,
    floatingips=1,
    ports=2,
    servers=2,
)


@contextmanager
def lab_as_only_cloud(image=None):
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.startswith("OS_"):
                patch.delenv(name)
        patch.setenv("no_proxy", "127.0.0.1")
        with running_lab(image) as running:
            yield running


def way_in(lab):
    """The keys that reach the lab's VMs through a floating IP on the jump host."""
    return f"floating_ip = true\nproxy_command = {json.dumps(lab.proxy_command)}\n"


def open_provider(folder, **settings):
    """As a new command would have it: with nothing in memory but what the state folder holds."""
    state = State.load(folder / "testbed.toml")
    state.folder.mkdir(parents=True, exist_ok=True)
    return OpenStackProvider(OpenStackSettings(**SETTINGS | settings), state)


class Project:
    def __init__(self, lab, tmp_path):
        self.lab = lab
        self.name = f"member-{secrets.token_hex(4)}"
        self.id = seed.add_user(lab, self.name)
        self.api = seed.connect(lab, self.name)
        self.admin = seed.connect(lab, "admin")
        self.folder = tmp_path / "work"
        self.folder.mkdir()
        self.clouds_file = tmp_path / "clouds.yaml"
        self.write_clouds(auth=lab.auth(self.name))

    def write_clouds(self, **entry):
        self.clouds_file.write_text(
            yaml.safe_dump({"clouds": {"lab": {"region_name": "RegionOne", **entry}}})
        )

    def provider(self, **settings):
        return open_provider(self.folder, **settings)

    def contents(self):
        """Every resource's id, by kind, less the security group that Neutron gives each project."""
        network, compute, mine = self.api.network, self.api.compute, {"project_id": self.id}
        ports = list(network.ports(**mine))
        found = {
            "keypairs": compute.keypairs(),
            "server_groups": compute.server_groups(),
            "security_groups": [each for each in network.security_groups(**mine) if each.name != "default"],
            "networks": network.networks(**mine),
            "subnets": network.subnets(**mine),
            "routers": network.routers(**mine),
            "interfaces": [each for each in ports if each.device_owner == "network:router_interface"],
            "ports": [each for each in ports if not each.device_owner.startswith("network:")],
            "floatingips": network.ips(**mine),
            "servers": compute.servers(),
        }
        return {(kind, each.id) for kind, listed in found.items() for each in listed}

    def counts(self):
        return Counter(kind for kind, _ in self.contents())

    def server(self, host):
        (server,) = [each for each in self.api.compute.servers() if each.name.endswith(f"-{host}")]
        return server

    def add_network(self, name, cidr, routed=False, **fields):
        api = self.api.network
        network = api.create_network(name=name, **fields)
        subnet = api.create_subnet(name=name, network_id=network.id, ip_version=4, cidr=cidr)
        if routed:
            router = api.create_router(external_gateway_info={"network_id": api.find_network("public").id})
            api.add_interface_to_router(router, subnet=subnet.id)
        return network

    def add_floating_ip(self, **fields):
        return self.api.network.create_ip(
            floating_network_id=self.api.network.find_network("public").id, **fields
        )

    def delete_servers(self, servers):
        for server in servers:
            self.api.compute.delete_server(server)
        for server in servers:
            self.api.compute.wait_for_delete(server, interval=0.2)

    def stop_guests(self):
        """The next test's network will have the same address range."""
        self.delete_servers(list(self.api.compute.servers()))
