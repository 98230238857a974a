"""The exchange's side of one run: its clock, its log, and its acks to the member."""

import time
from collections.abc import Iterable
from pathlib import Path
from typing import Literal, NamedTuple

from simplefix import FixMessage

from firmquote.codecs.fix.wire import Fields
from firmquote.configs.script import Script
from firmquote.replay.market.calendar import TradeDay, trade_date
from ..acceptor.application import Listening
from ..acceptor.sender import Link
from . import messages
from .acks import ack_of
from .book_view import QUOTING
from .capture import LOG, LogWriter, Mark, Message, Plan, released, stamped
from .folder import clock_start, iso_time, listed_series, write_references
from .grader import Grader

LIST_REQUESTS = ("x", "c")
# A replay would act on these whoever sent them.
_EXCHANGE_ONLY = ("8", "b", "AI", "f", "h", "d", "y", "W", "X")


class Wire(NamedTuple):
    time: int
    inbound: bool
    raw: bytes
    expected: int | None  # the member's MsgSeqNum whose turn it was


class Exchange:
    """Messages are logged from the start, but get no ack until `wake` gives it a grader."""

    grader: Grader

    def __init__(
        self, session: Path, script: Script, listening: Listening, earlier: Iterable[Wire]
    ) -> None:
        real = time.time_ns()
        self.session = session
        self.link: Link | None = None
        self.is_over = False
        self.plan = Plan(
            time=clock_start(real),
            started=iso_time(real),
            exchange=listening.comp_id,
            member=listening.member,
            script=script,
        )
        self.last_sent = self.last_received = self.logged_on_at = 0  # each a MsgSeqNum
        self._ahead = self.plan.time - time.monotonic_ns()
        self._day = TradeDay(trade_date(self.plan.time))
        self._latest = self._day.start
        self._listed = False
        self._came_in_turn: int | None = None  # the number of the member's latest message, if so
        self._requests: dict[int, Message] = {}
        self._waiting: list[Mark | Message | int] | None = []
        write_references(session, self.plan)
        self._log = LogWriter(session / LOG)
        self._log.note(real, self.plan)
        for wire in earlier:
            self.record(wire, min(wire.time - real, 0) + self.plan.time)

    def now(self) -> int:
        return time.monotonic_ns() + self._ahead

    def wake(self, grader: Grader) -> None:
        self.grader, waiting, self._waiting = grader, self._waiting or [], None
        for entry in waiting:
            if not isinstance(entry, int):
                grader.take(entry)
        for entry in waiting:
            if isinstance(entry, int):
                self._respond(entry)
        if not self._listed:
            self._list(None)

    def record(self, wire: Wire, clock: int | None = None) -> None:
        came = Message(0, wire.raw)
        number, inert = came.number(34), False
        if wire.inbound:
            in_turn = number == wire.expected
            self._came_in_turn = number if in_turn else None
            inert = came.type in _EXCHANGE_ONLY or (came.type in QUOTING and not in_turn)
        message = self._log.message(wire.time, stamped(wire.raw, self._tick(clock), inert=inert))
        if not wire.inbound:
            self.last_sent = self.last_sent if message.is_copy else number
        elif message.type in LIST_REQUESTS:
            self._requests[number] = message
        if wire.inbound and not message.is_copy:
            self.last_received = number
            self.logged_on_at = number if message.type == "A" else self.logged_on_at
        self._take(message)

    def mark(self, what: Literal["begin", "end", "disconnect", "stop"], text: str = "") -> int:
        note = Mark(time=self._tick(None), what=what, text=text)
        self._log.note(time.time_ns(), note)
        self._take(note)
        return note.time

    def act_on(self, message: FixMessage, time_ns: int) -> None:
        """Responds to a valid message. A quote that waited behind a gap is firm only from now."""
        number = int(message.get(34))
        waited = number != self._came_in_turn and self.link and self.link.expected
        if waited and message.message_type.decode() in QUOTING:
            raw = stamped(released(message.pairs), self._tick(None), inert=False)
            self._take(self._log.message(time_ns, raw))
        self._respond(number)

    def _respond(self, number: int) -> None:
        if self._waiting is not None:
            self._waiting.append(number)
        elif request := self._requests.pop(number, None):
            self._list(request)
        elif self.link and (asked := self.grader.book.unanswered.get(number)):
            ack = ack_of(asked, self.grader.book, self.link.version)
            self.send(ack, to=asked.message)

    def send(self, outgoing: messages.Outgoing, to: Message | None = None) -> None:
        """Sends a message. With `to`, it is addressed to the badge that sent that message."""
        header: Fields = [(57, to.get(50).encode("latin-1"))] if to and to.get(50) else []
        if self.link:
            self.link.send(outgoing.type, outgoing.body, header)

    def close_log(self) -> None:
        self._log.close()

    def _list(self, request: Message | None) -> None:
        if self.link:
            self._listed = True
            listed = listed_series(self.plan.script, self._day.date)
            for outgoing in messages.listing(listed, self.link.version, request):
                self.send(outgoing, request)

    def _tick(self, clock: int | None) -> int:
        """No two entries share a time, so the log's order is the replay's."""
        self._latest = max(self._latest + 1, self.now() if clock is None else clock)
        return self._latest

    def _take(self, entry: Mark | Message) -> None:
        if self._waiting is None:
            self.grader.take(entry)
        else:
            self._waiting.append(entry)


def starts_a_run(kind: str) -> bool:
    return kind in LIST_REQUESTS or (kind in QUOTING and kind != "Z")
