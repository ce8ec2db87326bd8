import shutil
from collections import Counter

import pytest

from optimizer.inputs.errors import InputError
from tests.testbed.providers.openstack.faults import create_and_kill
from tests.testbed.providers.openstack.project import HOSTS, ONE_OF_EVERYTHING

WRITES = [
    "os-keypairs",
    "os-server-groups",
    "security-groups",
    "security-group-rules",
    "networks",
    "subnets",
    "routers",
    "add_router_interface",
    "ports",
    "floatingips",
    "servers",
]


def test_killed_after_each_kind_then_run_again_leaves_one_of_everything(project):
    for write in WRITES:
        create_and_kill(project, write)
    before = project.contents()

    project.provider(spread_caches="prefer").create(HOSTS)

    assert project.counts() == ONE_OF_EVERYTHING + Counter(server_groups=1)
    assert before <= project.contents()
    assert {each.status for each in project.api.compute.servers()} == {"ACTIVE"}
    tagged = {"tags": project.server("edge-0").tags[0]}
    network = project.api.network
    listings = [network.security_groups, network.networks, network.subnets, network.routers, network.ips]
    assert [len(list(listing(**tagged))) for listing in [*listings, network.ports]] == [1, 1, 1, 1, 1, 2]
    assert len(next(network.security_groups(**tagged)).security_group_rules) == 4


@pytest.mark.parametrize("write", WRITES)
def test_killed_then_destroyed_leaves_nothing(project, write):
    create_and_kill(project, write)
    assert project.contents()

    project.provider().destroy()

    assert not project.contents()


def test_with_the_state_lost_deploy_refuses_and_destroy_finds_even_what_is_not_yet_tagged(project):
    create_and_kill(project, "floatingips")
    before = project.contents()
    shutil.rmtree(project.folder / ".testbed")

    with pytest.raises(InputError, match=r"holds 9 resources tagged testbed-\w+.*testbed destroy"):
        project.provider().create(HOSTS)
    assert project.contents() == before

    project.provider().destroy()
    assert not project.contents()
