import zipfile
from xml.etree import ElementTree

import pytest

from testbed.hosts.client.job import Job
from testbed.hosts.client.samplers import JMeterFailed, plugin_version, set_up_sampler
from testbed.paths import bundled


def sampler_for(home, **settings):
    command = ["java", "-jar", str(home / "bin/ApacheJMeter.jar")]
    return set_up_sampler(Job([], 1, 1, 1, command, {}, **settings))


def install_plugin(home):
    (home / "lib/ext").mkdir(parents=True)
    (home / "lib/ext/jmeter-bzm-hls-3.4.0.jar").touch()


def test_blazemeters_sampler_is_used_only_where_the_plugin_is(tmp_path):
    def samplers(**settings):
        plan = bundled("jmeter") / sampler_for(tmp_path, **settings).plan
        return {element.tag.rpartition(".")[2] for element in ElementTree.parse(plan).iter()}

    assert "HlsSampler" not in samplers()
    install_plugin(tmp_path)
    assert "HlsSampler" in samplers()
    assert "HlsSampler" not in samplers(sampler="stock")
    assert sampler_for(tmp_path).version == "3.4.0"


def test_no_other_sampler_stands_in_for_the_one_that_was_asked_for(tmp_path):
    with pytest.raises(JMeterFailed, match=r"Set clients\.hls_plugin"):
        sampler_for(tmp_path, sampler="hls-plugin")
    install_plugin(tmp_path)
    with pytest.raises(JMeterFailed, match="would load its own"):
        sampler_for(tmp_path, plugin_jars=["AAAA"])


def test_the_version_in_the_jar_outranks_its_name(tmp_path):
    with zipfile.ZipFile(tmp_path / "jmeter-bzm-hls-1.jar", "w") as jar:
        jar.writestr("META-INF/maven/com.blazemeter.jmeter/jmeter-bzm-hls/pom.properties", "version=3.1\r\n")
    assert plugin_version(tmp_path / "jmeter-bzm-hls-1.jar") == "3.1"
    assert plugin_version(tmp_path / "hls.jar") == "unknown"
