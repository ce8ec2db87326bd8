from xml.etree import ElementTree

from testbed.hosts.client.jmeter import plan_for
from testbed.paths import bundled


def test_blazemeters_sampler_is_used_only_where_the_plugin_is(tmp_path):
    def samplers():
        plan = bundled("jmeter") / plan_for(["java", "-jar", str(tmp_path / "bin/ApacheJMeter.jar")])
        return {element.tag.rpartition(".")[2] for element in ElementTree.parse(plan).iter()}

    assert "HlsSampler" not in samplers()
    (tmp_path / "lib/ext").mkdir(parents=True)
    (tmp_path / "lib/ext/jmeter-bzm-hls-3.4.0.jar").touch()
    assert "HlsSampler" in samplers()
