"""Reading `--vary`, and flags of which one would have no effect."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from analysis.runs.point import value_text
from optimizer import InputError
from testbed.experiment.sweep.request import make_request
from testbed.experiment.sweep.vary import parse_axes, variations


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("code.k=1,3", [1, 3]),
        ("code = {n=5, k=3}, {n=3,k=1}", [{"n": 5, "k": 3}, {"n": 3, "k": 1}]),
        ("catalog.bitrates_mbps=[1,2.5],[1]", [[1, 2.5], [1]]),
        ("viewers.rule=bola,my_rules:Mine", ["bola", "my_rules:Mine"]),
        ("""catalog.videos.source="a, b.mp4",'c].mp4',d/e.mp4""", ["a, b.mp4", "c].mp4", "d/e.mp4"]),
    ],
)
def test_values_are_toml_or_bare_words(text, values):
    assert list(parse_axes([text]).values()) == [values]


_VALUES = st.recursive(
    st.integers(-1000, 1000) | st.booleans() | st.floats(allow_nan=False, allow_infinity=False),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["n", "k"]), inner),
    max_leaves=5,
)


@given(st.lists(_VALUES, min_size=1, max_size=3))
def test_a_value_as_it_is_shown_can_be_given_again(values):
    assert parse_axes([f"key={','.join(map(value_text, values))}"]) == {"key": values}


def test_axes_are_crossed_and_a_value_given_twice_counts_once():
    assert variations({"a": [1, 2, 1], "b": ["x"]}) == [{"a": 1, "b": "x"}, {"a": 2, "b": "x"}]
    assert make_request("", {"vary": ["servers.0.streams=1", "servers.1.streams=2"]}).vary


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ({"vary": "code.k"}, "is not KEY=V1,V2"),
        ({"vary": "code.k=1,,2"}, "'' is not a TOML value"),
        ({"vary": "code={n=5,k=3"}, "is not a TOML value"),
        ({"vary": "code.k=nan"}, "no scenario key takes"),
        ({"vary": {"code.k": []}}, "no value"),
        ({"vary": ["code.k=1", "code.k=2"]}, "twice"),
        ({"vary": ["code.k=1", "code={n=1,k=1}"]}, "one would undo the other"),
        ({"vary": ["servers.1.streams=1", "servers.streams=2"]}, "one would undo the other"),
        ({"vary": "provider.kind=local,netns"}, "another deployment"),
        ({"vary": "seed=1,2", "seed": 3}, "--seed would undo"),
        ({"vary": "catalog.videos.rate_per_s=1,2", "rates": 3}, "--lambda would undo"),
        ({"arrivals": "a.csv", "rates": "0.01,0.1"}, "one pace"),
        ({"arrivals": "a.csv", "views": 400}, "--views has no part"),
        ({"arrivals": "a.csv", "warmup": 5}, "--warmup has no part"),
        ({"arrivals": "a.csv", "schedule": "balanced"}, "--schedule has no part"),
        ({"precision": "10%", "views": 5}, "--views has no part"),
        ({"precision": "10"}, "a share such as 10%"),
        ({"precision": 0.1, "fault": "stop:cache-0@1"}, "with --fault there is none"),
        ({"plan": "a.json", "max_stall": 1}, "--max-stall has no part"),
        ({"schedule": "balance"}, "Did you mean 'balanced'"),
        ({"seed": "1,x"}, "not a whole number"),
        ({"views": 2.5}, "not a whole number"),
        ({"view": 2}, "Did you mean 'views'"),
        ({"seed": 1, "seeds": [2]}, "twice"),
    ],
)
def test_what_could_not_take_effect_is_refused(flags, words):
    with pytest.raises(InputError, match=words):
        make_request("", flags)
