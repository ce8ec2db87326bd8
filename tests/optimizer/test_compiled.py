"""A cached kernel is used exactly as long as all that it was made from is the same."""

import importlib
import sys

import pytest

SOURCES = {
    "__init__": "",
    "constants": "import numpy as np\nSCALE = 2\nOFFSET = 10\nTABLE = np.array([100, 200])\nUNUSED = 1\n",
    "shapes": "from collections import namedtuple\nPair = namedtuple('Pair', 'low high')\n",
    "callees": """
import textwrap
from numba.extending import register_jitable
from optimizer.compiled import compiled, stands_in_for
from sample.constants import SCALE

@stands_in_for(textwrap.dedent)
def _dedent(text):
    return lambda text: 1000

@register_jitable
def plain(x, extra=0):
    return x + extra

@compiled
def scaled(x):
    return SCALE * plain(x)

def unused():
    return 1
""",
    "kernel": """
from textwrap import dedent
from optimizer.compiled import compiled
from sample import constants
from sample.callees import scaled

@compiled
def kernel(pair):
    return scaled(pair.low) + constants.OFFSET + constants.TABLE[0] + dedent(0)
""",
}


@pytest.fixture
def package(tmp_path, monkeypatch):
    (tmp_path / "sample").mkdir()
    for name, source in SOURCES.items():
        (tmp_path / "sample" / f"{name}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    return tmp_path / "sample"


def run_afresh():
    """The kernel's answer as a new process would get it, and whether it was compiled for that."""
    try:
        kernel = importlib.import_module("sample.kernel").kernel
        answer = kernel(importlib.import_module("sample.shapes").Pair(1, 5))
        return answer, not kernel.stats.cache_hits
    finally:
        for name in [name for name in sys.modules if name.partition(".")[0] == "sample"]:
            del sys.modules[name]


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_a_kernel_is_compiled_again_when_anything_in_it_changes_and_only_then(package):
    assert run_afresh() == (1112, True)
    files = len(list(package.glob("__pycache__/*")))

    edit(package / "constants.py", "UNUSED = 1", "UNUSED = 2")
    edit(package / "callees.py", "return 1\n", "return 2\n")
    edit(package / "kernel.py", "@compiled", "# A comment moves the kernel down.\n@compiled")
    assert run_afresh() == (1112, False)

    for module, old, new, answer in [
        ("callees", "SCALE * plain(x)", "SCALE * plain(x) + 1", 1113),
        ("callees", "x + extra", "2 * x + extra", 1115),
        ("callees", "extra=0", "extra=1", 1117),
        ("constants", "SCALE = 2", "SCALE = 3", 1120),
        ("constants", "OFFSET = 10", "OFFSET = 20", 1130),
        ("constants", "[100, 200]", "[300, 200]", 1330),
        ("shapes", "low high", "high low", 1354),
    ]:
        assert len(list(package.glob("__pycache__/*"))) == files, "outdated code was kept"
        edit(package / f"{module}.py", old, new)
        assert run_afresh() == (answer, True), new

    # numba keeps a process's first overload of a function, so only the compiling shows here.
    edit(package / "callees.py", "text: 1000", "text: 2000")
    assert run_afresh()[1]
