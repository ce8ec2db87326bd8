"""The lowest release of each dependency that pyproject.toml allows."""

import tomllib

from packaging.requirements import Requirement

from tests.support import ROOT


def write_lowest_pins(path):
    """A constraints file. What these depend on in turn is left to the installer, as a user would have it."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [line for lines in project["optional-dependencies"].values() for line in lines]
    pins = []
    for requirement in map(Requirement, project["dependencies"] + extras):
        floors = [each.version for each in requirement.specifier if each.operator in (">=", "==", "~=")]
        assert len(floors) == 1, f"give {requirement.name} a lowest version in pyproject.toml"
        pins.append(f"{requirement.name}=={floors[0]}\n")
    path.write_text("".join(pins))
    return path
