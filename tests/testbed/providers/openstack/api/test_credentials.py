import pytest

from optimizer.inputs.errors import InputError
from tests.lab import seed
from tests.testbed.providers.openstack.faults import create_and_kill
from tests.testbed.providers.openstack.project import HOSTS


def signs_in(provider):
    return "make keypair key" in provider.describe(HOSTS)


def test_os_variables(project, monkeypatch):
    project.clouds_file.write_text("clouds: {}")
    for key, value in project.lab.auth(project.name).items():
        monkeypatch.setenv(f"OS_{key.upper()}", value)

    assert signs_in(project.provider(cloud=None))


def test_the_entry_is_the_only_one_or_else_must_be_named(project, monkeypatch):
    assert signs_in(project.provider(cloud=None))

    with project.clouds_file.open("a") as file:
        file.write("  other: {}\n")
    with pytest.raises(InputError, match=r"Set provider.cloud to an entry of .*clouds.yaml: lab, other"):
        project.provider(cloud=None).describe(HOSTS)

    monkeypatch.setenv("OS_CLOUD", "lab")
    assert signs_in(project.provider(cloud=None))


def test_an_application_credential(project):
    made = project.api.identity.create_application_credential(project.api.current_user_id, "testbed")
    auth = {
        "auth_url": project.lab.auth(project.name)["auth_url"],
        "application_credential_id": made.id,
        "application_credential_secret": made.secret,
    }
    project.write_clouds(auth_type="v3applicationcredential", auth=auth)

    assert signs_in(project.provider())


def test_a_dashboards_file_has_no_password(project, monkeypatch):
    auth = project.lab.auth(project.name)
    password = auth.pop("password")
    project.write_clouds(auth=auth)
    with pytest.raises(InputError, match=r"no password.*OS_PASSWORD"):
        project.provider().describe(HOSTS)

    monkeypatch.setenv("OS_PASSWORD", password)
    assert signs_in(project.provider())


def test_a_wrong_password_is_not_repeated_in_the_message(project):
    project.write_clouds(auth=project.lab.auth(project.name) | {"password": "hunter2"})

    with pytest.raises(InputError, match=r"could not sign in with cloud 'lab'.*401.*password") as caught:
        project.provider().create(HOSTS)

    assert "hunter2" not in str(caught.value)
    assert not project.contents()


@pytest.mark.parametrize(
    "text",
    ["clouds:\n  lab:\n    auth:\n      password: *hunter2\n", "clouds:\n  lab: hunter2\n", "clouds: []"],
)
def test_a_broken_clouds_yaml_is_named_and_not_quoted(project, text, caplog):
    project.clouds_file.write_text(text)

    with pytest.raises(InputError, match=r"clouds\.yaml") as caught:
        project.provider().describe(HOSTS)

    assert "hunter2" not in str(caught.value) + caplog.text


def test_another_projects_credentials_do_not_make_destroy_forget_the_deployment(project):
    create_and_kill(project, "os-keypairs")
    seed.add_user(project.lab, "neighbour")
    project.write_clouds(auth=project.lab.auth("neighbour"))

    with pytest.raises(InputError, match=f"This deployment is in project {project.id}"):
        project.provider().destroy()
    with pytest.raises(InputError, match="Use the credentials that it was made with"):
        project.provider().check_change(project.provider().settings)

    project.write_clouds(auth=project.lab.auth(project.name))
    project.provider().destroy()
    assert not project.contents()
