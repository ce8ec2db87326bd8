import pytest

from tests.browser import chromium
from tests.testbed.hosts.edge.viewer import deployed_clip, load


@pytest.fixture
def deployment(tmp_path):
    with deployed_clip(tmp_path, clip_s=8, segment_s=4) as deployment:
        yield deployment


@pytest.mark.alone
def test_chromium_stalls_as_long_as_the_edge_says(deployment):
    def slow_links(plan):
        plan.quality_choice[:] = [0, 1]
        plan.stream_weights[:] = 0.017

    load(deployment, 1, change=slow_links)
    with chromium() as tab:
        tab.page.goto(deployment.edge_url(0))
        assert tab.page.locator("#videos option").inner_text() == "<script>alert(1)</script>"
        tab.page.click("#watch")
        tab.page.wait_for_function(
            "/[0-9]/.test(document.getElementById('edge-stall').textContent)", timeout=90_000
        )
        own_s, edges_s = (float(tab.page.inner_text(name)) for name in ("#stall", "#edge-stall"))
    print(f"Chromium stalled {own_s} s, and the edge says {edges_s} s")
    assert edges_s > 3
    assert own_s == pytest.approx(edges_s, abs=1, rel=0.1)
    assert tab.errors == []
    assert all(url.startswith(deployment.edge_url(0)) for url in tab.requests)
