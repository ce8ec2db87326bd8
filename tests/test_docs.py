"""The manual's `sh` and `python` blocks run, each page in a new folder, and its links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from testbed.deployment import destroy
from tests.support import ROOT
from tests.testbed.experiment.scenarios import REPLAY_SECONDS, REPLAY_SHARE

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def name_of(page):
    return str(page.relative_to(ROOT)).removeprefix("docs/")


def blocks(page, language):
    return "".join(re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "(?:sh|python)")], ids=name_of)
@pytest.mark.heavy
def test_the_examples_run(page, tmp_path):
    (tmp_path / "tests").symlink_to(ROOT / "tests")
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    commands = (["bash", "-ec", blocks(page, "sh")], [sys.executable, "-c", blocks(page, "python")])
    try:
        for command in commands:
            done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
            assert done.returncode == 0, done.stderr
    finally:
        for scenario in tmp_path.glob("*.toml"):
            destroy(scenario)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors(target), anchor


def test_the_readme_promises_what_the_measuring_tests_hold():
    assert f"within {REPLAY_SHARE:.0%} or {REPLAY_SECONDS} s of" in (ROOT / "README.md").read_text()
