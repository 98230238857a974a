"""The thread that talks to the broker: it connects, keeps the status, and connects again."""

import asyncio
import math
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from secrets import token_hex
from threading import Thread
from typing import Any

from ...logs import log
from ...threads import in_daemon_thread
from . import payloads
from .acceptance import Acceptance
from .broker import Broker
from .connection import FULL_SERVICE, LESSER_SERVICES, Connection, ConnectRefused, Service
from .delivery import Delivery
from .outbox import Outbox

_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 3.0
_GOODBYE_SECONDS = 2
_QUIET_SECONDS = 60  # between warnings


class _DaemonExecutor(ThreadPoolExecutor):
    """aiomqtt connects on an executor; a look-up or handshake that hangs must not hold the exit."""

    def submit(self, call: Callable[..., Any], /, *arguments: Any, **named: Any) -> Future[Any]:
        return in_daemon_thread(lambda: call(*arguments, **named))


class Client:
    def __init__(self, broker: Broker, status_topic: str, outbox: Outbox) -> None:
        self._broker, self._status_topic, self._outbox = broker, status_topic, outbox
        # One name for all connections, so that a new one ends a half-dead one, and its will.
        self._name = f"firmquote{token_hex(6)}"
        # aiomqtt needs `add_reader`, which the default loop on Windows lacks.
        self._loop = asyncio.SelectorEventLoop()
        self._loop.set_default_executor(_DaemonExecutor())
        # A lost connection fails futures inside aiomqtt that nothing awaits.
        self._loop.set_exception_handler(lambda _loop, context: log.debug(context["message"]))
        self._work, self._stopping = asyncio.Event(), asyncio.Event()
        self._acceptance = Acceptance()
        self._delivery: Delivery | None = None
        self._announcing = self._goodbye_owed = self._complained = False
        self._quiet_until = -math.inf
        self.online = False
        self.trouble: str | None = None
        self.refusals: dict[str, str] = {}  # The first cause of each sort is kept.
        self._task = self._loop.create_task(self._keep_connected())
        self._thread = Thread(target=self._run, name="mqtt", daemon=True)
        self._thread.start()

    def wake(self) -> None:
        self._soon(self._work.set)

    def stop(self) -> None:
        self._soon(self._begin_to_stop)
        self._thread.join(_GOODBYE_SECONDS)
        self._soon(self._task.cancel)

    def _begin_to_stop(self) -> None:
        self._stopping.set()
        if not self._goodbye_owed:
            self._task.cancel()

    def _soon(self, call: Callable[[], object]) -> None:
        with suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(call)

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop), suppress(asyncio.CancelledError):
            self._loop.run_until_complete(self._task)

    async def _keep_connected(self) -> None:
        """A stop between connections gets one more, so that the status ends as `offline`."""
        pause, last = _FIRST_PAUSE, False
        while not last:
            began, last = time.monotonic(), self._stopping.is_set()
            try:
                return await self._connect_and_serve()
            except Exception as error:  # whatever it is, the run goes on
                soon = time.monotonic() - began <= _LONGEST_PAUSE
                delivery, self._delivery = self._delivery, None
                if delivery and delivery.blame_hang_up():
                    pause = _FIRST_PAUSE
                else:
                    self._acceptance.lost_connection(soon=soon and delivery is not None)
                    self._complain(error)
                    pause = pause if soon else _FIRST_PAUSE
            with suppress(TimeoutError):
                await asyncio.wait_for(self._stopping.wait(), pause)
            pause = min(2 * pause, _LONGEST_PAUSE)

    def _note_refusal(self, sort: str, cause: str) -> None:
        if sort not in self.refusals:
            self.refusals = self.refusals | {sort: cause}  # Another thread may be reading it.
            log.warning(f"{self._broker}: {cause}; the run goes on")

    def _complain(self, error: BaseException) -> None:
        while isinstance(error, BaseExceptionGroup):
            error = error.exceptions[0]
        cause = str(error).replace("Disconnected during message iteration", "connection lost")
        cause = cause.replace("Operation timed out", "the broker did not answer")
        if self._announcing:
            cause += " on the status; the broker must allow it, retained and at QoS 1"
        if time.monotonic() >= self._quiet_until and not self._stopping.is_set():
            self._quiet_until, self._complained = time.monotonic() + _QUIET_SECONDS, True
            log.warning(f"{self._broker}: {cause}; the run goes on, and keeps trying the broker")
        self.trouble = cause

    async def _connect_and_serve(self) -> None:
        self._announcing = False
        try:
            await self._serve(FULL_SERVICE)
        except ConnectRefused:
            if (lesser := await self._lesser_service()) is None:
                raise
            try:
                await self._serve(FULL_SERVICE)  # The broker may only have been starting.
            except ConnectRefused:
                self._note_refusal("service", lesser.shortfall)
                await self._serve(lesser)

    async def _lesser_service(self) -> Service | None:
        for service in LESSER_SERVICES:
            with suppress(ConnectRefused):
                async with Connection(self._broker, self._name, self._status_topic, service):
                    return service
        return None

    async def _serve(self, service: Service) -> None:
        connection = Connection(self._broker, self._name, self._status_topic, service)
        delivery = Delivery(
            connection, self._outbox, self._acceptance, self._work, self._note_refusal
        )
        try:
            async with connection, asyncio.TaskGroup() as tasks:
                listening = tasks.create_task(delivery.listen(self._status_topic))
                if not self._stopping.is_set():
                    await self._announce(connection, service)
                    self._delivery = delivery
                    sending = tasks.create_task(delivery.send_all())
                    await self._stopping.wait()
                    sending.cancel()
                goodbye = payloads.status("offline", clean=True)
                await connection.publish(self._status_topic, goodbye, service.qos, service.retain)
                listening.cancel()
        finally:
            self.online = False

    async def _announce(self, connection: Connection, service: Service) -> None:
        self._announcing = self._goodbye_owed = True
        await connection.subscribe(self._status_topic)  # Its return shows that the account reads.
        await connection.publish(
            self._status_topic, payloads.status("online"), service.qos, service.retain
        )
        if self._complained:
            log.info(f"{self._broker}: connected; sending what is owed")
        self.online, self.trouble = True, None
        self._announcing = self._complained = False
