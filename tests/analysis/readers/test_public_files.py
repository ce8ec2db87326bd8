"""Files that real players and real JMeters wrote."""

import pandas as pd
import pytest

from analysis import load_views
from optimizer.inputs.errors import InputError
from tests.support import public_data

PLAIN = (
    "dateformat-berlin.csv",
    "default.csv",
    "noheader.csv",
    "semicolon.csv",
    "tab.csv",
    "transaction.csv",
)
PLAYED_AND_FAILED = {
    **dict.fromkeys((*PLAIN, "xml-nested.jtl", "xml.jtl"), (4, 0)),
    "appended.csv": (8, 0),
    "errors.csv": (2, 2),
    "killed-xml.jtl": (17, 0),
    "killed.csv": (9, 1),
    "remote.csv": (8, 0),
}


def read(name):
    return load_views(public_data(f"jtl/hls/{name}"), segment_s=2, startup_s=2)


def test_stalls_match_the_godash_player():
    path = public_data("godash-5g.csv")
    ours = load_views(path, segment_s=2, startup_segments=2).set_index("view")["stall_s"]
    players = pd.read_csv(path).groupby("view")["player_stall_s"].sum()
    assert len(ours) == 75
    assert ((ours - players).abs() <= 0.05).all()


@pytest.mark.parametrize("name", PLAYED_AND_FAILED)
def test_views_are_found_in_every_form(name):
    views = read(name)
    played = views[~views["failed"]]
    assert (len(played), views["failed"].sum()) == PLAYED_AND_FAILED[name]
    assert set(played["segments"]) == {10}
    assert set(played["stall_s"]) == {0}


@pytest.mark.parametrize(("name", "stalls_s"), [("starttime", [6.811, 6.884]), ("endtime", [6.830, 6.879])])
def test_slow_views_stall_as_long_whichever_end_is_stamped(name, stalls_s):
    assert sorted(read(f"slow-{name}.csv")["stall_s"]) == pytest.approx(stalls_s)


def test_files_with_no_hls_say_so_or_name_what_they_lack():
    paths = [path for path in public_data("jtl/other").iterdir() if path.suffix != ".md"]
    assert paths
    for path in paths:
        with pytest.raises(InputError, match=r"no HLS requests|lacks .*timeStamp"):
            load_views(path)
