"""`testbed list` with no cloud. The lab's tests have the cloud's side."""

import shutil

from testbed.deployment import register
from testbed.deployment.state import State
from tests.support import ROOT, cli, cli_json


def test_list_shows_a_first_release_deployment_from_its_folder_and_then_from_anywhere(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "register"))
    (folder := State(tmp_path / "old" / "cloud.toml").folder).mkdir(parents=True)
    shutil.copy(ROOT / "tests/formats/1/state-openstack.json", folder / "state.json")
    assert not register.entries()

    [row] = cli_json("list", cwd=tmp_path / "old")
    assert (row["tag"], row["provider"], row["hosts"]) == ("testbed-9e1ed14f8b6b", "openstack", 4)
    assert 0 <= row["age_s"] < 600

    elsewhere = cli("list", cwd=tmp_path)
    assert str(tmp_path / "old" / "cloud.toml") in elsewhere.stdout
    assert "no cloud was searched" in elsewhere.stderr

    # A list that may lack a cloud's VMs is an error, but what is known is still shown.
    partial = cli("list", "-s", "typo.toml", "--json", cwd=tmp_path, status=2)
    assert (partial.stdout, row["tag"] in partial.stderr) == ("", True)
