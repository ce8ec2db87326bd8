from tests.testbed.hosts.edge.viewer import Viewer, load, report_when
from tests.testbed.machines import deployed

BUDGET_MB = 128
VIEWS = 20
SCENARIO = f"""
format = 1
code = {{ n = 3, k = 3 }}
playback = {{ segment_s = 4, startup_s = 4 }}
objective = {{ theta = 0 }}
catalog = {{ bitrates_mbps = [4], size_scale = 1, videos = [{{ duration_s = 80, rate_per_s = 0.01 }}] }}
servers = [{{ count = 3, rate_mbps = 4000, streams = 1 }}]
edges = {{ memory_mb = {BUDGET_MB} }}
"""


def test_views_behind_one_slow_stream_stay_within_the_budget(tmp_path):
    def one_slow_stream(plan):
        plan.stream_weights[2] = 0.01

    with deployed(tmp_path, SCENARIO) as deployment:
        load(deployment, 1, change=one_slow_stream)
        viewers = [Viewer(deployment).start(seed=seed) for seed in range(VIEWS)]
        waiting = report_when(
            deployment, lambda now: all(s["chunks"] == VIEWS * 20 for s in now["streams"][:2])
        )
        assert viewers[0].watch() == viewers[0].originals(deployment)
        assert viewers[1].watch() == viewers[1].originals(deployment)
    print(
        f"{waiting['spooled_bytes'] / 1e6:.0f} MB spooled, and a peak of {waiting['peak_memory_mb']:.0f} MB"
    )
    assert waiting["spooled_bytes"] > 3 * BUDGET_MB * 1e6
    assert waiting["peak_memory_mb"] < BUDGET_MB
