"""Deployments that were made elsewhere, seen from a fresh clone on another machine."""

import json
import os
import time

import pytest

from optimizer.inputs.errors import InputError
from tests.support import cli, cli_json
from tests.testbed.providers.openstack.project import EDGE, SCENARIO, open_provider


def make_as_first_release(project, tag):
    """What release 0.1.0 left when it was killed early, in its own words."""
    network = project.api.network.create_network(
        name=f"{tag}-network", description=f"Made by testbed for {tag}: network"
    )
    project.api.network.set_tags(network, [tag])
    project.api.compute.create_server_group(
        name=f"Made by testbed for {tag}: anti-affinity", policy="anti-affinity"
    )


def test_list_shows_them_and_destroy_removes_only_the_one_with_the_tag(project, tmp_path):
    began, old = time.time(), "testbed-9e1ed14f8b6b"
    make_as_first_release(project, old)
    theirs = project.add_network("campus", "10.9.0.0/24")
    before = project.contents()
    provider = open_provider(tmp_path / "elsewhere", network="campus", external_network=None)
    provider.create(EDGE)
    tag = provider.state.resources["tag"]
    project.api.network.set_tags(theirs, [tag, "testbed-mine"])
    everything = project.contents()

    (project.folder / "testbed.toml").write_text(SCENARIO)
    clone = {"cwd": project.folder, "env": os.environ | {"XDG_STATE_HOME": str(tmp_path / "no register")}}
    listed = cli_json("list", **clone)
    assert {row["tag"]: (row["provider"], row["hosts"]) for row in listed} == {
        old: ("openstack", 0),
        tag: ("openstack", 1),
    }
    assert all(0 <= row["age_s"] <= time.time() - began + 2 for row in listed)

    warning = cli("destroy", **clone).stderr
    assert all(words in warning for words in (old, tag, "testbed destroy --tag"))
    assert not project.provider().destroy_tagged("testbed-mine")
    with pytest.raises(InputError, match="'campus' is not a deployment's tag"):
        project.provider().destroy_tagged("campus")
    assert project.contents() == everything

    done = cli("destroy", "--tag", tag, "--json", **clone)
    assert json.loads(done.stdout) == {"destroyed": True}
    assert f"did not make them and leaves them: network {theirs.id}" in done.stderr
    assert project.contents() == before

    assert project.provider().destroy_tagged(old)
    assert project.counts() == {"networks": 1, "subnets": 1}
