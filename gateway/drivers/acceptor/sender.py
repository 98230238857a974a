"""The outbound half of a session, through which the application sends to the member."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from simplefix import FixMessage

from firmquote.codecs.fix.wire import Fields, frame, pack, whole_number, write_time
from . import validation as fix
from .application import Application, Listening
from .store import Sent, Store

_MIRRORED = {115: 128, 116: 129, 144: 145, 128: 115, 129: 116, 145: 144}


class Outlet(Protocol):
    """The session logic writes to a socket through this. Neither method calls back into it."""

    def write(self, raw: bytes) -> None: ...

    def close(self) -> None: ...


@dataclass(frozen=True)
class Venue:
    """All connections share these settings, callbacks and sequence numbers."""

    listening: Listening
    application: Application
    clock: Callable[[], int]
    note: Callable[[str, str], None]  # takes an event and its reason, for the log
    store: Store


def encode(venue: Venue, sent: Sent, resent_at: int | None = None) -> bytes:
    header: list[tuple[int, str | int | bytes]] = [
        (35, sent.msg_type),
        (34, sent.number),
        (49, venue.listening.comp_id),
        (52, write_time(resent_at or sent.time_ns)),
        (56, venue.listening.member),
    ]
    if resent_at:
        header += [(43, "Y"), (122, write_time(sent.time_ns))]
    return frame(venue.store.begin_string, pack(header) + sent.rest)


class Link:
    """Once the member has gone, or has been sent a Logout, these calls do nothing.

    What is sent reaches `Application.on_wire` before the call returns. `on_disconnect` is never
    called from inside one of these calls.
    """

    def __init__(self, venue: Venue, outlet: Outlet) -> None:
        self._venue, self._outlet, self._store = venue, outlet, venue.store
        self.dialect = fix.VERSIONS[venue.store.begin_string]
        self.version = self.dialect.name  # "4.2", "4.4" or "5.0sp2"
        self.last_sent = venue.clock()
        self.logout_sent: int | None = None
        self.closed = False

    @property
    def expected(self) -> int | None:
        """This is the member's next MsgSeqNum, or None once nothing would be answered."""
        return self._store.next_in if self._open else None

    @property
    def _open(self) -> bool:
        return not self.closed and self.logout_sent is None

    def send(self, msg_type: str | bytes, fields: Fields, header: Fields = ()) -> None:
        if not self._open:
            return
        kind = msg_type.encode() if isinstance(msg_type, str) else msg_type
        sent = Sent(self._store.next_out, kind, self._venue.clock(), pack(header) + pack(fields))
        self._store.next_out += 1
        if kind not in fix.ADMIN:
            self._store.keep(sent)
        if kind == fix.LOGOUT:
            self.logout_sent = sent.time_ns
        self._write(encode(self._venue, sent), sent.time_ns)

    def skip_numbers(self, count: int) -> None:
        """Leaves outbound numbers unused, so that the next message shows the member a gap."""
        if self._open:
            self._store.next_out += count

    def request_resend(self, first: int) -> None:
        self.send(fix.RESEND_REQUEST, [(7, first), (16, 0)])

    def test_request(self, request_id: str) -> None:
        self.send(fix.TEST_REQUEST, [(112, request_id)])

    def logout(self, text: str) -> None:
        self.send(fix.LOGOUT, [(58, text)] if text else [])

    def drop(self) -> None:
        if not self.closed:
            self.closed = True
            self._outlet.close()

    def reject(self, message: FixMessage, fault: fix.Fault) -> None:
        known = fault.reason <= self.dialect.last_reason
        detail = [(371, fault.tag), (373, fault.reason.value if known else None)]
        self._refuse(fix.REJECT, message, str(fault), detail)

    def reject_type(self, message: FixMessage) -> None:
        self._refuse(b"j", message, "unsupported message type", [(380, 3)])

    def _refuse(
        self, kind: bytes, message: FixMessage, text: str, detail: list[tuple[int, int | None]]
    ) -> None:
        number = whole_number(message.get(34))
        self._venue.note("message rejected", f"MsgSeqNum {number}: {text}")
        fields = [(45, number), (372, message.message_type or None), *detail, (58, text)]
        routing = [(back, message.get(tag)) for tag, back in _MIRRORED.items() if message.get(tag)]
        self.send(kind, [(tag, value) for tag, value in fields if value is not None], routing)

    def resend(self, first: int, last: int) -> None:
        """Application messages are sent again. A gap fill replaces each run of other messages."""
        last = min(last, self._store.next_out - 1)
        if first <= self._store.forgotten:
            lost = f"{first} to {min(last, self._store.forgotten)}"
            self._venue.note("gap filled", f"messages {lost} are no longer stored")
        for sent in self._store.between(first, last):
            self._fill_gap(first, sent.number)
            self._write_again(sent)
            first = sent.number + 1
        self._fill_gap(first, last + 1)

    def _fill_gap(self, first: int, following: int) -> None:
        if first < following:
            rest = pack([(36, following), (123, "Y")])
            self._write_again(Sent(first, fix.SEQUENCE_RESET, self._venue.clock(), rest))

    def _write_again(self, sent: Sent) -> None:
        if not self.closed:
            now = self._venue.clock()
            self._write(encode(self._venue, sent, resent_at=now), now)

    def _write(self, raw: bytes, now: int) -> None:
        self.last_sent = now
        self._outlet.write(raw)
        self._venue.application.on_wire(now, False, raw)
