import pytest

from tests.browser import chromium
from tests.testbed.hosts.edge.viewer import deployed_clip, load, stopped


@pytest.fixture(scope="module")
def deployment(tmp_path_factory):
    with deployed_clip(tmp_path_factory.mktemp("clip"), clip_s=8, segment_s=4) as deployment:
        yield deployment


def slow_links(plan):
    plan.quality_choice[:] = [0, 1]
    plan.stream_weights[:] = 0.017


@pytest.mark.alone
def test_chromium_stalls_as_long_as_the_edge_says(deployment):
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


@pytest.mark.alone
def test_a_pause_is_no_stall_and_a_failure_names_its_cause(deployment):
    def watch_until(problem):
        page.click("#watch")
        page.locator("#problem", has_text=problem).wait_for()

    load(deployment, 1)
    with chromium() as tab:
        page = tab.page
        page.goto(deployment.edge_url(0))
        page.click("#watch")
        page.locator("#state", has_text="Playing").wait_for()
        assert page.evaluate("video.pause(), video.controls")
        page.locator("#state", has_text="Paused").wait_for()
        page.wait_for_timeout(150)
        before = page.inner_text("#stall")
        page.wait_for_timeout(400)
        assert page.inner_text("#stall") == before

        with stopped(deployment, 0, 1, 2):
            watch_until("which servers are down")
        page.route("**/*.ts*", lambda route: route.fulfill(body=bytes(range(256)) * 40))
        watch_until("This video is filler")
        page.route("**/*.m3u8*", lambda route: route.abort("connectionrefused"))
        watch_until("The edge does not answer")
