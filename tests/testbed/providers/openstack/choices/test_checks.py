"""What is checked before anything is made."""

import pytest

from optimizer.inputs.errors import InputError
from testbed.errors import Failure
from tests.lab import seed
from tests.testbed.providers.openstack.project import HOSTS


def test_a_dry_run_lists_every_part_and_makes_none(project):
    lines = project.provider(flavors={"edge": "medium"}, ssh_from=["192.0.2.0/24"]).describe(HOSTS)

    assert lines[:-2] == [
        "make keypair key",
        "make security group hosts (SSH from 192.0.2.0/24)",
        "make network network",
        "make subnet subnet (10.77.0.0/24)",
        "make router router (to public)",
        "make port cache-0",
        "make port edge-0",
        "make floating ip ssh (from public, on edge-0)",
        "make server cache-0 (flavor small, image debian-12)",
        "make server edge-0 (flavor medium, image debian-12)",
    ]
    assert "instances 2, cores 3, ram 6144" in lines[-1]
    assert not project.contents()
    assert not [path for path in project.folder.rglob("*") if path.is_file()]


def test_every_quota_that_is_too_small_is_named_with_needed_and_free(project):
    project.add_network("theirs", "10.9.0.0/24")
    before = project.contents()
    compute = {"instances": 1, "cores": 1, "ram": 3000, "key_pairs": 0, "server_groups": 0}
    project.admin.compute.update_quota_set(project.id, server_group_members=0, **compute)
    network = {"networks": 1, "subnets": 1, "routers": 0, "ports": 3, "floating_ips": 0, "security_groups": 1}
    project.admin.network.update_quota(project.id, security_group_rules=5, **network)

    with pytest.raises(Failure) as caught:
        project.provider(spread_caches="require").create(HOSTS)

    assert set(str(caught.value).partition("(")[2].partition(")")[0].split("; ")) == {
        "instances: 2 needed, 1 free of 1",
        "cores: 2 needed, 1 free of 1",
        "ram: 4096 needed, 3000 free of 3000",
        "key-pairs: 1 needed, 0 free of 0",
        "server-groups: 1 needed, 0 free of 0",
        "server-group-members: 1 needed, 0 free of 0",
        "secgroups: 1 needed, 0 free of 1",
        "secgroup-rules: 4 needed, 1 free of 5",
        "networks: 1 needed, 0 free of 1",
        "subnets: 1 needed, 0 free of 1",
        "routers: 1 needed, 0 free of 0",
        "ports: 4 needed, 3 free of 3",
        "floating-ips: 1 needed, 0 free of 0",
    }
    assert project.contents() == before


def test_a_setting_that_names_nothing_usable_gives_the_key_and_a_fix(project):
    twins = sorted(seed.add_image(project.api, "ubuntu-24.04").id for _ in range(2))
    seed.add_image(project.api, "mystery")
    seed.add_image(project.api, "debian-large", min_disk=30)
    project.api.image.create_image("debian-empty", disk_format="raw", container_format="bare")
    for _ in range(2):
        project.api.network.create_network(name="twin")
    project.api.network.create_network(name="bare")
    before = project.contents()

    for settings, message in [
        ({"cloud": "lob"}, "has no entry 'lob'. Did you mean 'lab'"),
        ({"image": "debian12"}, "provider.image: there is no image 'debian12'. Did you mean 'debian-12'"),
        ({"image": "ubuntu-24.04"}, f"2 images are named 'ubuntu-24.04'. Give one's id: {', '.join(twins)}"),
        ({"image": "debian-empty"}, "'debian-empty' is queued, not active"),
        ({"image": "mystery"}, "Set provider.ssh_user"),
        ({"image": "debian-large", "flavor": "small"}, "'small' has 2048 MB and a 20 GB disk.* 30 GB"),
        (
            {"flavors": {"edge": "smal"}},
            "provider.flavors.edge: there is no flavor 'smal'. Did you mean 'small'",
        ),
        ({"flavor": "diskless"}, "this cloud has no block storage"),
        ({"availability_zone": "moon"}, "'moon' is not on offer. Choose from: nova"),
        ({"network": "twin"}, "provider.network: 2 networks are named 'twin'"),
        ({"network": "bare"}, "'bare' has no subnet"),
        ({"external_network": "bare"}, "no external network 'bare'. Choose from: public"),
        ({"region": "Elsewhere"}, "Elsewhere"),
    ]:
        with pytest.raises(InputError, match=message):
            project.provider(**settings).create(HOSTS)

    assert project.contents() == before
    assert "image ubuntu-24.04" in project.provider(image=twins[1]).describe(HOSTS)[-3]
    assert "flavor medium" in project.provider(image="debian-large").describe(HOSTS)[-3]
