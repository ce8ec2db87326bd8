"""A deployment that stands for a while: the cloud changes around it, and its VMs go wrong."""

import os
import re
import time

import pytest

from optimizer.inputs.errors import InputError
from testbed.errors import Failure
from testbed.providers.openstack.api import cloud
from tests.lab import seed
from tests.testbed.providers.openstack.faults import meddling
from tests.testbed.providers.openstack.project import EDGE, HOSTS, open_provider

ON_CAMPUS = {"network": "campus", "external_network": None}


def test_a_default_once_chosen_outlasts_new_flavors_and_images(project, request):
    project.add_network("campus", "10.9.0.0/24")
    options = ON_CAMPUS | {"image": "debian-own"}
    first_image = seed.add_image(project.api, "debian-own")
    (edge,) = project.provider(**options).create(EDGE)

    compute = project.admin.compute
    lease = compute.create_flavor(name="reservation:1234", vcpus=1, ram=2048, disk=20, is_public=False)
    request.addfinalizer(lambda: compute.delete_flavor(lease))
    compute.flavor_add_tenant_access(lease, project.id)
    seed.add_image(project.api, "debian-own", os_admin_user="admin")

    assert project.provider(**options).create(HOSTS)[1] == edge
    added = project.server("cache-0")
    assert (added.flavor.original_name, added.image.id) == ("small", first_image.id)

    # As release 0.1.0 left it, with no record of the defaults, the size or the time.
    project.api.image.delete_image(first_image)
    provider = project.provider(**options)
    assert re.search(r"is \d+ s old, and holds 2 VMs with 2 vCPUs and 4 GB of memory", provider.notes()[0])
    for key in ("defaults", "size", "created"):
        del provider.state.resources[key]
    os.utime(edge.access.key_file, (0, time.time() - 26.5 * 3600))
    assert "is 1 day 2 h old, and holds 2 VMs until you run `testbed destroy`" in provider.reminder()
    assert not [line for line in provider.describe(HOSTS) if line.startswith(("make", "delete"))]

    provider.state.resources["defaults"] = {"image": "debian-own", "flavor": "retired"}
    with pytest.raises(InputError, match=r"flavor 'retired' by default.*Set provider\.flavor"):
        provider.describe(HOSTS)


def test_a_vm_that_is_active_but_takes_no_ssh_is_explained_and_replaced(project):
    project.add_network("campus", "10.9.0.0/24")
    cache, edge = project.provider(**ON_CAMPUS).create(HOSTS)
    console = project.lab.state / "guests" / cache.access.machine_id / "console.log"
    with console.open("a") as log:
        log.write("booting\n" * 50 + "\x1b[0;31mKernel panic\x1b[0m - not syncing\r\n")

    provider = project.provider(**ON_CAMPUS)
    told = provider.diagnose(cache).splitlines()
    assert (told[0], len(told)) == ("The cloud shows cache-0 as ACTIVE. Its console log ends:", 12)
    assert told[-2] == "    Kernel panic - not syncing"
    assert "`testbed deploy --replace cache-0`" in told[-1]
    with console.open("a") as log:
        log.write("ci-info: +++Authorized keys from /home/cc/.ssh/authorized_keys for user cc+++\n")
    assert provider.diagnose(cache).endswith('not to debian. Set provider.ssh_user = "cc".')

    provider.discard("cache-0")
    assert "delete server cache-0" in provider.describe(HOSTS)
    os.chmod(edge.access.key_file, 0o777)
    new_cache, same_edge = provider.create(HOSTS)
    assert (same_edge, new_cache.address) == (edge, cache.address)
    assert project.server("cache-0").id == new_cache.access.machine_id != cache.access.machine_id
    assert os.stat(edge.access.key_file).st_mode & 0o777 == 0o600
    assert "no longer has the VM of cache-0" in provider.diagnose(cache)

    project.clouds_file.write_text("clouds: {}")
    assert re.search(r"(?s)could not be asked.*--replace edge-0", project.provider().diagnose(edge))


@pytest.mark.parametrize("make_ports", [True, False])
def test_the_vms_of_a_cell_that_is_down_are_not_taken_for_lost(project, tmp_path, monkeypatch, make_ports):
    monkeypatch.setattr(cloud, "RETRY_PAUSES_S", [0.01])
    project.add_network("campus", "10.9.0.0/24")
    options = ON_CAMPUS | {"make_ports": make_ports}
    (edge,) = project.provider(**options).create(EDGE)
    before, tag = project.contents(), project.provider().state.resources["tag"]
    refusal = f"state of VM {edge.access.machine_id}, as when a Nova cell is down"

    def with_a_limit(request):
        """Then Nova leaves out the cell's VMs, as it does before microversion 2.69."""
        if request.path.endswith("/servers/detail"):
            request.query = "limit=3"
        return request.forward()

    with project.lab.cell_down():
        with pytest.raises(Failure, match=refusal):
            project.provider(**options).create(EDGE)
        with pytest.raises(Failure, match=refusal):
            open_provider(tmp_path / "elsewhere", **options).destroy_tagged(tag)
        with meddling(project.lab, with_a_limit), pytest.raises(Failure, match=refusal):
            project.provider(**options).destroy()
    assert project.contents() == before
    assert project.provider(**options).create(EDGE) == [edge]
