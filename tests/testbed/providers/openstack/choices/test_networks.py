"""Networks that differ from the one that a deployment would make for itself."""

import json

import pytest

from optimizer.inputs.errors import InputError
from testbed.errors import Failure
from tests.testbed.providers.openstack.faults import meddling
from tests.testbed.providers.openstack.project import EDGE


def test_on_a_routed_network_ports_get_their_addresses_at_boot(project):
    admin = project.admin.network
    network = project.api.network.create_network(name="routed")
    (segment,) = admin.segments(network_id=network.id)
    place = {"network_id": network.id, "segment_id": segment.id, "project_id": project.id}
    admin.create_subnet(ip_version=4, cidr="10.9.0.0/24", is_dhcp_enabled=False, **place)
    project.lab.wire_to_hypervisor(segment)

    (edge,) = project.provider(network="routed", external_network=None).create(EDGE)

    (port,) = project.api.network.ports(device_id=edge.access.machine_id)
    assert (port.ip_allocation, port.fixed_ips[0]["ip_address"]) == ("deferred", edge.address)


def test_a_network_with_no_subnet_stands_for_one_that_nova_picks(project):
    """The gate does what Nectar's Nova does with its Classic Provider network."""
    classic = project.api.network.create_network(name="classic")
    real = project.add_network("zone", "10.9.0.0/24", routed=True)
    before = project.contents()

    def meddle(request):
        if request.method == "POST" and request.path.endswith("/servers"):
            assert json.loads(request.body)["server"]["networks"] == [{"uuid": classic.id}]
            request.body = request.body.replace(classic.id.encode(), real.id.encode())
        return request.forward()

    with pytest.raises(InputError, match=r"has no subnet.*provider\.make_ports = false"):
        project.provider(network="classic").describe(EDGE)
    options = {"network": "classic", "make_ports": False}
    with meddling(project.lab, meddle):
        (edge,) = project.provider(**options).create(EDGE)

    (address,), (port,) = (
        project.api.network.ips(),
        project.api.network.ports(device_id=edge.access.machine_id),
    )
    assert (address.floating_ip_address, address.fixed_ip_address) == (edge.access.destination, edge.address)
    assert project.api.network.get_security_group(*port.security_group_ids).name.endswith("-hosts")
    assert project.provider(**options).create(EDGE) == [edge]
    project.provider(**options).destroy()
    assert project.contents() == before


def test_a_network_with_port_security_off_needs_the_users_word(project, capsys):
    project.add_network("open", "10.9.0.0/24", is_port_security_enabled=False)
    options = {"network": "open", "external_network": None}
    with pytest.raises(InputError, match=r"port security off.*provider\.security_group = false"):
        project.provider(**options).describe(EDGE)

    (edge,) = project.provider(**options, security_group=False).create(EDGE)

    assert edge.address.startswith("10.9.0.")
    assert "security_groups" not in project.counts()
    assert "whoever can reach the VMs" in capsys.readouterr().err


def test_a_project_with_no_room_for_a_router_or_a_floating_ip_lends_its_own(project, capsys):
    network, api = (
        project.add_network("auto_allocated_network", "10.9.0.0/24", routed=True),
        project.api.network,
    )
    spare = project.add_floating_ip()
    busy = project.add_floating_ip(port_id=api.create_port(network_id=network.id).id)
    address = spare.floating_ip_address
    project.admin.network.update_quota(project.id, routers=1, floating_ips=2)
    before = project.contents()

    def provider(floating_ip):
        return project.provider(network=network.name, floating_ip=floating_ip)

    with pytest.raises(Failure) as caught:
        project.provider().describe(EDGE)
    assert "name it in provider.network. The project can use: auto_allocated_network." in str(caught.value)
    assert f"in provider.floating_ip. Unused: {address}." in str(caught.value)
    with pytest.raises(InputError, match=f"is in use, for {busy.fixed_ip_address}"):
        provider(busy.floating_ip_address).describe(EDGE)
    with pytest.raises(InputError, match=f"no floating IP 192.0.2.1. Its unused ones: {address}"):
        provider("192.0.2.1").describe(EDGE)
    assert f"use floating ip {address} (on edge-0; `destroy` leaves it)" in provider(address).describe(EDGE)
    assert "apt will reach no mirror" not in capsys.readouterr().err

    (lent,) = provider(address).create(EDGE)
    assert (lent.access.destination, api.get_ip(spare.id).fixed_ip_address) == (address, lent.address)

    project.admin.network.update_quota(project.id, floating_ips=3)
    (own,) = provider(True).create(EDGE)
    assert (own.access.machine_id, api.get_ip(spare.id).port_id) == (lent.access.machine_id, None)
    with pytest.raises(InputError, match="was allocated by the deployment"):
        provider(own.access.destination).describe(EDGE)
    assert provider(address).create(EDGE) == [lent]

    project.provider().destroy()
    assert project.contents() == before
    assert [api.get_ip(each.id).port_id for each in (spare, busy)] == [None, busy.port_id]


def test_the_dry_run_warns_of_a_network_with_no_way_out(project, capsys):
    project.add_network("closed", "10.9.0.0/24")
    for network in (None, "closed"):
        project.provider(network=network, external_network=None, proxy_command="true").describe(EDGE)
        assert "apt will reach no mirror" in capsys.readouterr().err
