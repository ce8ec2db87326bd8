"""Pruning the cache, with deployments that are recorded as `deploy` records them but have no hosts."""

import fcntl
import json

import pytest
from typer.testing import CliRunner

from optimizer.inputs.errors import InputError
from testbed.cli.app import app
from testbed.content import check_content, prepare, pruning
from testbed.deployment import register
from testbed.deployment.deploying import describe
from testbed.deployment.state import State
from tests.testbed.content.samples import make_clip, scenario

CACHED = "all in the cache"


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("TESTBED_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    (tmp_path / "exp").mkdir()
    return tmp_path / "cache"


def recorded(loaded, finished=True):
    digest, state = prepare(loaded).digest, State(loaded.path)
    with state.exclusive():
        state.read()
        state.record.provider = loaded.provider
        state.record.deployed = {"content": digest} if finished else None
        state.save()
    return state


def prune(*flags):
    return json.loads(CliRunner().invoke(app, ["prune", "--json", *flags], catch_exceptions=False).stdout)


@pytest.mark.heavy
def test_only_what_no_deployment_needs_is_removed(tmp_path, cache):
    make_clip(tmp_path / "exp/clip.mp4", seconds=1, audio=False)
    earlier = scenario(tmp_path / "exp")
    recorded(earlier)
    current = scenario(tmp_path / "exp", "source = 'clip.mp4'", [0.3])
    state = recorded(current)
    (cache / "packs/notes").mkdir()

    assert (prune("--dry-run")["removed"], check_content(earlier)) == (2, CACHED)
    assert prune()["removed_bytes"] > 0
    assert check_content(current) == CACHED != check_content(earlier)
    state.remove()
    register.forget(state.id)
    assert (prune()["removed"], prune()["kept_bytes"]) == (3, 0)
    assert (cache / "packs/notes").exists()


@pytest.mark.parametrize("doubt", ["unfinished", "moved", "damaged"])
def test_a_deployment_in_doubt_keeps_its_content(tmp_path, doubt):
    state = recorded(scenario(tmp_path / "exp"), finished=doubt != "unfinished")
    if doubt == "moved":
        (tmp_path / "exp").rename(tmp_path / "old")
    if doubt == "damaged":
        (state.folder / "state.json").write_text("{")
    assert prune()["removed"] == 0 < prune()["kept_bytes"]


def test_content_that_is_being_made_stays(tmp_path):
    folder = prepare(scenario(tmp_path)).manifest_path.parent
    with pruning.not_pruned(), pytest.raises(InputError, match="is making content"):
        prune()
    with folder.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        assert (prune()["removed"], folder.exists()) == (1, True)


def test_a_dry_run_refuses_the_content_that_deploy_would(tmp_path):
    with pytest.raises(InputError, match="would be 275 MB"):
        describe(scenario(tmp_path, "duration_s = 2", [1100], catalog="size_scale = 1"))
