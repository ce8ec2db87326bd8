"""The `testbed` command. Private. Commands import what is heavy in their bodies, to keep `--help` fast."""

import os
import sys
from pathlib import Path


def _hides_our_packages(folder: Path) -> bool:
    names = ("analysis.py", "analysis/__init__.py", "optimizer.py", "optimizer/__init__.py")
    is_ours = folder.resolve() == Path(__file__).resolve().parents[2]
    return not is_ours and any(os.path.exists(folder / name) for name in names)


# Under `python -m` or PYTHONPATH=., a user's analysis.py comes before our package. Such folders go last.
sys.path.sort(key=lambda folder: _hides_our_packages(Path(folder)))
