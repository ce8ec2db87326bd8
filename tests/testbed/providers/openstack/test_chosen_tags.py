"""A tag that the user chose is in every copy of the scenario, and may be in several projects."""

import shutil

import pytest
import yaml

from optimizer.inputs.errors import InputError
from testbed.deployment import destroy, listing
from testbed.deployment.destroying import destroy_tagged
from testbed.deployment.state import State
from testbed.scenario import load_scenario
from tests.testbed.providers.openstack.project import SCENARIO, Project
from tests.testbed.providers.openstack.test_others import make_as_first_release

TAG = "testbed-exp"


def write(folder, cloud):
    folder.mkdir(exist_ok=True)
    (folder / "testbed.toml").write_text(SCENARIO.replace('"lab"', f'"{cloud}"') + f'tag = "{TAG}"\n')
    return folder / "testbed.toml"


def record(path, **resources):
    state = State.load(path)
    with state.exclusive():
        state.record.provider, state.resources = load_scenario(path).provider, resources
        state.save()


def test_it_is_removed_only_from_its_own_folder_or_by_name_in_its_own_project(project, tmp_path, capsys):
    (tmp_path / "second").mkdir()
    second = Project(project.lab, tmp_path / "second")
    clouds = {
        name: yaml.safe_load(each.clouds_file.read_text())["clouds"]["lab"]
        for name, each in (("lab", project), ("second", second))
    }
    project.clouds_file.write_text(yaml.safe_dump({"clouds": clouds}))
    for each in (project, second):
        make_as_first_release(each, TAG)
    record(own := write(project.folder, "lab"), tag=TAG, region="RegionOne", project_id=project.id)
    before = project.contents()

    copy = shutil.copytree(project.folder, tmp_path / "copy") / "testbed.toml"
    destroy(copy)
    assert f"{TAG}. `testbed destroy --tag" in capsys.readouterr().err
    record(copy)  # as after a deploy that was killed in its checks
    destroy(copy)
    assert project.contents() == before

    other = write(second.folder, "second")
    rows = listing.with_project(listing.known_here(other), other)
    assert {row["scenario"] for row in rows if row["tag"] == TAG} == {str(own), None}
    destroy_tagged(other, TAG)
    with pytest.raises(InputError, match=f"can be reached from .*Found: .*{TAG} .of {own}"):
        destroy_tagged(other, TAG)
    assert (project.contents(), second.contents()) == (before, set())

    shutil.rmtree(project.folder / ".testbed")
    destroy(own)
    assert project.contents() == set()
