import os

import pytest

from testbed.deployment.shipping import jmeter
from testbed.doctor import examine
from testbed.scenario import load_scenario
from tests.support import CASES, cli, cli_json

pytestmark = pytest.mark.heavy


def with_ending(folder, text):
    (folder / "testbed.toml").write_text((CASES / "clean-links.toml").read_text() + text)
    return load_scenario(folder / "testbed.toml")


def test_a_machine_that_runs_the_tests_is_ready_for_the_demo(tmp_path):
    report = cli_json("doctor", cwd=tmp_path)
    details = {check["name"]: check["detail"] for check in report["checks"]}
    assert report["ok"]
    assert details["Apache"].startswith("Apache/2.")
    assert list(tmp_path.iterdir()) == []


def test_a_missing_program_comes_with_its_package(tmp_path):
    said = cli("doctor", cwd=tmp_path, env={**os.environ, "PATH": str(tmp_path)}, status=1).stdout
    assert "sudo apt-get install ffmpeg" in said
    assert "`testbed demo` still needs: ffmpeg." in said


def test_the_needs_follow_the_scenario(tmp_path):
    def needs(provider):
        findings = examine(with_ending(tmp_path, f"[provider]\n{provider}"))
        always = {"Ansible", "JMeter", "Maven", "cache"}
        return {finding.name for finding in findings if finding.needed} - always

    assert needs("") == {"Apache", "Java"}
    assert needs('kind = "netns"') >= {"Apache", "Java", "ssh", "sshd", "ip", "tc", "root"}
    assert needs('kind = "openstack"\nimage = "x"') == {"ssh"}


def test_a_wrong_jmeter_and_an_unusable_cache_are_reported(tmp_path, monkeypatch):
    scenario = with_ending(tmp_path, '[clients]\njmeter = "nowhere"')
    monkeypatch.setenv("TESTBED_CACHE", str(scenario.path / "cache"))
    faults = {finding.name: finding.detail for finding in examine(scenario) if not finding.ok}
    assert "clients.jmeter" in faults["JMeter"]
    assert "TESTBED_CACHE" in faults["cache"]


def test_maven_is_needed_only_while_there_is_a_jmeter_to_fetch(tmp_path, monkeypatch):
    def maven():
        return next(finding for finding in examine(None) if finding.name == "Maven")

    home = jmeter.locate()
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("TESTBED_CACHE", str(tmp_path))
    monkeypatch.setenv("JMETER_HOME", str(home))
    assert not maven().needed
    monkeypatch.delenv("JMETER_HOME")
    assert (maven().needed, maven().ok) == (True, False)
    assert "apt-get install maven" in maven().detail


def test_a_plugin_that_is_asked_for_and_missing_is_reported(tmp_path):
    findings = examine(with_ending(tmp_path, '[clients]\nhls_plugin = "absent.jar"'))
    (plugin,) = (finding for finding in findings if finding.name == "HLS plugin")
    assert (plugin.needed, plugin.ok) == (True, False)
    assert "absent.jar" in plugin.detail
