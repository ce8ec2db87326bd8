import json
import re

import pytest

from testbed.errors import Failure
from testbed.providers.openstack.api import cloud
from tests.lab.gate import Reply
from tests.testbed.providers.openstack.faults import meddling
from tests.testbed.providers.openstack.project import HOSTS, ONE_OF_EVERYTHING

BUSY = Reply(503, b"<html><h1>503 Service Unavailable</h1></html>", [("Content-Type", "text/html")])


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(cloud, "RETRY_PAUSES_S", [0.01] * len(cloud.RETRY_PAUSES_S))


def is_first(request, seen):
    key = (request.method, request.port, request.path, request.body)
    first = key not in seen
    seen.add(key)
    return first


@pytest.mark.parametrize("fault", ["refused", "done but reported failed", "done but unanswered"])
def test_every_request_failing_once_makes_no_duplicate_and_leaves_nothing(project, fault):
    seen, made = set(), []

    def meddle(request):
        first = is_first(request, seen)
        if first and fault == "refused":
            return BUSY
        reply = request.forward()
        if request.method == "POST" and reply.status < 300 and "tokens" not in request.path:
            made.append(request.path)
        if first:
            return Reply(504) if fault == "done but reported failed" else None
        return reply

    with meddling(project.lab, meddle):
        project.provider().create(HOSTS)
    assert project.counts() == ONE_OF_EVERYTHING
    assert len(made) == 12  # ten resources and two rules: nothing was made twice, even for a moment

    seen.clear()
    with meddling(project.lab, meddle):
        project.provider().destroy()
    assert not project.contents()


def test_a_request_that_lands_after_its_retry_is_cleared_away(project):
    held = []

    def meddle(request):
        if request.method == "POST" and request.path.endswith("/networks") and not held:
            held.append(request)
            return Reply(504)
        if request.method == "POST" and request.path.endswith("/subnets"):
            assert held[0].forward().status == 201
        return request.forward()

    with meddling(project.lab, meddle):
        project.provider().create(HOSTS)

    assert held
    assert project.counts() == ONE_OF_EVERYTHING


def test_a_token_that_expires_before_each_kind_is_made_is_renewed(project):
    expired, paths, refusals = set(), set(), []

    def meddle(request):
        token = request.headers.get("X-Auth-Token")
        if token and request.method == "POST" and request.path not in paths:
            paths.add(request.path)
            expired.add(token)
        if token in expired:
            request.headers["X-Auth-Token"] = "expired"
            refusals.append(request.forward())
            return refusals[-1]
        return request.forward()

    with meddling(project.lab, meddle):
        project.provider().create(HOSTS)

    assert len(refusals) >= 9
    assert {each.status for each in refusals} == {401}
    assert project.counts() == ONE_OF_EVERYTHING


def test_a_lasting_outage_is_reported_and_destroy_clears_up_after_it(project):
    down = []

    def meddle(request):
        if request.method == "POST" and request.path.endswith("/routers"):
            down.append(True)
        return BUSY if down else request.forward()

    message = r"OpenStack could not .* routers?.*503.*Some resources remain"
    with meddling(project.lab, meddle), pytest.raises(Failure, match=message):
        project.provider().create(HOSTS)
    assert project.counts()["networks"] == 1

    project.provider().destroy()
    assert not project.contents()


def test_a_vm_that_stays_in_build_is_named_at_the_deadline(project):
    def meddle(request):
        reply = request.forward()
        if (
            request.method == "GET"
            and re.search(r"/servers/[0-9a-f-]{36}$", request.path)
            and reply.status == 200
        ):
            shown = json.loads(reply.body)
            shown["server"]["status"] = "BUILD" if shown["server"]["name"].endswith("cache-0") else "ACTIVE"
            reply.body = json.dumps(shown).encode()
        return reply

    message = r"Not up after 1 s: VM cache-0 \(BUILD\)\. .*boot_timeout_s"
    with meddling(project.lab, meddle), pytest.raises(Failure, match=message):
        project.provider(boot_timeout_s=1).create(HOSTS)

    assert not project.contents()


def test_a_vm_in_error_gives_the_clouds_reason_and_leaks_nothing(project):
    with pytest.raises(
        Failure, match=r"^VM cache-0 ended in ERROR.*No valid host was found\. What this deploy"
    ):
        project.provider(flavors={"cache": "unplaceable"}).create(HOSTS)

    assert not project.contents()


def test_a_floating_ip_that_cannot_be_attached_does_not_leak(project):
    project.add_network("no-router", "10.9.0.0/24")
    before = project.contents()

    with pytest.raises(Failure, match=r"could not make floating ip.*not reachable from subnet"):
        project.provider(network="no-router").create(HOSTS)

    assert project.contents() == before
