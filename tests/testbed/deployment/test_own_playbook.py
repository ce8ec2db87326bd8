"""`deploy.playbook`: the user's own playbook, which runs after ours."""

import pytest

from optimizer.inputs.errors import InputError
from testbed.deployment import Deployment, deploy
from testbed.deployment.deployed import Changed
from testbed.deployment.deploying import describe
from testbed.doctor import examine
from testbed.errors import Failure
from testbed.scenario import load_scenario
from tests.testbed.deployment.samples import folder_of, scenario
from tests.testbed.machines import scenario_file

TEXT = scenario(extra='[deploy]\nplaybook = "my plays/extra.yml"')
PLAYS = """
- hosts: cache-1
  roles: [note]
- name: A slip
  hosts: cache
"""
# It reads a file of ours, a variable of ours and a fact.
TASKS = """
- ansible.builtin.shell: grep -c ^Listen httpd.conf > note; echo {{ ansible_facts.system }} >> note
  args: {chdir: "{{ testbed_folder }}"}
"""


def write(folder, name, text):
    (path := folder / "my plays" / name).parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


@pytest.mark.slow
def test_it_runs_after_ours_on_every_deploy_and_its_failure_is_the_deploys(tmp_path, capsys):
    write(tmp_path, "extra.yml", PLAYS)
    write(tmp_path, "roles/note/tasks/main.yml", TASKS)
    with scenario_file(tmp_path, TEXT) as path:
        for _ in range(2):
            note = folder_of(deploy(load_scenario(path)), "cache-1") / "note"
            assert note.read_text() == "2\nLinux\n"
            note.unlink()
        assert "the play “A slip” matches no host" in capsys.readouterr().err

        write(
            tmp_path, "extra.yml", "- {hosts: edges, gather_facts: no, tasks: [{name: Mine, fail: msg=no}]}"
        )
        with pytest.raises(Changed, match=r"deploy\.playbook has changed"):
            Deployment.open(load_scenario(path))
        with pytest.raises(Failure, match=r"edge-0 failed at “Mine”: no\n.*playbook\.log"):
            deploy(load_scenario(path))
        with pytest.raises(InputError, match="did not finish"):
            Deployment.open(load_scenario(path))


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (None, "there is no file"),
        ("", "not a list of plays"),
        ("hosts: all", "not a list of plays"),
        (TASKS, "not a list of plays"),
        ("- hosts: all\n\ttasks: []", "not valid YAML: .* line 2"),
    ],
)
def test_what_is_no_playbook_is_refused_before_anything_is_made(tmp_path, text, complaint):
    (tmp_path / "testbed.toml").write_text(TEXT)
    if text is not None:
        write(tmp_path, "extra.yml", text)
    for command in (describe, deploy):
        with pytest.raises(InputError, match=rf"testbed\.toml: deploy\.playbook: .*{complaint}"):
            command(load_scenario(tmp_path / "testbed.toml"))
    assert not (tmp_path / ".testbed").exists()


@pytest.mark.heavy
def test_the_dry_run_lists_it_and_doctor_misses_it(tmp_path):
    (tmp_path / "testbed.toml").write_text(TEXT)
    loaded = load_scenario(tmp_path / "testbed.toml")
    assert [each.name for each in examine(loaded) if "extra.yml" in each.detail and not each.ok] == [
        "playbook"
    ]
    write(tmp_path, "extra.yml", "- hosts: all\n  vars: {a: !unsafe '{{'}\n- import_playbook: more.yml")
    assert describe(loaded)[-1] == f"run the playbook {tmp_path}/my plays/extra.yml"
