"""The asyncio server: sockets, the real clock and the log, around the session logic."""

import asyncio
import socket
import ssl
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import cast

from ...logs import log
from . import limits
from .application import Application, Listening
from .connection import Acceptor, Connection
from .sender import Venue
from .sockets import listen, tls_context
from .store import Store

_TICK_SECONDS = 0.05
_READ_SIZE = 16 * limits.KIB  # small, so that a busy member does not hold up the timers


async def serve(
    listening: Listening,
    application: Application,
    stop: asyncio.Event,
    on_ready: Callable[[int], None],
) -> None:
    """Accept connections until `stop` is set; then log the member out, and return."""
    server = _Server(listening, application)
    with listen(listening) as listener:
        on_ready(listener.getsockname()[1])
        accepting = asyncio.create_task(server.accept(listener))
        try:
            while not stop.is_set():
                await server.tick()
            accepting.cancel()
            await server.wind_down()
        finally:
            accepting.cancel()
            for client in list(server.clients):
                client.abort()
            await asyncio.wait([accepting])
            server.report_unlogged()


class _Server:
    def __init__(self, listening: Listening, application: Application) -> None:
        self.acceptor = Acceptor(Venue(listening, application, self.clock, self._note, Store()))
        self.clients: list[_Client] = []  # oldest first
        self.failure: Exception | None = None
        self._tls = tls_context(listening)
        self._now = 0
        self._lines = limits.Allowance(limits.LOG_LINES_A_SECOND)
        self._unlogged = 0

    def clock(self) -> int:
        self._now = max(self._now + 1, time.time_ns())
        return self._now

    async def accept(self, listener: socket.socket) -> None:
        while True:
            try:
                accepted, _ = await asyncio.get_running_loop().sock_accept(listener)
            except OSError as error:
                self._note("connection refused", str(error.strerror))
                await asyncio.sleep(_TICK_SECONDS)
                continue
            # The oldest makes room: turning the newest away would let idlers lock the member out.
            member = self.acceptor.member
            strangers = [client for client in self.clients if client.connection is not member]
            if len(strangers) >= limits.STRANGERS:
                strangers[0].abort("too many connections are waiting")
            self.clients.append(_Client(self, accepted, self._tls))
            await asyncio.sleep(0)

    async def tick(self) -> None:
        await asyncio.sleep(_TICK_SECONDS)
        if self.failure:
            raise self.failure
        self.acceptor.tick()
        now = self.clock()
        for client in list(self.clients):
            client.check(now)
        if self._unlogged and self._lines.take(now):
            self.report_unlogged()

    async def wind_down(self) -> None:
        member = self.acceptor.member
        if member and member.session:
            member.session.link.logout("the acceptor is stopping")
        while any(client.connection.session for client in self.clients):
            await self.tick()
        if self.failure:
            raise self.failure

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """asyncio would only log what a callback raises; `serve` must raise it."""
        try:
            yield
        except Exception as error:
            self.failure = self.failure or error

    def report_unlogged(self) -> None:
        if self._unlogged:
            log.warning("more refusals and faults than are logged", count=self._unlogged)
            self._unlogged = 0

    def _note(self, event: str, reason: str) -> None:
        if event == "member dropped" or self._lines.take(self.clock()):
            log.warning(event, reason=reason)
        else:
            self._unlogged += 1


class _Client(asyncio.BufferedProtocol):
    """One socket, from before its TLS handshake. It is the `Outlet` of its `Connection`."""

    def __init__(self, server: _Server, accepted: socket.socket, tls: ssl.SSLContext | None):
        self._server = server
        self.connection = Connection(server.acceptor, self)
        self._buffer = memoryview(bytearray(_READ_SIZE))
        self._transport: asyncio.Transport | None = None
        self._connected = server.clock()
        self._closed: int | None = None
        self._not_reading = False
        self._opening = asyncio.create_task(self._open(accepted, tls))

    async def _open(self, accepted: socket.socket, tls: ssl.SSLContext | None) -> None:
        try:
            accepted.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
            loop = asyncio.get_running_loop()
            await loop.connect_accepted_socket(lambda: self, accepted, ssl=tls)
        except OSError:
            self.connection.drop("the TLS handshake failed" if tls else "the connection was lost")
            self.connection_lost(None)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        if not self._server.failure:
            with self._server.guarded():
                self.connection.receive(bytes(self._buffer[:nbytes]))
                self.check(self._server.clock())

    def connection_lost(self, exc: Exception | None) -> None:
        self._transport = None
        if self in self._server.clients:
            self._server.clients.remove(self)
        with self._server.guarded():
            self.connection.end()

    def write(self, raw: bytes) -> None:
        if self._transport and not self._transport.is_closing() and not self._not_reading:
            self._transport.write(raw)
            self._not_reading = self._transport.get_write_buffer_size() > limits.UNREAD_BYTES

    def close(self) -> None:
        self._closed = self._server.clock()
        if self._transport and not self._transport.is_closing():
            self._transport.close()

    def check(self, now: int) -> None:
        if self._not_reading:
            self.abort("it does not read what it is sent")
        elif self._closed is not None:
            if now - self._closed >= limits.CLOSING_TIME:
                self.abort()
        elif self.connection.session is None and now - self._connected >= limits.LOGON_TIME:
            self.abort("no Logon in time")

    def abort(self, reason: str | None = None) -> None:
        transport, self._transport = self._transport, None
        if transport:
            transport.abort()
        self._opening.cancel()
        if reason:
            with self._server.guarded():
                self.connection.drop(reason)
        self.connection_lost(None)
