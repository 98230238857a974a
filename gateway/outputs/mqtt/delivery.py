"""Empties the outbox over one connection, and checks that the broker passes on what it is sent."""

import asyncio
import math
from collections.abc import Callable
from contextlib import nullcontext, suppress

from .acceptance import Acceptance
from .connection import Connection
from .outbox import Message, Outbox
from .topics import matches

_READ_BACK_SECONDS = 2  # of silence, before a message is taken to be missing


class Delivery:
    def __init__(
        self,
        connection: Connection,
        outbox: Outbox,
        acceptance: Acceptance,
        work: asyncio.Event,
        note_refusal: Callable[[str, str], None],
    ) -> None:
        self._connection, self._outbox, self._acceptance = connection, outbox, acceptance
        self._work, self._note_refusal = work, note_refusal
        self._due, self._heard, self._returned = asyncio.Event(), asyncio.Event(), asyncio.Event()
        self._reading_retained = asyncio.Lock()
        self._held: dict[str, bytes] = {}
        self._watched: Message | None = None
        self._reads: bool | None = None  # It is None until a message returns, or fails to.

    async def listen(self, status_topic: str) -> None:
        """Records the messages that are read back, and raises when the connection is lost."""
        async for message in self._connection.messages:
            topic, watched = message.topic.value, self._watched
            if topic == status_topic:
                self._reads = self._reads if message.retain else True
            elif watched and (topic, message.payload) == (watched.topic, watched.payload):
                if not message.retain:  # One that was stored earlier proves nothing.
                    self._returned.set()
            elif self._reading_retained.locked() and message.payload:
                self._held[topic] = message.payload
                self._heard.set()

    async def send_all(self) -> None:
        self._outbox.start_again()
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._check_retained())
            while True:
                self._work.clear()
                while message := self._outbox.take():
                    if not self._acceptance.is_unproven(message):
                        tasks.create_task(self._send(message))
                    elif self._acceptance.is_hopeless(message):
                        self._outbox.refuse(message)
                    else:
                        async with self._reading_retained if message.retained else nullcontext():
                            await self._send_watched(message)
                if self._outbox.to_read_back():
                    self._due.set()
                await self._work.wait()

    def blame_hang_up(self) -> bool:
        """Returns whether a watched message may be why the connection was lost."""
        if self._watched and self._acceptance.hung_up_on(self._watched):
            self._refuse(self._watched)
        return self._watched is not None

    async def _send(self, message: Message) -> None:
        await self._publish(message)
        self._record_sent(message)

    async def _send_watched(self, message: Message) -> None:
        """A broker may drop it in silence or hang up, so nothing follows until it returns."""
        await asyncio.sleep(0)  # Earlier messages go first, so a hang-up on them comes first too.
        if self._acceptance.is_cut_off_often:
            self._watched = message  # The broker may be hanging up on the subscription itself.
        await self._connection.subscribe(message.topic)
        self._watched = message
        self._returned.clear()
        await self._publish(message)
        if message.payload and self._reads is not False:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._returned.wait(), _READ_BACK_SECONDS)
        await self._connection.unsubscribe(message.topic)
        self._watched, self._reads = None, bool(self._reads)
        if self._reads and message.payload and not self._returned.is_set():
            self._refuse(message)
        else:
            self._acceptance.passed(message)
            self._record_sent(message)

    async def _publish(self, message: Message) -> None:
        """Waits for the broker with no time limit, since the keep-alive detects a dead one."""
        qos, retain = self._connection.service
        await self._connection.publish(
            message.topic, message.payload, qos, retain and message.retained, timeout=math.inf
        )

    def _record_sent(self, message: Message) -> None:
        qos, retain = self._connection.service
        if qos and (retain or not message.retained):
            self._outbox.acknowledge(message)
        else:
            self._outbox.refuse(message, again=True)
        self._work.set()

    def _refuse(self, message: Message) -> None:
        self._note_refusal(*self._acceptance.refused(message))
        self._outbox.refuse(message)

    async def _check_retained(self) -> None:
        """A broker acknowledges even what its access rules discard, so these are read back."""
        while await self._due.wait():
            self._due.clear()
            while due := self._outbox.to_read_back():
                pattern, sent = due
                async with self._reading_retained:
                    held = await self._read_back(pattern, self._outbox.expected(sent))
                self._outbox.settle(pattern, sent, held)
                self._work.set()

    async def _read_back(self, pattern: str, expected: list[Message]) -> dict[str, bytes]:
        self._held.clear()
        await self._connection.subscribe(pattern)
        with suppress(TimeoutError):
            for message in expected:
                while self._held.get(message.topic) != message.payload:
                    self._heard.clear()
                    async with asyncio.timeout(_READ_BACK_SECONDS):
                        await self._heard.wait()
        await self._connection.unsubscribe(pattern)  # answered after the last retained message
        while len(self._connection.messages):
            await asyncio.sleep(0)
        await asyncio.sleep(0.005)  # for the one that is between that queue and the listener
        return {topic: held for topic, held in self._held.items() if matches(pattern, topic)}
