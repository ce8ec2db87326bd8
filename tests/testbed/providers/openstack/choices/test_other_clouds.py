"""Clouds and credentials that differ from the lab's. The gate stands in for what the lab can't do."""

import json
import re

import pytest

from optimizer.inputs.errors import InputError
from testbed.errors import Failure
from testbed.transport import openssh
from testbed.transport.remote import Remote
from tests.lab import seed
from tests.testbed.providers.openstack.faults import meddling, refusal
from tests.testbed.providers.openstack.project import EDGE


def test_a_cloud_with_no_tags_no_routers_and_no_ed25519(project):
    project.add_network("campus", "10.9.0.0/24")
    before = project.contents()
    options = {"network": "campus", "external_network": None, "proxy_command": project.lab.proxy_command}

    def meddle(request):
        if re.search(r"^/v2.0/(routers|floatingips|.*/tags$)", request.path):
            return refusal(404, "The resource could not be found.")
        if b"ssh-ed25519" in request.body:
            return refusal(400, "Keypair data is invalid: failed to generate fingerprint")
        return request.forward()

    with meddling(project.lab, meddle):
        (edge,) = project.provider(**options).create(EDGE)
        assert project.provider(**options).create(EDGE) == [edge]
        assert next(project.api.compute.keypairs()).public_key.startswith("ssh-rsa ")
        provider = project.provider(**options)
        try:
            Remote(provider.state, edge).wait(60)
        finally:
            openssh.disconnect(provider.state)
        # Such a Neutron would pass over --tags, and list the user's own ports as ours.
        assert re.search(r"port list \| grep testbed-\w+-\n", "\n".join(provider.notes()))

        provider.state.resources.pop("parts")
        provider.destroy()
    assert project.contents() == before


def test_boot_settings_reach_nova_whatever_microversion_is_pinned(project, capsys):
    project.write_clouds(
        auth=project.lab.auth(project.name), compute_api_version="2.15", image_api_version="1"
    )
    (project.folder / "first boot.yaml").write_text("#cloud-config\r\nmotd: é\r\n", encoding="utf-16")
    group = project.api.compute.create_server_group(name="theirs", policy="affinity")
    project.add_network("campus", "10.9.0.0/24")
    options = {
        "network": "campus",
        "external_network": None,
        "scheduler_hints": {"group": group.id, "reservation": "1234"},
        "metadata": {"cern-waitdns": False, "owner": "a b'c"},
        "user_data": "first boot.yaml",
    }

    (edge,) = project.provider(**options).create(EDGE)

    assert "pin compute_api_version to 2.15" in capsys.readouterr().err
    server = project.admin.compute.get_server(edge.access.machine_id)
    assert server.metadata.items() >= {"cern-waitdns": "false", "owner": "a b'c"}.items()
    assert server.user_data == "I2Nsb3VkLWNvbmZpZwptb3RkOiDDqQo="  # "#cloud-config\nmotd: é\n" in UTF-8
    assert project.api.compute.get_server_group(group).member_ids == [server.id]
    assert "keep server edge-0" in project.provider(**options).describe(EDGE)
    for change in [{"scheduler_hints": {}}, {"metadata": {}}, {"user_data": "#!/bin/sh\ntrue"}]:
        assert "delete server edge-0" in project.provider(**options | change).describe(EDGE)


def test_the_dry_run_refuses_a_cloud_that_is_too_old(project):
    def meddle(request):
        reply = request.forward()
        if request.port == project.lab.ports["nova"]:
            reply.body = re.sub(rb'"version": "2\.\d+"', b'"version": "2.42"', reply.body)
        return reply

    with meddling(project.lab, meddle), pytest.raises(InputError, match=r"microversion 2\.42.* needs 2\.52"):
        project.provider().describe(EDGE)


def test_a_long_refusal_keeps_its_reason(project):
    project.add_network("campus", "10.9.0.0/24")

    def meddle(request):
        if request.method == "POST" and request.path.endswith("/servers"):
            request.body = json.dumps({"server": json.loads(request.body)["server"] | {"new": 1}}).encode()
        return request.forward()

    provider = project.provider(network="campus", external_network=None, metadata={"note": "x" * 255})
    with meddling(project.lab, meddle), pytest.raises(Failure, match=r"\[\.\.\.\].*'new' was unexpected"):
        provider.create(EDGE)


def test_the_dry_run_shows_the_login(project):
    seed.add_image(project.api, "CC-Ubuntu24.04")
    for settings, login in [
        ({}, "login: debian (going by the image; provider.ssh_user sets another)"),
        ({"image": "CC-Ubuntu24.04"}, "login: cc (going by the image; provider.ssh_user sets another)"),
        ({"ssh_user": "root"}, "login: root"),
    ]:
        assert project.provider(**settings).describe(EDGE)[-1].endswith(login)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"auth_type": "v3kerberos"}, r"keystoneauth1\[kerberos\].*application credential"),
        ({"auth_type": "v3fedkerb"}, r"keystoneauth1\[kerberos\]"),
        ({"auth_type": "v3kerberus"}, "v3kerberus"),
        ({"auth_type": "v3oidcpassword"}, "credentials cannot be used"),
        ({"auth_type": "token", "cacert": "lost.pem"}, "lost.pem as `cacert`, but there is no such file"),
    ],
)
def test_a_way_of_signing_in_that_cannot_work_here_says_why(project, entry, message):
    auth = {"auth_url": project.lab.auth(project.name)["auth_url"], "project_id": project.id}
    auth |= {"identity_provider": "site", "protocol": "kerberos"} if entry["auth_type"] == "v3fedkerb" else {}
    auth |= {"token": "none"} if entry["auth_type"] == "token" else {}
    project.write_clouds(auth=auth, **entry)

    with pytest.raises(InputError, match=message):
        project.provider().describe(EDGE)
