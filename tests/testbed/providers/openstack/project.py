"""A project in the lab, seen without the provider's help."""

import secrets
from collections import Counter

import yaml

from testbed.deployment.state import State
from testbed.providers.openstack.provider import OpenStackProvider
from testbed.scenario.openstack import OpenStackSettings
from tests.lab import seed

HOSTS = ["cache-0", "edge-0"]
SETTINGS = {"kind": "openstack", "cloud": "lab", "image": "debian-12", "external_network": "public"}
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

    def add_network(self, name, cidr):
        network = self.api.network.create_network(name=name)
        self.api.network.create_subnet(name=name, network_id=network.id, ip_version=4, cidr=cidr)
        return network

    def delete_servers(self, servers):
        for server in servers:
            self.api.compute.delete_server(server)
        for server in servers:
            self.api.compute.wait_for_delete(server, interval=0.2)

    def stop_guests(self):
        """The next test's network will have the same address range."""
        self.delete_servers(list(self.api.compute.servers()))
