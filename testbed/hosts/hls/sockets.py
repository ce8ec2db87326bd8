"""A viewer's connections, and the link that they cross.

These are bare sockets, so that the kernel can drop a segment's bytes without copying them, and no connection
needs a buffer. benchmarks/live/load_test.py sets the cost beside aiohttp's.
"""

import asyncio
import errno
import os
import socket
import ssl
from collections.abc import Callable
from time import monotonic
from typing import Any

from optimizer.viewers.trace import Trace, after_sending, latency_at
from testbed.hosts.hls.answer import Answer
from testbed.hosts.hls.errors import NO_FILES, NO_MEMORY, NO_PORTS, TIMED_OUT, RequestError
from testbed.hosts.hls.urls import Origin

FIRST_BYTE_LIMIT_S, WHOLE_LIMIT_S = 10, 120  # as in hls.js
CLOSED = "connection closed"

_BUFFER = memoryview(bytearray(1 << 21))  # one for all, and the most that a connection reads in its turn
_HEAD_BYTES = 2048
_WAKE_BYTES = 1 << 17  # a body wakes us when this much of it has come, and not for every packet
_TLS_RECORD_BYTES = 17_000
_LINK_SLACK_S = 0.05
_WOULD_BLOCK = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)
_CAUSES: dict[int | None, str] = {
    errno.ECONNREFUSED: "connection refused",
    errno.ECONNRESET: CLOSED,
    errno.EPIPE: CLOSED,
    errno.ETIMEDOUT: TIMED_OUT,
    errno.EHOSTUNREACH: "no route",
    errno.ENETUNREACH: "no route",
    errno.EMFILE: NO_FILES,
    errno.ENFILE: NO_FILES,
    errno.EADDRNOTAVAIL: NO_PORTS,
    errno.ENOBUFS: NO_MEMORY,
    errno.ENOMEM: NO_MEMORY,
}

Address = tuple[int, Any]  # a family, and what `connect` takes


class Dialer:
    """What the connections of one process share: addresses, trust, and a count of the bytes of bodies."""

    def __init__(self, pinned: dict[str, str], authorities: str | None) -> None:
        """`pinned` maps HOST:PORT to an address. `authorities` are certificates, in place of the system's."""
        self.bytes = 0
        self._pinned, self._authorities = pinned, authorities
        self._found: dict[Origin, list[Address]] = {}
        self._looking = asyncio.Lock()
        self._turn = 0
        self._tls: ssl.SSLContext | None = None

    def tls(self) -> ssl.SSLContext:
        if self._tls is None:
            self._tls = ssl.create_default_context(cadata=self._authorities)
            self._tls.set_alpn_protocols(["http/1.1"])
        return self._tls

    async def addresses(self, origin: Origin) -> list[Address]:
        """A name is looked up once, and its addresses take turns."""
        async with self._looking:
            if origin not in self._found:
                host = self._pinned.get(f"{origin.host}:{origin.port}", origin.host)
                loop = asyncio.get_running_loop()
                entries = await loop.getaddrinfo(host, origin.port, type=socket.SOCK_STREAM)
                self._found[origin] = [(entry[0], entry[4]) for entry in entries]
        found = self._found[origin]
        self._turn += 1
        return found[self._turn % len(found) :] + found[: self._turn % len(found)]

    def reached(self, origin: Origin, family: int) -> None:
        self._found[origin] = [each for each in self._found[origin] if each[0] == family] or self._found[
            origin
        ]


class ViewerLink:
    """Shared by all of a view's requests. Its trace starts with the view."""

    def __init__(self, trace: Trace, began_at: float) -> None:
        self._trace, self._began_at = trace, began_at
        self._free_s = 0.0

    def latency_s(self, now: float) -> float:
        return latency_at(self._trace, now - self._began_at)

    def wake(self, now: float) -> None:
        """An answer begins. What the link could have carried while idle is gone."""
        self._free_s = max(self._free_s, now - self._began_at)

    def is_busy(self, now: float) -> bool:
        """If so it is the link that holds the viewer back, and not the server."""
        return self._began_at + self._free_s > now - _LINK_SLACK_S

    def carry(self, size: int) -> float:
        """Gives when these bytes will have crossed."""
        self._free_s = after_sending(self._trace, self._free_s, size * 8e-6)
        return self._began_at + self._free_s


class HttpConnection:
    """Opens at its first request, and carries one at a time."""

    def __init__(self, dialer: Dialer, origin: Origin, link: ViewerLink | None) -> None:
        self._dialer, self._origin, self._link = dialer, origin, link
        self._loop = asyncio.get_running_loop()
        self._socket: socket.socket | None = None
        self._answer: Answer | None = None
        self._waiter: asyncio.Future[None] | None = None
        self._patience: asyncio.TimerHandle | None = None
        self._pause: asyncio.TimerHandle | None = None
        self._wake_bytes = 1

    @property
    def is_open(self) -> bool:
        return self._socket is not None

    async def exchange(self, request: bytes, answer: Answer) -> None:
        """Fills the answer in, or raises RequestError and leaves in it what came."""
        self._answer = answer
        self._patience = self._loop.call_later(FIRST_BYTE_LIMIT_S, self._lose_patience, False)
        try:
            peer = self._socket or await self._open()
            while request:
                try:
                    request = request[peer.send(request) :]
                except _WOULD_BLOCK:
                    await self._until(self._loop.add_writer, self._loop.remove_writer)
            await self._wait()
        except BaseException as error:
            self.close()
            raise _explained(error) if isinstance(error, OSError) else error from None
        finally:
            self._patience.cancel()
            self._answer = self._waiter = None
        if not answer.is_reusable:
            self.close()

    def close(self) -> None:
        if self._pause:
            self._pause.cancel()
        if self._socket:
            self._loop.remove_reader(self._socket.fileno())
            self._socket.close()
            self._socket, self._wake_bytes = None, 1

    async def _open(self) -> socket.socket:
        addresses = await self._dialer.addresses(self._origin)
        for family, address in addresses:
            try:
                peer = await self._connect(family, address)
                self._dialer.reached(self._origin, family)
                break
            except OSError:
                self.close()
                if address is addresses[-1][1]:
                    raise
        if self._origin.scheme == "https":
            name = self._origin.host
            peer = self._dialer.tls().wrap_socket(peer, server_hostname=name, do_handshake_on_connect=False)
            self._socket = peer
            await self._shake_hands(peer)
        self._loop.add_reader(peer.fileno(), self._on_readable)
        return peer

    async def _connect(self, family: int, address: Any) -> socket.socket:
        peer = self._socket = socket.socket(family, socket.SOCK_STREAM)
        peer.setblocking(False)
        peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if (code := peer.connect_ex(address)) == errno.EINPROGRESS:
            await self._until(self._loop.add_writer, self._loop.remove_writer)
            code = peer.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
        if code:
            raise OSError(code, os.strerror(code))
        return peer

    async def _shake_hands(self, peer: ssl.SSLSocket) -> None:
        while True:
            try:
                return peer.do_handshake()
            except ssl.SSLWantReadError:
                await self._until(self._loop.add_reader, self._loop.remove_reader)
            except ssl.SSLWantWriteError:
                await self._until(self._loop.add_writer, self._loop.remove_writer)

    async def _until(self, watch: Callable[..., Any], unwatch: Callable[[int], Any]) -> None:
        assert self._socket
        watch(number := self._socket.fileno(), self._settle)
        try:
            await self._wait()
        finally:
            unwatch(number)

    def _wait(self) -> "asyncio.Future[None]":
        self._waiter = self._loop.create_future()
        return self._waiter

    def _settle(self, error: Exception | None = None) -> None:
        if self._waiter and not self._waiter.done():
            self._waiter.set_exception(error) if error else self._waiter.set_result(None)

    def _lose_patience(self, is_last: bool) -> None:
        has_begun = bool(self._answer and self._answer.status) and not is_last
        if has_begun or not self._waiter or self._waiter.done():  # with no waiter, a name is being looked up
            more_s = WHOLE_LIMIT_S - FIRST_BYTE_LIMIT_S if has_begun else 1
            self._patience = self._loop.call_later(more_s, self._lose_patience, has_begun)
        else:
            late = (
                f"it took over {WHOLE_LIMIT_S} s" if is_last else f"nothing came for {FIRST_BYTE_LIMIT_S} s"
            )
            self._settle(RequestError(TIMED_OUT, late))

    def _on_readable(self) -> None:
        answer, peer = self._answer, self._socket
        assert peer
        if answer is None or answer.is_whole:
            self._while_idle(peer)
            return
        had = answer.size
        try:
            try:
                self._read(peer, answer)
            except _WOULD_BLOCK:
                pass
            finally:
                self._dialer.bytes += answer.size - had
            self._wake_for(peer, answer)
        except (OSError, RequestError) as error:
            self._loop.remove_reader(peer.fileno())
            self._settle(error)
            return
        if self._link and (early_s := self._link.carry(answer.size - had) - monotonic()) > 0.001:
            # Nothing is read meanwhile, so a slow link pushes back on the server as a real one would.
            self._loop.remove_reader(peer.fileno())
            self._pause = self._loop.call_later(early_s, self._resume, peer, answer)
        elif answer.is_whole:
            self._settle()

    def _read(self, peer: socket.socket, answer: Answer) -> None:
        is_tls, enough = isinstance(peer, ssl.SSLSocket), answer.size + len(_BUFFER)
        for _ in range(1000):  # however a server cuts its answer, the other viewers get their turn
            if not answer.may_drop:
                size = peer.recv_into(
                    _BUFFER, _TLS_RECORD_BYTES * 4 if answer.status or is_tls else _HEAD_BYTES
                )
                if size and answer.first_byte_at is None:
                    answer.first_byte_at = monotonic()
                    if self._link:
                        self._link.wake(answer.first_byte_at)
                answer.feed(_BUFFER[:size])
            elif is_tls:
                size = peer.recv_into(_BUFFER)
                answer.count(min(size, answer.left))
            else:
                size = peer.recv_into(_BUFFER, min(answer.left, len(_BUFFER)), socket.MSG_TRUNC)
                answer.count(size)
                enough = 0  # that was all that had come
            if not size:
                if not answer.ends_at_close:
                    raise RequestError(CLOSED, "the server closed the connection before its answer was whole")
                answer.is_whole = True
            if answer.is_whole or answer.size >= enough:
                return

    def _wake_for(self, peer: socket.socket, answer: Answer) -> None:
        sure = answer.left - 2 * _TLS_RECORD_BYTES * isinstance(peer, ssl.SSLSocket)  # TLS may hold some
        wanted = min(sure, _WAKE_BYTES) if answer.may_drop and sure > 0 and not answer.ends_at_close else 1
        if wanted != self._wake_bytes:
            self._wake_bytes = wanted
            peer.setsockopt(socket.SOL_SOCKET, socket.SO_RCVLOWAT, wanted)

    def _resume(self, peer: socket.socket, answer: Answer) -> None:
        self._loop.add_reader(peer.fileno(), self._on_readable)
        if answer.is_whole:
            self._settle()

    def _while_idle(self, peer: socket.socket) -> None:
        """The server has closed it, unless this is only TLS's own talk."""
        try:
            peer.recv(1)
        except _WOULD_BLOCK:
            return
        except OSError:
            pass
        self.close()


def _explained(error: OSError) -> RequestError:
    if isinstance(error, ssl.SSLCertVerificationError):
        return RequestError("untrusted certificate", error.verify_message)
    if isinstance(error, ssl.SSLEOFError):
        return RequestError(CLOSED, "the server closed the connection")
    if isinstance(error, ssl.SSLError):
        return RequestError("TLS error", str(error.reason).lower().replace("_", " "))
    if isinstance(error, socket.gaierror):
        return RequestError("name not found", str(error.strerror))
    return RequestError(_CAUSES.get(error.errno, "network error"), str(error.strerror))
