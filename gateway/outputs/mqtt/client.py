"""The thread that talks to the broker: it connects, empties the outbox, and connects again."""

import asyncio
import logging
import math
import socket
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from secrets import token_hex
from threading import Thread
from typing import Any

import aiomqtt

from ...logs import log
from ...threads import in_daemon_thread
from . import payloads
from .broker import Broker
from .outbox import MOST_IN_FLIGHT, Message, Outbox

_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 3.0
_ANSWER_SECONDS, _KEEPALIVE_SECONDS = 5, 15
_READ_BACK_SECONDS = 2  # of silence, before a verdict is taken to be missing
_GOODBYE_SECONDS = 2
_QUIET_SECONDS = 60  # between warnings

_silent = logging.Logger("mqtt", logging.CRITICAL + 1)  # `_complain` logs trouble instead


class _Client(aiomqtt.Client):
    def hang_up(self) -> None:
        """aiomqtt leaves the socket open when a broker never answers its CONNECT."""
        if isinstance(connection := self._client.socket(), socket.socket):
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)


class _DaemonExecutor(ThreadPoolExecutor):
    """aiomqtt connects on an executor; a look-up or handshake that hangs must not hold the exit."""

    def submit(self, call: Callable[..., Any], /, *arguments: Any, **named: Any) -> Future[Any]:
        return in_daemon_thread(lambda: call(*arguments, **named))


class Client:
    def __init__(self, broker: Broker, status_topic: str, outbox: Outbox) -> None:
        self._broker, self._status_topic, self._outbox = broker, status_topic, outbox
        # One name for all connections, so that a new one ends a half-dead one, and its will.
        self._name = f"firmquote{token_hex(6)}"
        self._loop = asyncio.new_event_loop()
        self._loop.set_default_executor(_DaemonExecutor())
        # A lost connection fails futures inside aiomqtt that nothing awaits.
        self._loop.set_exception_handler(lambda _loop, context: log.debug(context["message"]))
        self._work, self._day_due, self._heard = asyncio.Event(), asyncio.Event(), asyncio.Event()
        self._held: dict[str, bytes] = {}
        self._stopping = self._complained = False
        self._quiet_until = -math.inf
        self.online = False
        self.trouble: str | None = None
        self._task = self._loop.create_task(self._keep_connected())
        self._thread = Thread(target=self._run, name="mqtt", daemon=True)
        self._thread.start()

    def wake(self) -> None:
        self._soon(self._work.set)

    def stop(self) -> None:
        self._stopping = True
        self._soon(self._work.set if self.online else self._task.cancel)
        self._thread.join(_GOODBYE_SECONDS)
        self._soon(self._task.cancel)

    def _soon(self, call: Callable[[], object]) -> None:
        with suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(call)

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop), suppress(asyncio.CancelledError):
            self._loop.run_until_complete(self._task)

    async def _keep_connected(self) -> None:
        pause = _FIRST_PAUSE
        while not self._stopping:
            began = time.monotonic()
            try:
                await self._connect_and_serve()
            except Exception as error:  # whatever it is, the run goes on
                self._complain(error)
            if not self._stopping:
                pause = _FIRST_PAUSE if time.monotonic() - began > _LONGEST_PAUSE else pause
                await asyncio.sleep(pause)
                pause = min(2 * pause, _LONGEST_PAUSE)

    def _complain(self, error: BaseException) -> None:
        while isinstance(error, BaseExceptionGroup):
            error = error.exceptions[0]
        cause = str(error).replace("Disconnected during message iteration", "connection lost")
        cause = cause.replace("Operation timed out", "the broker did not answer")
        if time.monotonic() >= self._quiet_until and not self._stopping:
            self._quiet_until, self._complained = time.monotonic() + _QUIET_SECONDS, True
            log.warning(f"{self._broker}: {cause}; the run goes on, and keeps trying the broker")
        self.trouble = cause

    async def _connect_and_serve(self) -> None:
        broker, will = self._broker, payloads.status("offline", clean=False)
        client = _Client(
            broker.host,
            broker.port,
            username=broker.username,
            password=broker.password,
            tls_context=broker.tls,
            identifier=self._name,
            will=aiomqtt.Will(self._status_topic, will, qos=1, retain=True),
            timeout=_ANSWER_SECONDS,
            keepalive=_KEEPALIVE_SECONDS,
            max_inflight_messages=MOST_IN_FLIGHT + 1,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            logger=_silent,
        )
        try:
            async with client:
                await self._serve(client)
        finally:
            self.online = False
            client.hang_up()

    async def _serve(self, client: _Client) -> None:
        self._outbox.start_again()
        async with asyncio.TaskGroup() as tasks:
            helpers = [tasks.create_task(job(client)) for job in (self._listen, self._check_days)]
            await client.publish(self._status_topic, payloads.status("online"), 1, retain=True)
            if self._complained:
                log.info(f"{self._broker}: connected; sending what is owed")
            self.online, self.trouble, self._complained = True, None, False
            while not self._stopping:
                self._work.clear()
                while message := self._outbox.take():
                    tasks.create_task(self._send(client, message))
                if self._outbox.day_to_check():
                    self._day_due.set()
                await self._work.wait()
            goodbye = payloads.status("offline", clean=True)
            await client.publish(self._status_topic, goodbye, 1, retain=True)
            for helper in helpers:
                helper.cancel()

    async def _send(self, client: _Client, message: Message) -> None:
        """Waits for the broker with no time limit, since the keep-alive detects a dead one."""
        await client.publish(message.topic, message.payload, 1, message.retained, timeout=math.inf)
        self._outbox.acknowledge(message)
        self._work.set()

    async def _listen(self, client: _Client) -> None:
        """Records the messages that are read back, and raises when the connection is lost."""
        async for message in client.messages:
            if isinstance(message.payload, bytes) and message.payload:
                self._held[message.topic.value] = message.payload
                self._heard.set()

    async def _check_days(self, client: _Client) -> None:
        """A broker acknowledges even what its access rules discard, so days are read back."""
        while await self._day_due.wait():
            self._day_due.clear()
            while day := self._outbox.day_to_check():
                pattern, sent = day
                self._outbox.settle(pattern, sent, await self._read_back(client, pattern, sent))
                self._work.set()

    async def _read_back(
        self, client: _Client, pattern: str, sent: Mapping[str, Message]
    ) -> dict[str, bytes]:
        self._held.clear()
        await client.subscribe(pattern)
        with suppress(TimeoutError):
            for topic, verdict in sent.items():
                while self._held.get(topic) != verdict.payload:
                    self._heard.clear()
                    async with asyncio.timeout(_READ_BACK_SECONDS):
                        await self._heard.wait()
        await client.unsubscribe(pattern)  # answered after the last retained message
        while len(client.messages):
            await asyncio.sleep(0)
        await asyncio.sleep(0.005)  # for the one that is between that queue and the listener
        stem = pattern.removesuffix("#")
        return {topic: held for topic, held in self._held.items() if topic.startswith(stem)}
