"""An HTTP proxy in front of the lab's API, for the faults that a healthy cloud does not show."""

import http.client
import threading
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

_HOP_HEADERS = {"connection", "content-length", "transfer-encoding"}


@dataclass
class Reply:
    status: int
    body: bytes = b""
    headers: list = field(default_factory=list)


@dataclass
class Request:
    method: str
    port: int
    path: str
    query: str
    headers: dict
    body: bytes

    def forward(self):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=120)
        try:
            target = f"{self.path}?{self.query}" if self.query else self.path
            headers = self.headers | {"Content-Length": str(len(self.body))}
            connection.request(self.method, target, self.body, headers)
            response = connection.getresponse()
            return Reply(response.status, response.read(), response.getheaders())
        finally:
            connection.close()


@contextmanager
def gate(lab, meddle):
    """Yields the proxy's URL. `meddle(request)` returns the Reply, or None to hang up without one."""

    class Handler(BaseHTTPRequestHandler):
        def handle_any(self):
            url = urlsplit(self.path)
            assert url.hostname == "127.0.0.1" and url.port in lab.ports.values(), self.path
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            reply = meddle(Request(self.command, url.port, url.path, url.query, dict(self.headers), body))
            if reply is not None:
                with suppress(ConnectionError):
                    self.answer(reply)

        do_GET = do_POST = do_PUT = do_DELETE = handle_any

        def answer(self, reply):
            self.send_response_only(reply.status)
            for name, value in reply.headers:
                if name.lower() not in _HOP_HEADERS:
                    self.send_header(name, value)
            self.send_header("Content-Length", str(len(reply.body)))
            self.end_headers()
            self.wfile.write(reply.body)

    class Server(ThreadingHTTPServer):
        daemon_threads = False  # closing then waits for the requests under way
        request_queue_size = 64

    with Server(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
