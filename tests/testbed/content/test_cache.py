import os
import subprocess
import sys

import pytest

from testbed.content import cache as caching
from testbed.content import prepare
from tests.testbed.content.samples import decoded, scenario

MAKE = """
import os, sys, time
from testbed.content.cache import CacheEntry

def fill(folder):
    print("filling", flush=True)
    (folder / "first").write_text("1")
    os._exit(9) if sys.argv[1] == "die" else time.sleep(0.5)
    (folder / "second").write_text("2")

assert (CacheEntry("things", "key").ensure(fill) / "second").read_text() == "2"
"""


def start(how):
    return subprocess.Popen([sys.executable, "-c", MAKE, how], stdout=subprocess.PIPE, text=True)


def test_processes_that_want_one_entry_make_it_once():
    processes = [start("live") for _ in range(3)]
    assert sorted(process.communicate()[0] for process in processes) == ["", "", "filling\n"]
    assert [process.returncode for process in processes] == [0, 0, 0]


def test_a_killed_maker_leaves_nothing_that_counts(cache):
    assert start("die").communicate()[0] == "filling\n"
    assert not (cache / "things" / "key").exists()
    assert start("live").communicate()[0] == "filling\n"
    assert sorted(path.name for path in (cache / "things").iterdir()) == ["key", "key.lock"]


def test_a_second_prepare_writes_nothing(tmp_path, cache):
    def stamps():
        return {path: path.stat().st_mtime_ns for path in cache.rglob("*")}

    prepare(scenario(tmp_path))
    before = stamps()
    prepare(scenario(tmp_path))
    assert stamps() == before


@pytest.mark.parametrize("damage", [os.unlink, lambda path: path.write_bytes(bytes(path.stat().st_size))])
def test_a_damaged_pack_is_made_again(tmp_path, damage):
    first = prepare(scenario(tmp_path))
    for path in first.packs(None).values():
        damage(path)
    again = prepare(scenario(tmp_path))
    assert again.digest == first.digest
    assert decoded(again, 0, 0)[0] == again.segment(0, 0, 0)


def test_a_fingerprint_follows_the_bytes_not_the_name_size_or_date(tmp_path):
    one, other = tmp_path / "one", tmp_path / "other"
    for path in (one, other):
        path.write_bytes(bytes(21_000_000))
    before, dated = caching.fingerprint([one]), one.stat()
    assert caching.fingerprint([one]) == caching.fingerprint([other]) == before
    one.write_bytes(b"\1" * 21_000_000)
    os.utime(one, ns=(dated.st_atime_ns, dated.st_mtime_ns))
    assert caching.fingerprint([one]) != before
