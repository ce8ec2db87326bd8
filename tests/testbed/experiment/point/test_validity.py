"""Each reason for an invalid point, by itself: sound evidence, with one thing changed."""

from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from optimizer.simulation.long_run import Fault
from testbed.experiment.point.clients import Played
from testbed.experiment.point.measure import Measurement
from testbed.experiment.point.validity import Evidence, Weight, judge

VIEWS = 20


def evidence(view=(), stream=(), edge=(), gap_s=0.01, client_cpu=0.2, unexplained=None, **others):
    views = {"stall_s": 1.0, "late_s": 0.01, "failed": False, "failure": "", **dict(view)}
    streams = {
        "server": 1,
        "edge": 0,
        "stream": 0,
        "planned_mbps": 100.0,
        "achieved_mbps": 100.0,
        "timed_s": 100.0,
        "requests": 10,
        "bytes": 1_000_000,
        "shaped_by": "tc",
        "shaped_bytes": 1_040_000,
        "slowed_by": None,
        **dict(stream),
    }
    report = {
        "views_started": VIEWS,
        "views_completed": VIEWS,
        "most_views_open": 5,
        "total_stall_s": VIEWS,
        "cpu_share": 0.2,
        "timer_lag_p95_s": 0.001,
        "peak_memory_mb": 60,
        "spooled_bytes": 0,
        "troubles": [],
        **dict(edge),
    }
    sound = Evidence(
        measurement=Measurement(
            pd.DataFrame(views, index=range(VIEWS)), pd.DataFrame(), gap_s, 0, unexplained
        ),
        streams=pd.DataFrame([streams]),
        edges=[report],
        clients=[Played(Path("client-0.jtl"), 1.0, client_cpu, {})],
        threads=50,
        faults=[],
        missed_faults=[],
        speedup=10,
        segment_s=4,
        edge_memory_mb=512,
    )
    return replace(sound, **others)


def trouble(kind):
    return {"troubles": [{"kind": kind, "server": 1, "times": 2}]}


REASONS = {
    "views failed": ({"view": {"failed": True, "failure": "HTTP 502"}}, Weight.FLAW, "HTTP 502"),
    "a stream too slow": ({"stream": {"achieved_mbps": 94.0}}, Weight.OVERLOAD, "gave 94 Mbit/s for 100"),
    "a stream too fast": ({"stream": {"achieved_mbps": 106.0}}, Weight.OVERLOAD, "The throttle is wrong."),
    "tiny requests": ({"stream": {"achieved_mbps": 94.0, "requests": 40}}, Weight.OVERLOAD, "size_scale"),
    "too fast, under loss": (
        {"stream": {"achieved_mbps": 106.0, "slowed_by": "loss"}},
        Weight.OVERLOAD,
        "106",
    ),
    "bytes past tc": ({"stream": {"shaped_bytes": 999_999}}, Weight.FLAW, "was not throttled"),
    "late starts": ({"view": {"late_s": 1.1}}, Weight.OVERLOAD, "Views started late"),
    "too few threads": ({"view": {"late_s": 1.1}, "threads": 5}, Weight.OVERLOAD, "raise clients.threads"),
    "pauses between requests": ({"gap_s": 1.1}, Weight.OVERLOAD, "paused between requests"),
    "late timers": ({"edge": {"timer_lag_p95_s": 0.11}}, Weight.OVERLOAD, "timers ran late"),
    "an edge's CPU": ({"edge": {"cpu_share": 0.91}}, Weight.OVERLOAD, "An edge was short of CPU, using 91%"),
    "a client's CPU": ({"client_cpu": 0.91}, Weight.OVERLOAD, "A client was short of CPU, using 91%"),
    "stall past the edge": ({"view": {"stall_s": 1.2}}, Weight.OVERLOAD, "between the edge and the clients"),
    "a stranger": ({"edge": {"views_started": VIEWS + 1}}, Weight.FLAW, "not in the schedule"),
    "a choice from nowhere": ({"unexplained": 3}, Weight.FLAW, "3 choices of quality do not follow"),
    "a cache down": ({"edge": trouble("down")}, Weight.FLAW, "cache-1 went down"),
    "a little stall past the edge": ({"view": {"stall_s": 1.07}}, Weight.NOTE, "between the edge and"),
    "a corrupt chunk": ({"edge": trouble("corrupt")}, Weight.NOTE, "corrupt chunk 2 times"),
    "a missing chunk": ({"edge": trouble("missing")}, Weight.NOTE, "lacked a video's chunks"),
    "memory": ({"edge": {"peak_memory_mb": 600}}, Weight.NOTE, "over its budget"),
    "a fault never made": ({"missed_faults": [Fault("stop", 1, 900)]}, Weight.NOTE, "stop:cache-1@900"),
}
WITHIN_LIMITS = {
    "nothing amiss": {},
    "a rate just inside": {"stream": {"achieved_mbps": 95.5}},
    "a stream that ran for moments": {"stream": {"achieved_mbps": 90.0, "timed_s": 1.0}},
    "a stream slowed on purpose": {"stream": {"achieved_mbps": 50.0}, "faults": [Fault("slow", 1, 5)]},
    "a stream that loss holds down": {"stream": {"achieved_mbps": 50.0, "slowed_by": "loss"}},
    "a cache stopped on purpose": {"edge": trouble("down"), "faults": [Fault("stop", 1, 5)]},
    "delays just inside": {"view": {"late_s": 0.9}, "gap_s": 0.9, "edge": {"timer_lag_p95_s": 0.09}},
    "stall on a player's own link": {"unexplained": 0, "view": {"stall_s": 9.0}},
    "CPU just inside": {"edge": {"cpu_share": 0.89}, "client_cpu": 0.89},
}


@pytest.mark.parametrize(("change", "weight", "words"), REASONS.values(), ids=REASONS)
def test_each_reason_is_found_by_itself(change, weight, words):
    (finding,) = judge(evidence(**change))
    assert finding.weight is weight
    assert words in finding.text


@pytest.mark.parametrize("change", WITHIN_LIMITS.values(), ids=WITHIN_LIMITS)
def test_what_is_within_the_limits_is_not_held_against_a_point(change):
    assert judge(evidence(**change)) == []
