"""Fetching JMeter, with the real Maven, and taking the user's plugin."""

import base64
import shutil
import socket
import threading
import zipfile
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from optimizer.inputs.errors import InputError
from testbed.content.cache import CacheEntry
from testbed.deployment.shipping import jmeter, maven
from testbed.deployment.shipping.jmeter import finding, plugin
from testbed.errors import Failure
from testbed.experiment import demo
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


@contextmanager
def refusing_proxy():
    """Gives its port, and the target and login of each request. It asks for a login, and then says no."""
    seen = []

    class Handler(BaseHTTPRequestHandler):
        def do_CONNECT(self):
            login = self.headers.get("Proxy-Authorization", "").removeprefix("Basic ")
            seen.append((self.path, base64.b64decode(login).decode()))
            self.send_response_only(403 if login else 407)
            self.send_header("Proxy-Authenticate", 'Basic realm="campus"')
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield server.server_port, seen
        finally:
            server.shutdown()


@pytest.mark.heavy
@pytest.mark.parametrize("no_proxy", [".campus.invalid", ".campus.invalid, localhost"])
def test_maven_goes_through_the_proxy_in_the_environment(cache, tmp_path, monkeypatch, no_proxy):
    with refusing_proxy() as (port, seen), socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        repository = f"localhost:{closed.getsockname()[1]}"
        mirror = f"<mirror><id>own</id><mirrorOf>*</mirrorOf><url>https://{repository}</url></mirror>"
        (tmp_path / ".m2").mkdir()
        (tmp_path / ".m2/settings.xml").write_text(f"<settings><mirrors>{mirror}</mirrors></settings>")
        monkeypatch.setenv("MAVEN_OPTS", f"-Duser.home={tmp_path}")
        monkeypatch.setenv("https_proxy", f"http://ann:p%40ss%3C%26word@127.0.0.1:{port}/")
        monkeypatch.setenv("no_proxy", no_proxy)
        with pytest.raises(Failure, match=rf"{repository}.*the proxy in https_proxy") as failure:
            jmeter.locate()
    assert seen[-1:] == ([] if "localhost" in no_proxy else [(repository, "ann:p@ss<&word")])
    assert "&word" not in str(failure.value)


@pytest.mark.parametrize("value", ["socks5://ann:secret@127.0.0.1:1080", "127.0.0.1:port", "http://"])
def test_a_proxy_that_maven_cant_use_is_named_without_its_password(tmp_path, monkeypatch, value):
    monkeypatch.setenv("https_proxy", value)
    monkeypatch.setenv("no_proxy", "")
    with pytest.raises(Failure, match=r"^Maven needs https_proxy in the form http://\S*HOST:PORT\.$"):
        maven._proxy_settings(tmp_path / "mvn", tmp_path / "settings.xml")


@pytest.mark.heavy
def test_with_no_jmeter_the_demo_says_so_and_takes_the_built_in_client(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(demo, "play_on_temporary_testbed", lambda sweep, out: sweep.request.client)

    def client_of_demo(asked=None):
        return demo.run_demo(tmp_path, 10, 10, asked, "testbed demo")

    assert client_of_demo() == "jmeter"
    monkeypatch.setattr(finding, "_own", lambda given: None)
    monkeypatch.setattr(finding, "_earlier", lambda: None)
    monkeypatch.setattr(finding, "JARS", finding.JARS[:1])  # which the cache does not have
    monkeypatch.setenv("https_proxy", "socks5://127.0.0.1:1")
    assert (client_of_demo(), client_of_demo("jmeter")) == ("builtin", "jmeter")
    assert "built-in client. JMeter could not be fetched" in " ".join(capsys.readouterr().err.split())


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
