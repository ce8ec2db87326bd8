"""Getting onto machines: busy ones, wrong logins, and machines whose deployment has lost its state."""

import shutil
import time
from dataclasses import replace

import pytest

from optimizer.inputs.errors import InputError
from testbed.deployment import destroy
from testbed.deployment.deploying import describe
from testbed.deployment.destroying import destroy_tagged
from testbed.deployment.state import State
from testbed.deployment.surveying import reach, survey, warn_of_public_addresses
from testbed.errors import Failure
from testbed.providers.keys import make_key
from testbed.providers.kinds import provider_for
from testbed.scenario import load_scenario
from testbed.transport import connecting
from testbed.transport.host import Host
from testbed.transport.remote import Remote, Unreachable, each
from tests.testbed.deployment.samples import scenario
from tests.testbed.machines import foreign_machines, scenario_file


@pytest.fixture(scope="module")
def machines(tmp_path_factory):
    """Each lets in one login at a time."""
    with foreign_machines(tmp_path_factory.mktemp("logins"), 2, settings=["MaxStartups=1"]) as made:
        yield made


@pytest.fixture
def begin(tmp_path, machines):
    """Gives the state, the provider and the hosts of a deployment that has made nothing yet."""
    with scenario_file(tmp_path, "") as path:

        def begin(extra="", old="[provider]", new="[provider]"):
            path.write_text(scenario(extra=machines.provider(caches=2, extra=extra).replace(old, new)))
            state, settings = State.load(path), load_scenario(path).provider
            state.folder.mkdir(parents=True, exist_ok=True)
            provider = provider_for(settings, state)
            return state, provider, provider.borrowed()

        yield begin
        path.unlink()


def test_many_hosts_get_through_a_jump_host_that_takes_one_login_at_a_time(begin, machines):
    state, _, hosts = begin(f'jump = "{machines.addresses[1]}"')
    three = [replace(hosts[0], name=f"cache-{number}") for number in range(3)]
    assert each(lambda host: Remote(state, host).neighbours(), three) == [[]] * 3
    assert len(machines.run(1, "ss", "-tnH", "state", "established", "sport", "22").splitlines()) == 1


def test_a_wrong_user_at_the_jump_host_fails_soon_and_is_named(begin, machines):
    state, provider, hosts = begin(f'jump = "nobody@{machines.addresses[1]}"\nwait_s = 1e9')
    with pytest.raises(Unreachable, match=r"(?s)at the jump host .*Permission denied.*through nobody@"):
        reach(state, provider, hosts)


def test_a_new_machine_that_goes_on_refusing_the_key_is_given_up_soon(begin):
    state, _, hosts = begin(old='"root"', new='"cc"')
    with pytest.raises(Unreachable, match=r"cc@.*Permission denied"):
        Remote(state, hosts[0]).wait(1e9, key_patience_s=0.1)


@pytest.fixture
def logins(monkeypatch):
    """The end and the outcome of every attempt."""
    seen, attempt = [], connecting._open

    def watched(*arguments):
        problem = attempt(*arguments)
        seen.append((time.monotonic(), problem))
        return problem

    monkeypatch.setattr(connecting, "_open", watched)
    return seen


def test_a_wrong_login_for_many_hosts_of_one_machine_stays_below_sshds_penalty(begin, logins):
    """By the rule of srclimit.c: 5 s for each, less the time that has passed, and a lock-out above 15 s."""
    state, _, hosts = begin(old='"root"', new='"cc"')
    twelve = [replace(hosts[0], name=f"cache-{number}") for number in range(12)]
    with pytest.raises(Unreachable, match=r"cc@.*Permission denied"):
        each(lambda host: Remote(state, host).wait(1e9, key_patience_s=3), twelve)
    refused = [when for when, problem in logins if "Permission denied" in problem]
    assert len(refused) >= 2 and 5 * len(refused) - (refused[-1] - refused[0]) < 10
    state, _, hosts = begin()
    Remote(state, hosts[0]).wait(0)


def test_being_locked_out_does_not_start_the_wait_for_the_key_again(begin, logins, monkeypatch):
    """Debian 12's sshd has no penalties, so its refusal is followed by the words that 10.5 causes."""
    state, _, hosts = begin(old='"root"', new='"cc"')
    real, dropped = connecting._open, "kex_exchange_identification: Connection closed by remote host"
    monkeypatch.setattr(connecting, "_open", lambda *arguments: dropped if logins else real(*arguments))
    monkeypatch.setattr(connecting, "_PAUSES_S", ())
    with pytest.raises(Unreachable, match=r"Permission denied.*turn this address away.*tried for \d\b"):
        Remote(state, hosts[0]).wait(30, key_patience_s=2)


@pytest.mark.parametrize("status", [0, 142])
def test_a_login_that_only_names_the_right_one_is_quoted(tmp_path, begin, machines, status):
    """As cloud-init leaves root."""
    accepted = machines.key.with_name("key.pub")
    forced = f"command=\"echo 'Please login as the user debian'; exit {status}\""
    accepted.write_text(f"{accepted.read_text()}{forced} {make_key(tmp_path / 'other')}\n")
    state, _, hosts = begin(old=str(machines.key), new="other")
    with pytest.raises(Failure, match="Please login as the user debian"):
        Remote(state, hosts[0]).wait(1e9)


def test_a_key_that_others_may_read_is_refused_at_once(tmp_path, begin, machines, monkeypatch):
    monkeypatch.delenv("SSH_AUTH_SOCK", raising=False)
    shutil.copy(machines.key, tmp_path / "open")
    (tmp_path / "open").chmod(0o777)
    state, _, hosts = begin(old=str(machines.key), new="open")
    with pytest.raises(InputError, match=r"identity_file: .*0777.*chmod 600"):
        describe(load_scenario(state.scenario_path))
    with pytest.raises(Unreachable, match="chmod 600"):
        Remote(state, hosts[0]).wait(1e9)


def test_the_dry_run_shows_the_login_and_names_machines_that_go_unused(tmp_path, begin, machines, capsys):
    (tmp_path / "config").write_text("User alice\nPort 2222\n")
    state, _, _ = begin(f'ssh_config = "config"\norigin = "{machines.addresses[0]}"', 'user = "root"', "")
    first = describe(load_scenario(state.scenario_path))[0]
    assert first.endswith(f"on alice@{machines.addresses[0]} port 2222, with the key {machines.key}")
    assert "lists machines for origin" in capsys.readouterr().err


def test_only_a_replaced_hosts_new_key_is_accepted(tmp_path, begin, machines):
    state, provider, hosts = begin()
    wrong = make_key(tmp_path / "other")
    (state.folder / "known_hosts").write_text("".join(f"{each} {wrong}\n" for each in machines.addresses))
    provider.discard("cache-0")
    provider.create([host.name for host in hosts])
    Remote(state, hosts[0]).wait(0)
    with pytest.raises(Unreachable, match="testbed deploy --replace cache-1"):
        Remote(state, hosts[1]).wait(1e9)


def test_with_no_state_destroy_clears_its_own_folders_and_names_the_others(begin, machines, capsys):
    state, provider, _ = begin()  # its machines share their files, as with a home on NFS
    state.record.provider = provider.settings
    state.save()
    for name in ("cache-0", "cache-7"):
        (machines.folder / f"{state.prefix}{name}").mkdir()
    (machines.folder / "testbed-0123456789ab-edge-0").mkdir()
    (machines.folder / "testbed-notes").mkdir()
    shutil.rmtree(state.folder)

    assert destroy(state.scenario_path) is False
    assert "testbed-0123456789ab. `testbed destroy --tag" in capsys.readouterr().err
    assert sorted(each.name for each in machines.folder.iterdir()) == [
        "testbed-0123456789ab-edge-0",
        "testbed-notes",
    ]
    destroy_tagged(state.scenario_path, "testbed-0123456789ab")
    assert [each.name for each in machines.folder.iterdir()] == ["testbed-notes"]


def test_a_moved_deployment_is_destroyed_with_the_key_beside_its_scenario(tmp_path, machines):
    (tmp_path / "exp").mkdir()
    shutil.copy(machines.key, tmp_path / "exp/key")
    path = tmp_path / "exp/testbed.toml"
    path.write_text(scenario(extra=machines.provider(caches=2).replace(str(machines.key), "key")))
    state = State(path)
    with state.exclusive():
        state.record.provider = load_scenario(path).provider
        state.record.hosts = provider_for(state.record.provider, state).borrowed()[:1]
        state.save()
    (made := machines.folder / f"{state.prefix}cache-0").mkdir()
    assert destroy(path.parent.rename(tmp_path / "old") / path.name) is True
    assert not made.exists()


def test_with_no_state_destroy_gives_up_on_a_machine_only_when_forced(begin, machines, capsys):
    state, _, _ = begin(old='"root"', new='"cc"')
    with pytest.raises(Failure, match="--force"):
        destroy(state.scenario_path)
    assert f"searched over SSH: {', '.join(machines.addresses)}." in capsys.readouterr().err
    destroy(state.scenario_path, forget_unreachable=True)
    assert "may still be there" in capsys.readouterr().err


def test_a_public_address_that_nobody_chose_is_warned_of(begin, machines, capsys):
    state, _, hosts = begin()
    facts = survey(state, hosts[:1])
    Remote(state, hosts[0]).wipe()
    warn_of_public_addresses(hosts[:1], facts)
    facts["cache-0"]["address"] = "128.110.0.1"  # only ever printed
    warn_of_public_addresses([Host("cache-0", "128.110.0.1")], facts)
    assert capsys.readouterr().err == ""
    warn_of_public_addresses(hosts[:1], facts)
    assert f"cache-0 (128.110.0.1; it also has {machines.addresses[0]})" in capsys.readouterr().err
