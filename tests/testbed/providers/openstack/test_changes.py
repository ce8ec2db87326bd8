"""What is made, and how a deployment follows its scenario."""

import pytest

from optimizer.inputs.errors import InputError
from testbed.errors import Failure
from testbed.providers.keys import make_key
from testbed.transport import openssh
from testbed.transport.remote import Remote
from tests.testbed.providers.openstack.faults import create_and_kill, meddling
from tests.testbed.providers.openstack.project import HOSTS, ONE_OF_EVERYTHING


def machine_ids(hosts):
    return {host.name: host.access.machine_id for host in hosts}


def ways_in(project):
    """The ingress rules on the jump host's port, as (protocol, first port, last port, source)."""
    (port,) = project.api.network.ports(device_id=project.server("edge-0").id)
    (group_id,) = port.security_group_ids
    return {
        (
            rule.protocol,
            rule.port_range_min,
            rule.port_range_max,
            rule.remote_ip_prefix or rule.remote_group_id,
        )
        for rule in project.api.network.security_group_rules(security_group_id=group_id, direction="ingress")
    } ^ {(None, None, None, group_id)}


def test_one_floating_ip_leads_to_the_jump_host_and_only_ssh_is_open(project):
    options = {"spread_caches": "require", "availability_zone": "nova", "flavors": {"edge": "medium"}}
    cache, edge = project.provider(**options).create(HOSTS)

    (address,) = project.api.network.ips()
    assert (address.floating_ip_address, address.fixed_ip_address) == (edge.access.destination, edge.address)
    assert (cache.access.destination, cache.access.jump, cache.access.user) == (
        cache.address,
        edge.access,
        "debian",
    )
    assert ways_in(project) == {("tcp", 22, 22, "0.0.0.0/0")}
    assert [project.server(host).flavor.original_name for host in HOSTS] == ["small", "medium"]
    (group,) = project.api.compute.server_groups()
    assert (group.policy, group.member_ids) == ("anti-affinity", [cache.access.machine_id])

    writes = []

    def watch(request):
        if request.method != "GET" and "tokens" not in request.path:
            writes.append(request.path)
        return request.forward()

    with meddling(project.lab, watch):
        assert project.provider(**options).create(HOSTS) == [cache, edge]
    assert writes == []

    narrower = {"ssh_from": ["192.0.2.7", "198.51.100.0/24"], "dns": ["192.0.2.53"]}
    project.api.network.update_ip(address, port_id=None)
    assert project.provider(**options, **narrower).create(HOSTS) == [cache, edge]
    assert ways_in(project) == {("tcp", 22, 22, "192.0.2.7/32"), ("tcp", 22, 22, "198.51.100.0/24")}
    assert next(project.api.network.subnets(project_id=project.id)).dns_nameservers == ["192.0.2.53"]
    assert project.api.network.get_ip(address.id).fixed_ip_address == edge.address

    # The lab has one hypervisor, so a second cache has nowhere to go.
    before = project.contents()
    with pytest.raises(Failure, match=r"VM cache-1 ended in ERROR.*No valid host"):
        project.provider(**options).create([*HOSTS, "cache-1"])
    assert project.contents() == before


@pytest.mark.slow
def test_growing_past_a_page_repairing_and_shrinking(project):
    first = machine_ids(project.provider().create(HOSTS))

    six = [*HOSTS, "cache-1", "cache-2", "cache-3", "client-0"]
    grown = project.provider().create(six)
    assert first.items() <= machine_ids(grown).items()
    assert project.counts()["servers"] == project.counts()["ports"] == 6

    project.admin.compute.update_quota_set(project.id, instances=6)  # a replacement needs no spare room
    project.delete_servers([project.server("cache-0")])
    project.api.compute.stop_server(project.server("cache-1"))
    project.api.compute.wait_for_server(project.server("cache-1"), status="SHUTOFF", interval=0.2)
    project.admin.compute.reset_server_state(project.server("cache-2").id, "error")
    repaired = project.provider(flavors={"client": "medium"}).create(six)
    replaced = {name for name, _ in machine_ids(repaired).items() - machine_ids(grown).items()}
    assert replaced == {"cache-0", "cache-2", "client-0"}
    assert [host.address for host in repaired] == [host.address for host in grown]
    assert [each.status for each in project.api.compute.servers()] == ["ACTIVE"] * 6

    assert "delete server cache-3" in project.provider().describe(HOSTS)
    assert project.provider().create(HOSTS) == repaired[:2]
    assert project.counts() == ONE_OF_EVERYTHING


def test_a_named_network_is_reached_by_proxy_command_and_left_as_it_was(project):
    project.add_network("campus", "10.9.0.0/24")
    before = project.contents()
    options = {"network": "campus", "proxy_command": project.lab.proxy_command}

    (edge,) = project.provider(**options).create(["edge-0"])

    assert edge.address.startswith("10.9.0.")
    assert (edge.access.destination, edge.access.jump) == (edge.address, None)
    state = project.provider().state
    try:
        Remote(state, edge).wait(60)
        Remote(state, edge).install_agent()
        assert Remote(state, edge).run(["whoami"]) == b"debian\n"
    finally:
        openssh.disconnect(state)
    assert {kind for kind, _ in project.contents() - before} == {
        "keypairs",
        "security_groups",
        "ports",
        "servers",
    }
    with pytest.raises(InputError, match=r"provider\.network cannot change while deployed"):
        project.provider().check_change(project.provider(**options).settings)

    project.provider(**options).destroy()
    assert project.contents() == before


def test_destroy_reads_past_the_first_page_of_key_pairs_and_server_groups(project, tmp_path):
    create_and_kill(project, "os-server-groups")
    compute, key = project.api.compute, make_key(tmp_path / "key")
    theirs = [compute.create_keypair(name=f"a-{number}", public_key=key) for number in range(6)]
    groups = [compute.create_server_group(name="theirs", policy="affinity") for _ in range(6)]

    project.provider().destroy()

    for key_pair, group in zip(theirs, groups, strict=True):
        compute.delete_keypair(key_pair, ignore_missing=False)
        compute.delete_server_group(group, ignore_missing=False)
    assert not project.contents()


def test_destroy_goes_by_recorded_id_and_stops_short_of_what_others_attached(project):
    create_and_kill(project, "floatingips")
    network = project.api.network
    (router,), (ours,) = network.routers(), network.networks(project_id=project.id)
    network.set_tags(network.update_router(router, name="renamed", description=""), [])
    visitor = network.create_port(network_id=ours.id)

    with pytest.raises(Failure, match=rf"(?s)could not delete network.*{visitor.id}.*destroy` again"):
        project.provider().destroy()
    assert project.counts() == {"networks": 1, "subnets": 1, "ports": 1}

    network.delete_port(visitor)
    for _ in range(2):
        project.provider().destroy()
        assert not project.contents()
