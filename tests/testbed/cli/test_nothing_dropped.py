"""What the user said is done, refused or warned of, and a failed write names its file."""

import errno
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from analysis import load_views
from optimizer.inputs.errors import InputError, explained
from testbed.cli.app import app
from testbed.content.cache import CacheEntry
from testbed.scenario import load_scenario
from tests.support import CASES, ROOT


@pytest.mark.parametrize(
    "arguments",
    [
        "init paper-testbed -s a.toml --scenario b.toml",
        "analyze a.csv --segment-s 2 --segment-s=4",
        "analyze a.csv --plan a.json --plan b.json",
    ],
)
def test_a_flag_that_takes_one_value_refuses_two(tmp_path, monkeypatch, arguments):
    monkeypatch.chdir(tmp_path)
    done = CliRunner().invoke(app, arguments.split())
    assert (done.exit_code, "is given 2 times" in done.output, list(tmp_path.iterdir())) == (2, True, [])


def test_flags_of_analyze_that_cannot_apply_are_warned_of(tmp_path, caplog):
    (tmp_path / "a.csv").write_text("view,segment,done_s\na,0,1\n")
    views = load_views(tmp_path / "a.csv", segment_s=2, timestamps="end")
    assert "--timestamps has no effect" in views.attrs["warnings"][0]
    done = CliRunner().invoke(app, ["analyze", str(ROOT / "tests/formats/1/run"), "-s", "other.toml"])
    assert "--scenario has no effect" in caplog.text + done.output


def test_a_word_from_a_fixed_list_may_have_any_case(tmp_path):
    path, plain = tmp_path / "testbed.toml", (CASES / "clean-links.toml").read_text()
    path.write_text(plain + '[provider]\nkind = "LOCAL"\n[experiment]\nschedule = "Balanced"\n')
    assert (load_scenario(path).provider.kind, load_scenario(path).experiment.schedule) == (
        "local",
        "balanced",
    )
    path.write_text(plain + '[provider]\nkind = "OpenStack"\nimage = "Debian"\nspread_caches = "PREFER"\n')
    assert (load_scenario(path).provider.image, load_scenario(path).provider.spread_caches) == (
        "Debian",
        "prefer",
    )
    path.write_text(plain + '[provider]\nkind = "LOKAL"\n')
    with pytest.raises(InputError, match='"LOKAL" is not known'):
        load_scenario(path)


def test_a_full_cache_names_its_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("TESTBED_CACHE", str(tmp_path))
    with pytest.raises(OSError, match="No space") as failure:
        CacheEntry("packs", "key").ensure(lambda _: Path("/dev/full").write_text("chunk"))
    assert failure.value.errno == errno.ENOSPC
    assert explained(failure.value).startswith(f"{tmp_path}/packs/key: No space left on device. Free some")


@pytest.mark.parametrize(
    ("options", "message"),
    [("size=4k", "No space left on device. Free some"), ("ro", "Read-only file system. Use a folder")],
)
@pytest.mark.heavy
def test_a_full_or_read_only_disk_names_the_file(tmp_path, options, message):
    script = (
        f'mount -t tmpfs -o {options} none "$1" && {{ echo full > "$1/other"; '
        'exec "$2" -m testbed init paper-testbed -s "$1/testbed.toml"; }'
    )
    unshare = [shutil.which("unshare"), "--mount", "--map-root-user"]
    done = subprocess.run(
        [*unshare, "sh", "-c", script, "sh", tmp_path, sys.executable], capture_output=True, text=True
    )
    assert f"error: {tmp_path}/testbed.toml: {message}" in done.stderr
