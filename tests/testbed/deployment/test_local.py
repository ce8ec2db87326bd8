"""One deployment on `local`, with an origin, below a private folder with an awkward name."""

import http.client
import os
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import closing
from types import SimpleNamespace

import pytest

from optimizer.inputs.errors import InputError
from testbed.deployment import Deployment, deploy
from testbed.deployment.deployed import Changed
from testbed.deployment.shipping import bundles
from testbed.deployment.status import status
from testbed.errors import Failure
from testbed.paths import bundled
from testbed.scenario import load_scenario
from tests.support import ROOT, cli, cli_json
from tests.testbed.deployment.samples import (
    AWKWARD,
    ORIGIN,
    ask,
    assert_plays,
    connect,
    folder_of,
    get,
    scenario,
    services,
)
from tests.testbed.machines import deployed

STREAMS = 128
SECRET = "a-password-from-the-environment"


@pytest.fixture(scope="module")
def deployment(tmp_path_factory):
    folder = tmp_path_factory.mktemp("private") / AWKWARD
    folder.mkdir(mode=0o700)
    text = scenario(servers=3, streams=STREAMS, extra=ORIGIN + "[edges]\ncount = 2\n")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("OS_PASSWORD", SECRET)
        umask = os.umask(0o077)
        try:
            with deployed(folder, text, name="my {{ 2+2 }}.toml") as made:
                yield made
        finally:
            os.umask(umask)


@pytest.fixture
def pack(deployment):
    """One of cache-0's: its URL path, and its bytes."""
    name, source = next(iter(deployment.content.packs(0).items()))
    return f"/chunks/{name}", source.read_bytes()


def health(deployment):
    return {
        host["name"]: host["trouble"] for host in cli_json("status", "-s", deployment.scenario.path)["hosts"]
    }


def test_videos_play_from_every_edge(deployment):
    assert_plays(deployment, video=0, edge=0)
    assert_plays(deployment, video=1, edge=1)


def test_status_lists_hosts_and_urls_that_play(deployment):
    report = cli_json("status", "-s", deployment.scenario.path)
    roles = ["origin", "cache", "cache", "cache", "edge", "edge", "client"]
    assert [(host["role"], host["address"], host["healthy"]) for host in report["hosts"]] == [
        (role, "127.0.0.1", True) for role in roles
    ]
    assert [get(url)[:7] for url in report["videos"]] == [b"#EXTM3U"] * 2


def test_each_cache_holds_only_its_own_packs_and_the_origin_all(deployment):
    for name, server in [("origin", None), ("cache-0", 0), ("cache-1", 1), ("cache-2", 2)]:
        chunks = folder_of(deployment, name) / "www" / "chunks"
        held = {
            str(path.relative_to(chunks)): path.read_bytes() for path in chunks.rglob("*") if path.is_file()
        }
        assert held == {url: path.read_bytes() for url, path in deployment.content.packs(server).items()}


def test_a_second_deploy_changes_nothing(deployment):
    log = deployment.folder / "ansible.log"
    before = services(deployment), log.stat().st_mtime_ns
    assert "nothing changed" in cli("deploy", "-s", deployment.scenario.path).stderr
    assert (services(deployment), log.stat().st_mtime_ns) == before


def by_hand(deployment, folder, *options):
    inventory = shutil.copy(deployment.folder / "inventory.yml", folder)  # Ansible expands $ in its path
    playbook = [sys.executable, "-m", "ansible", "playbook", "-i", inventory, "site.yml", *options]
    done = subprocess.run(
        playbook, cwd=bundled("playbooks"), stdin=subprocess.DEVNULL, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_playbooks_run_by_hand_and_change_nothing(deployment, tmp_path):
    assert by_hand(deployment, tmp_path).count("changed=0") == 7


def test_a_host_that_was_edited_is_shown_by_check_refused_by_run_and_mended_by_deploy(deployment, tmp_path):
    config = folder_of(deployment, "cache-0") / "httpd.conf"
    code = folder_of(deployment, "edge-1") / "code/optimizer/routing/__init__.py"
    pack = next((config.parent / "www").rglob("*.pack"))
    sound = {path: path.read_bytes() for path in (config, code, pack)}
    config.write_text(config.read_text().replace("KeepAlive On", "KeepAlive Off"))
    code.write_bytes(sound[code] + b"# edited\n")
    pack.unlink()
    (deployment.folder / "calibration.json").touch()
    before = services(deployment)

    shown = by_hand(deployment, tmp_path, "--check", "--diff", "--limit=cache-0,edge-1")
    for change in (
        "-KeepAlive Off\n+KeepAlive On",
        "copy code/",
        "1 packs to fetch",
        "Stop the outdated Apache",
    ):
        assert change in shown
    assert services(deployment) == before and not pack.exists()
    assert config.read_bytes() != sound[config] and code.read_bytes() != sound[code]

    complaint = (
        r"cache-0: httpd.conf, www/.*pack has changed.*\nedge-1: code/optimizer/routing/__init__.py has"
    )
    with pytest.raises(Changed, match=complaint), deployment.exclusive():
        pass

    deploy(deployment.scenario)
    assert {path: path.read_bytes() for path in sound} == sound
    assert [name for name, pids in services(deployment).items() if pids != before[name]] == [
        "cache-0",
        "edge-1",
    ]
    assert not (deployment.folder / "calibration.json").exists()


def test_code_goes_by_its_bytes_and_an_edit_asks_for_a_deploy(deployment, tmp_path, monkeypatch):
    copy = shutil.copytree(ROOT / "optimizer", tmp_path / "optimizer", copy_function=shutil.copy)
    homes = {"optimizer": copy, "testbed": ROOT / "testbed"}
    monkeypatch.setattr(bundles, "import_module", lambda name: SimpleNamespace(__path__=[homes[name]]))
    Deployment.open(deployment.scenario)
    edited = copy / "routing/__init__.py"
    was = edited.stat()
    edited.write_bytes(edited.read_bytes().swapcase())
    os.utime(edited, ns=(was.st_atime_ns, was.st_mtime_ns))
    with pytest.raises(Changed, match="the code that testbed runs on hosts has changed"):
        Deployment.open(deployment.scenario)
    assert "other code" in status(deployment.scenario.path)["notes"][0]


@pytest.mark.parametrize("change", [{"clients.count": 2}, {"edges.count": 1}], ids=["more hosts", "fewer"])
def test_a_refused_deploy_changes_nothing(deployment, change):
    before = services(deployment), (deployment.folder / "state.json").read_text()
    with pytest.raises(InputError, match=r"--replace cache1: .*Did you mean 'cache-1'"):
        deploy(deployment.scenario, replace=["cache1"])
    with socket.create_server(("127.0.0.1", 0)) as squatter:
        taken = {"provider.first_port": squatter.getsockname()[1]}
        edited = load_scenario(deployment.scenario.path, change | taken)
        with pytest.raises(InputError, match="another program has port"):
            deploy(edited)
    assert (services(deployment), (deployment.folder / "state.json").read_text()) == before
    assert len(list((deployment.folder / "hosts").iterdir())) == 7
    with Deployment.open(deployment.scenario).exclusive():
        assert_plays(deployment)


def test_ansible_leaves_signal_handlers_and_secrets_alone(deployment):
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
    files = [path for path in deployment.folder.rglob("*") if path.is_file()]
    assert not [path for path in files if SECRET.encode() in path.read_bytes()]
    [edge] = services(deployment)["edge-0"]
    with open(f"/proc/{edge}/environ") as what_ansible_had:
        assert SECRET not in what_ansible_had.read()


def test_a_stream_outlasts_apaches_usual_limits(deployment, pack):
    url, data = pack
    with closing(connect(deployment)) as connection:
        connection.connect()
        first = connection.sock
        for offset in range(300):
            assert ask(connection, url, Range=f"bytes={offset}-{offset + 9}") == (
                206,
                data[offset : offset + 10],
            )
        time.sleep(6)
        assert ask(connection, url) == (200, data)
        assert connection.sock is first


def test_every_stream_of_every_edge_can_be_open_at_once(deployment, pack):
    url, data = pack
    addresses = [deployment.stream_address(0, edge, stream) for edge in range(2) for stream in range(STREAMS)]
    connections = [http.client.HTTPConnection(*address, timeout=60) for address in addresses]
    for connection in connections:
        connection.connect()
    for connection in reversed(connections * 2):
        assert ask(connection, url, Range="bytes=0-9") == (206, data[:10])
    for connection in connections:
        connection.close()


@pytest.mark.parametrize(
    "path",
    ["/../httpd.conf", "/chunks/../../httpd.conf", "/chunks/%2e%2e/health", "/chunks/../health", "/chunks/"],
)
def test_apache_gives_nothing_but_packs(deployment, path):
    with closing(connect(deployment)) as connection:
        assert ask(connection, path)[0] in (400, 403, 404)


def test_a_lost_pack_comes_through_the_origin_until_deploy_restores_it(deployment, pack):
    url, data = pack
    held = folder_of(deployment, "cache-0") / f"www{url}"
    held.unlink()
    with closing(connect(deployment)) as connection:
        assert ask(connection, url, Range="bytes=5-99") == (206, data[5:100])
        assert ask(connection, "/chunks/no/such.pack")[0] == 404
    deployment.stop_cache(1)
    troubles = health(deployment)
    assert "files" in troubles["cache-0"] and "not running" in troubles["cache-1"]

    before = services(deployment)
    deploy(deployment.scenario)
    after = services(deployment)
    assert held.read_bytes() == data
    assert [name for name in before if before[name] != after[name]] == ["cache-1"]
    assert not any(health(deployment).values())


def test_stopping_a_cache_cuts_its_connections(deployment, pack):
    url, data = pack
    with closing(connect(deployment)) as connection:
        ask(connection, url)
        for _ in range(2):
            deployment.stop_cache(0)
        assert connection.sock.recv(1) == b""
    with pytest.raises(ConnectionRefusedError):
        connect(deployment).connect()
    for _ in range(2):
        deployment.start_cache(0)
    with closing(connect(deployment)) as connection:
        assert ask(connection, url) == (200, data)


def test_the_edge_paces_since_there_is_no_tc(deployment):
    assert deployment.throttle([[1.0] * STREAMS] * 3) == [False] * 3
    assert deployment.shaped_bytes() == {}


def test_commands_and_files_reach_a_host_unchanged(deployment, tmp_path):
    remote = deployment.remote(deployment.hosts("client")[0])
    assert remote.run(["printf", "%s", AWKWARD]).decode() == AWKWARD
    (tmp_path / "sent").write_bytes(bytes(range(256)))
    remote.put(tmp_path / "sent", f"rules/{AWKWARD}")
    remote.get(f"rules/{AWKWARD}", tmp_path / "back")
    assert (tmp_path / "back").read_bytes() == bytes(range(256))
    with pytest.raises(Failure, match=r"client-0: .*absent"):
        remote.run(["cat", "absent"])
    with pytest.raises(Failure, match="client-0 gave no answer"):
        remote.run(["sleep", "5"], timeout=0.1)


def test_versions_name_what_the_hosts_run(deployment):
    versions = deployment.versions()
    assert versions["cache-0 apache2"].startswith("Apache/2.4")
    assert versions["edge-0 python"] == sys.version.split()[0]


def test_ssh_runs_in_the_hosts_folder(deployment):
    path = deployment.scenario.path
    shown = cli("ssh", "-s", path, "cache-1", "--", "pwd; echo", shlex.quote("a  b")).stdout
    assert shown == f"{folder_of(deployment, 'cache-1')}\na  b\n"
    assert "Did you mean 'edge-1'" in cli("ssh", "-s", path, "edge1", status=2).stderr


def test_only_one_command_holds_the_deployment(deployment):
    with deployment.exclusive():
        assert str(os.getpid()) in cli("destroy", "-s", deployment.scenario.path, status=2).stderr
        with (
            pytest.raises(InputError, match="another testbed command"),
            Deployment.open(deployment.scenario).exclusive(),
        ):
            pass


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("rate_mbps = 400", "rate_mbps = 300", None),
        ("rate_per_s = 0.01", "rate_per_s = 0.02", None),
        (f"streams = {STREAMS}", "streams = 3", "servers or streams"),
        ("duration_s = 24", "duration_s = 28", "catalog"),
        ("connections = 4", "connections = 5", "origin"),
    ],
)
def test_only_some_edits_need_another_deploy(deployment, old, new, complaint):
    path, text = deployment.scenario.path, deployment.scenario.text
    path.write_text(text.replace(old, new))
    edited = load_scenario(path)
    path.write_text(text)
    if complaint:
        with pytest.raises(InputError, match=f"{complaint}.* has changed"):
            Deployment.open(edited)
    else:
        assert Deployment.open(edited).edge_url(0) == deployment.edge_url(0)


def test_shrinking_drops_hosts_and_their_variables(deployment):
    """Last, since it changes the deployment."""
    before, path = services(deployment), deployment.scenario.path
    path.write_text(scenario(servers=2))
    (stray := folder_of(deployment, "client-0") / "stray").touch()
    smaller = deploy(load_scenario(path), replace=["client-0"])
    assert not stray.exists()
    assert_plays(smaller)
    assert list(services(smaller)) == ["cache-0", "cache-1", "edge-0"]
    assert len(list((smaller.folder / "hosts").iterdir())) == 4
    assert "proxy" not in (folder_of(smaller, "cache-0") / "httpd.conf").read_text()
    for pid in before["origin"] + before["cache-2"] + before["edge-1"]:
        assert not os.path.exists(f"/proc/{pid}/cwd")
