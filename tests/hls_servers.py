"""Real HLS servers for load tests: nginx on loopback or behind a bottleneck, and trees that ffmpeg writes."""

import json
import os
import socket
import subprocess
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from testbed.providers.namespaces import free_subnet

NGINX = "/usr/sbin/nginx"
PAYLOAD_SHARE = 1448 / 1514  # of what tc counts
_CONFIG = """
daemon off; master_process off; pid {folder}/nginx.pid; error_log {folder}/error.log;
worker_rlimit_nofile 20000;
events {{ worker_connections 16000; }}
http {{
    types {{ application/vnd.apple.mpegurl m3u8; text/html html; text/javascript js; }}
    default_type application/octet-stream;
    {temporary}
    sendfile on; keepalive_requests 1000000;
    limit_conn_zone $server_port zone=all:1m;
    log_format rows escape=json '{{"at": $msec, "took": $request_time, "uri": "$request_uri", '
        '"status": $status, "bytes": $body_bytes_sent, "connection": $connection, "host": "$host", '
        '"agent": "$http_user_agent", "range": "$http_range", "cookie": "$http_cookie", '
        '"token": "$http_x_token", "authorization": "$http_authorization", "from": "$remote_addr"}}';
    access_log {log};
    server {{
        listen {address}:{port} backlog=8192; listen {address}:{tls_port} ssl backlog=8192;
        ssl_certificate {folder}/cert.pem; ssl_certificate_key {folder}/key.pem; ssl_protocols TLSv1.3;
        root {root};
        {locations}
    }}
}}
"""


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def wait_until(is_so, what, limit_s=60):
    until = time.monotonic() + limit_s
    while not is_so():
        assert time.monotonic() < until, f"waited in vain for {what}"
        time.sleep(0.02)


def accepts(address, port):
    with socket.socket() as probe:
        return probe.connect_ex((address, port)) == 0


@contextmanager
def running(*argv, **options):
    with subprocess.Popen(list(map(str, argv)), stdin=subprocess.DEVNULL, **options) as process:
        try:
            yield process
        finally:
            process.kill()


@dataclass
class Nginx:
    folder: Path
    address: str
    port: int
    tls_port: int
    process: subprocess.Popen

    @property
    def url(self):
        return f"http://{self.address}:{self.port}"

    @property
    def tls_url(self):
        return f"https://{self.address}:{self.tls_port}"

    @property
    def certificate(self):
        return self.folder / "cert.pem"

    def log(self, trial=False):
        """Takes the rows so far: the crowd's, and with `trial` the trial view's too."""
        path = self.folder / "access.log"
        rows = [json.loads(line) for line in path.read_text().splitlines()]
        os.truncate(path, 0)
        return [row for row in rows if trial or "trial" not in row["agent"]]


@contextmanager
def nginx(folder, root, locations="", bottleneck_mbps=None, log=True, address="127.0.0.1"):
    """With a bottleneck, which is of payload, it is in a namespace of its own behind tc."""
    folder.mkdir(exist_ok=True)
    with _link(bottleneck_mbps, address) as (address, enter):
        port, tls_port = free_port(), free_port()
        key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", "key.pem"]
        names = ["-subj", "/CN=test", "-addext", f"subjectAltName=IP:{address},DNS:video.test"]
        openssl = ["openssl", "req", "-x509", *key, *names, "-out", "cert.pem"]
        subprocess.run(openssl, cwd=folder, check=True, capture_output=True)
        kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        (folder / "nginx.conf").write_text(
            _CONFIG.format(
                folder=folder,
                root=root,
                address=address,
                port=port,
                tls_port=tls_port,
                locations=locations,
                temporary=" ".join(f"{kind}_temp_path {folder}/{kind};" for kind in kinds),
                log=f"{folder}/access.log rows" if log else "off",
            )
        )
        with running(*enter, NGINX, "-e", "stderr", "-c", folder / "nginx.conf") as process:
            wait_until(lambda: process.poll() is not None or accepts(address, port), "nginx")
            assert process.poll() is None, "nginx did not start"
            yield Nginx(folder, address, port, tls_port, process)


@contextmanager
def _link(mbps, address):
    if mbps is None:
        yield address, []
        return
    with running("unshare", "--net", "sleep", "3600") as holder:
        namespace = f"/proc/{holder.pid}/ns/net"
        wait_until(lambda: os.readlink(namespace) != os.readlink("/proc/self/ns/net"), "the namespace")
        subnet, near, enter = free_subnet(holder.pid), f"tbhls{holder.pid}", ["nsenter", f"--net={namespace}"]
        inside = " ".join(enter)
        for command in (
            f"ip link add {near} up type veth peer name eth0 netns {holder.pid}",
            f"ip address add {subnet[1]}/30 dev {near}",
            f"{inside} ip address add {subnet[2]}/30 dev eth0",
            f"{inside} ip link set eth0 gso_max_segs 1 up",
            f"{inside} ip route replace {subnet[0]}/30 dev eth0 congctl reno",
            f"{inside} tc qdisc add dev eth0 root tbf rate {mbps / PAYLOAD_SHARE}mbit burst 16kb limit 8mb",
        ):
            subprocess.run(command.split(), check=True)
        # Equal packets and windows share a queue equally. Left to itself, TCP favours who came first.
        subprocess.run([*enter, "sh", "-c", "echo 4096 16384 32768 >/proc/sys/net/ipv4/tcp_wmem"], check=True)
        yield str(subnet[2]), enter


def ffmpeg_command(folder, seconds, rates_kbps=(200, 600), segment_s=1, audio=False, options=(), live=False):
    """Writes folder/master.m3u8. Noise keeps each variant at its rate."""
    folder.mkdir(parents=True, exist_ok=True)
    source = f"testsrc2=size=160x90:rate=10:duration={seconds},noise=alls=60:allf=t"
    argv = ["ffmpeg", "-v", "error", *["-re"] * live, "-f", "lavfi", "-i", source]
    argv += ["-f", "lavfi", "-i", f"sine=duration={seconds}"] * audio
    for number, rate in enumerate(rates_kbps):
        argv += ["-map", "0:v"]
        argv += [word for flag in ("b", "maxrate", "bufsize") for word in (f"-{flag}:v:{number}", f"{rate}k")]
    argv += ["-map", "1:a", "-c:a", "aac", "-b:a", "32k"] * audio
    argv += ["-c:v", "libx264", "-preset", "ultrafast", "-tune", "zerolatency", "-nal-hrd", "cbr"]
    argv += ["-threads", "1", "-pix_fmt", "yuv420p", "-g", str(round(10 * segment_s))]
    streams = [f"v:{number}{',agroup:sound' * audio}" for number in range(len(rates_kbps))]
    streams += ["a:0,agroup:sound,default:yes"] * audio
    argv += ["-f", "hls", "-hls_time", str(segment_s), "-var_stream_map", " ".join(streams)]
    argv += ["-hls_list_size", "6" if live else "0", "-master_pl_name", "master.m3u8", *options]
    return [*argv, str(folder / "v%v" / "index.m3u8")]


def write_tree(folder, seconds, **settings):
    subprocess.run(ffmpeg_command(folder, seconds, **settings), check=True, stdin=subprocess.DEVNULL)


@contextmanager
def live_encoder(folder, seconds=600, **settings):
    """Gives ffmpeg's process, once a viewer could start three segments from the end."""
    first = folder / "v0" / "index.m3u8"
    with running(*ffmpeg_command(folder, seconds, live=True, **settings)) as process:
        wait_until(lambda: first.exists() and first.read_text().count("#EXTINF") >= 4, "the live stream")
        yield process


def write_filler(folder, mbps, segment_s, segments):
    """A tree of one variant whose every segment is exactly at its rate. Nothing can decode it."""
    folder.mkdir(parents=True)
    (folder / "filler.ts").write_bytes(os.urandom(round(mbps * segment_s * 125_000)))
    entries = "".join(f"#EXTINF:{segment_s},\nfiller.ts?n={number}\n" for number in range(segments))
    head = f"#EXTM3U\n#EXT-X-TARGETDURATION:{max(round(segment_s), 1)}\n"
    (folder / "index.m3u8").write_text(f"{head}{entries}#EXT-X-ENDLIST\n")
    (folder / "master.m3u8").write_text(
        f"#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH={mbps * 1e6:.0f}\nindex.m3u8\n"
    )
