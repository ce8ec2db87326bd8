"""Fetching JMeter, with the real Maven, and taking the user's plugin."""

import base64
import shutil
import zipfile

import pytest

from optimizer.inputs.errors import InputError
from testbed.content.cache import CacheEntry
from testbed.deployment.shipping import jmeter
from testbed.deployment.shipping.jmeter import finding, plugin
from testbed.errors import Failure
from testbed.scenario.tables import Clients


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """An empty one, on a machine with no JMeter of the user's own."""
    monkeypatch.setenv("TESTBED_CACHE", str(tmp_path / "caché one"))
    monkeypatch.setattr(finding, "_own", lambda given: None)
    return tmp_path / "caché one/jmeter"


def folders_in(cache):
    return [path for path in cache.iterdir() if path.is_dir()]


def write_jar(path, *names):
    path.parent.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(path, "w") as jar:
        for name in names:
            jar.writestr(name, "Implementation-Version: 5.6.2")
    return path


@pytest.mark.slow
def test_an_empty_cache_and_maven_repository_give_a_small_jmeter(cache, tmp_path, monkeypatch):
    monkeypatch.setenv("MAVEN_OPTS", f"-Dmaven.repo.local={tmp_path / 'repository'}")
    home = jmeter.locate()
    assert ".".join(map(str, jmeter.version_of(home))) == finding.VERSION
    assert sum(path.stat().st_size for path in jmeter.bundle(home).files.values()) < 20e6
    assert folders_in(cache) == [home] == [jmeter.find()]


@pytest.mark.heavy
def test_a_jar_with_another_hash_is_refused_and_nothing_is_left(cache, monkeypatch):
    monkeypatch.setattr(finding, "JARS", [finding.JARS[0]._replace(sha256="0" * 64)])
    with pytest.raises(Failure, match=r"ApacheJMeter-5.*expected SHA-256.*JMETER_HOME"):
        jmeter.locate()
    assert folders_in(cache) == []


@pytest.mark.heavy
def test_the_users_maven_settings_apply_and_mavens_reason_is_given(cache, tmp_path, monkeypatch):
    (tmp_path / ".m2").mkdir()
    (tmp_path / ".m2/settings.xml").write_text("<settings><offline>true</offline></settings>")
    monkeypatch.setenv("MAVEN_OPTS", f"-Duser.home={tmp_path}")
    with pytest.raises(Failure, match=r"Maven says: .*offline.*--client builtin"):
        jmeter.locate()
    assert folders_in(cache) == []


def test_an_earlier_releases_jmeter_serves_until_apaches_can_be_had(cache, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("PATH", str(tmp_path))
    launcher = f"apache-jmeter-5.6.2/{jmeter.LAUNCHER}"
    earlier = CacheEntry("jmeter", "8861cd356637f746e652e379").ensure(
        lambda folder: write_jar(folder / launcher, "META-INF/MANIFEST.MF")
    )
    assert jmeter.locate() == jmeter.refresh() == earlier / "apache-jmeter-5.6.2"
    assert "apt-get install maven" in " ".join(capsys.readouterr().err.split())
    shutil.rmtree(earlier)
    with pytest.raises(Failure, match="apt-get install maven"):
        jmeter.refresh()


def test_the_plugin_goes_with_its_parser_unless_the_stock_sampler_is_chosen(tmp_path):
    jar = write_jar(tmp_path / "lib/ext/jmeter-bzm-hls-3.4.0.jar", plugin._SAMPLER_CLASS)
    clients = Clients.model_construct(hls_plugin=jar)
    with pytest.raises(InputError, match="needs its library hlsparserj"):
        jmeter.prepare(clients)
    parser = write_jar(tmp_path / "lib/hlsparserj-1.0.2.jar", plugin._PARSER_CLASS)
    settings = jmeter.sampler_settings(clients)
    assert list(map(base64.b64decode, settings["plugin_jars"])) == [jar.read_bytes(), parser.read_bytes()]
    assert settings["plugin_version"] == "3.4.0"
    assert jmeter.sampler_settings(clients.model_copy(update={"sampler": "stock"})) == {"sampler": "stock"}


@pytest.mark.parametrize(
    ("name", "complaint"),
    [
        ("absent.jar", "No such file"),
        ("page.jar", "not a whole jar"),
        ("other.jar", "does not hold BlazeMeter's sampler"),
        (".", "Is a directory"),
        (None, "can't fetch it"),
    ],
)
def test_a_plugin_that_cant_be_used_is_refused_before_deploying(cache, tmp_path, name, complaint):
    (tmp_path / "page.jar").write_text("<html>")
    write_jar(tmp_path / "other.jar", "Other.class")
    with pytest.raises(InputError, match=complaint):
        jmeter.prepare(Clients.model_construct(sampler="hls-plugin", hls_plugin=name and tmp_path / name))
