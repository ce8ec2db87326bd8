"""Which deployment a scenario file stands for, as folders are moved, copied and deleted."""

import hashlib
import os
import shutil
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from optimizer.inputs.errors import InputError
from testbed.deployment import deploy, destroy, identity, register
from testbed.deployment.destroying import destroy_tagged
from testbed.deployment.state import Record, State
from testbed.hosts.agent import TAG
from testbed.scenario import load_scenario
from tests.testbed.deployment.samples import assert_plays, scenario
from tests.testbed.machines import NETNS, scenario_file, traces


@pytest.fixture(autouse=True)
def own_register(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))


@pytest.fixture
def serve():
    """Start a process as the agent starts a local host's service."""
    with ExitStack() as stack:

        def start(state):
            folder = state.folder / "hosts" / f"{state.prefix}cache-0"
            folder.mkdir(parents=True)
            environment = {**os.environ, TAG: f"{folder.name}/service"}
            process = stack.enter_context(subprocess.Popen(["sleep", "600"], cwd=folder, env=environment))
            stack.callback(process.kill)
            return process

        yield start


def write(folder):
    folder.mkdir(exist_ok=True)
    (folder / "testbed.toml").write_text(scenario())
    return folder / "testbed.toml"


def begin(path):
    """The state as a `deploy` leaves it."""
    state = State.load(path)
    with state.exclusive():
        state.record.provider = load_scenario(path).provider
        state.save()
    return state


def begin_as_released(path):
    """Release 0.1.0 took the id from the machine and the path, and had no register."""
    seed = identity._machine_name().encode() + b"\0" + bytes(path)
    state = State(path)
    state.record = Record(
        id=hashlib.sha256(seed).hexdigest()[:12], scenario=str(path), provider=load_scenario(path).provider
    )
    with state.exclusive():
        (state.folder / "state.json").write_text(state.record.model_dump_json())
    return state


either_release = pytest.mark.parametrize("make", [begin, begin_as_released])


@either_release
@pytest.mark.parametrize("used_since", [False, True])
def test_a_new_folder_at_a_moved_ones_path_leaves_it_alone(tmp_path, serve, make, used_since):
    first = make(write(tmp_path / "exp"))
    service = serve(first)
    moved = (tmp_path / "exp").rename(tmp_path / "old") / "testbed.toml"
    if used_since:
        begin(moved)
    assert destroy(write(tmp_path / "exp")) is False
    second = begin(tmp_path / "exp/testbed.toml")
    assert second.id != first.id == State.load(moved).id
    assert destroy(second.scenario_path) is True
    assert service.poll() is None
    assert destroy(moved) is True
    assert service.wait(10) and register.entries() == []


@either_release
@pytest.mark.parametrize("lost", ["exp/.testbed", "exp"])
def test_a_deployment_whose_state_is_lost_is_found(tmp_path, serve, make, lost):
    service = serve(make(write(tmp_path / "exp")))
    shutil.rmtree(tmp_path / lost)
    destroy(write(tmp_path / "exp"))
    assert service.wait(10) and register.entries() == []


@either_release
def test_with_no_process_here_only_the_same_folder_gets_the_id_back(tmp_path, make):
    """As for hosts in a cloud. A folder that is deleted here may have been copied to another disk."""
    state = make(path := write(tmp_path / "exp"))
    scratch = state.scratch()
    try:
        shutil.rmtree(tmp_path / "exp/.testbed")
        assert State.load(path).id == state.id
        time.sleep(0.02)  # birth times go by the kernel's tick
        shutil.rmtree(tmp_path / "exp")
        assert State.load(write(tmp_path / "exp")).id != state.id
    finally:
        scratch.rmdir()


def test_one_that_may_have_been_moved_is_named_and_goes_by_its_tag(tmp_path, capsys):
    tag = f"testbed-{begin(write(tmp_path / 'exp')).id}"
    (tmp_path / "exp").rename(tmp_path / "old")
    destroy(path := write(tmp_path / "exp"))
    assert f"{tag}. `testbed destroy --tag TAG`" in capsys.readouterr().err
    own = begin(path)
    with pytest.raises(InputError, match=f"no deployment with that tag.*Found: .*{tag}"):
        destroy_tagged(path, "testbed-0123456789ab")
    destroy_tagged(path, tag)
    assert [(entry.id, entry.kind, entry.scenario) for entry in register.entries()] == [
        (own.id, "local", path)
    ]
    assert State.load(path).record.provider


@either_release
def test_a_tag_reaches_a_moved_deployment_from_anywhere(tmp_path, serve, make):
    state = make(write(tmp_path / "exp"))
    service = serve(state)
    (tmp_path / "exp").rename(tmp_path / "old")
    destroy_tagged(tmp_path / "testbed.toml", f"testbed-{state.id}")
    assert service.wait(10) and not (tmp_path / "old/.testbed").exists()


def test_of_two_copies_of_a_moved_folder_only_the_one_in_use_has_the_deployment(tmp_path):
    state = begin(write(tmp_path / "exp"))
    (tmp_path / "exp").rename(tmp_path / "old")
    shutil.copytree(tmp_path / "old", tmp_path / "copy")
    assert begin(tmp_path / "old/testbed.toml").id == state.id
    assert State.load(tmp_path / "copy/testbed.toml").id != state.id


def test_the_same_path_under_another_register_has_another_id(tmp_path, monkeypatch):
    """As in two containers from one image."""
    here = identity.id_for(Path("/srv/testbed.toml"))
    assert here == identity.id_for(Path("/srv/testbed.toml"))
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "other"))
    monkeypatch.setattr(identity, "_NEW_SALT", "as drawn by another process")
    assert here != identity.id_for(Path("/srv/testbed.toml"))


def test_a_register_that_cannot_be_written_stops_nothing(tmp_path, capsys):
    (tmp_path / "state").touch()
    state = begin(path := write(tmp_path / "exp"))
    assert f"--tag testbed-{state.id}" in capsys.readouterr().err
    assert destroy(path) is True


@pytest.mark.parametrize("damage", [b"", b"[1]", b"\xff\xfe", b'{"format": 2}'])
def test_a_damaged_entry_keeps_its_id_taken_and_is_written_again(tmp_path, damage):
    state = begin(write(tmp_path / "exp"))
    (register.folder() / f"{state.id}.json").write_bytes(damage)
    (tmp_path / "exp").rename(tmp_path / "old")
    assert register.entries() == [] and State.load(write(tmp_path / "exp")).id != state.id
    State.load(tmp_path / "old/testbed.toml").register()
    assert [entry.id for entry in register.entries()] == [state.id]


@pytest.mark.heavy
@pytest.mark.parametrize("provider", ["", NETNS], ids=["local", "netns"])
def test_a_real_deployment_is_moved_deployed_again_and_outlives_its_old_path(tmp_path, provider):
    text = scenario(extra=provider)
    with scenario_file(tmp_path / "exp", text) as path:
        first = deploy(load_scenario(path))
        path.parent.rename(tmp_path / "old")
        with scenario_file(tmp_path / "old", text) as moved:
            again = deploy(load_scenario(moved))
            with scenario_file(tmp_path / "exp", text):
                assert State.load(path).id != first.state.id == again.state.id
            assert_plays(again)
        assert traces(again.state) == []
