"""The inbound half of a logged-on session: sequence numbers, admin messages and timers."""

from heapq import heappop, heappush

from simplefix import FixMessage

from firmquote.codecs.fix.wire import SECOND, Framed, masked, parse, whole_number
from . import limits
from . import validation as fix
from .logon import logon_problem
from .sender import Link, Outlet, Venue
from .validation import Fault, Reason


def too_low(expected: int, number: int) -> str:
    return f"MsgSeqNum too low, expecting {expected} but received {number}"


class Session:
    def __init__(self, venue: Venue, outlet: Outlet) -> None:
        self._venue, self._store = venue, venue.store
        self.link = Link(venue, outlet)
        self.logged_out = False
        self._expelled = False  # sent a Logout for a fault: only the reply matters now
        self._interval = 0
        self._last_heard = venue.clock()
        self._probed = False
        self._rejects_in_a_row = 0
        self._forget_gap()
        self._messages = limits.Allowance(limits.MESSAGES_A_SECOND)
        self._admin_messages = limits.Allowance(limits.ADMIN_MESSAGES_A_SECOND)
        self._resends = limits.Allowance(limits.RESEND_REQUESTS_A_SECOND)

    def _forget_gap(self) -> None:
        self._held: list[tuple[int, bytes]] = []  # a heap; b"" marks one already processed
        self._held_bytes = 0
        self._asked_up_to = 0
        self._stuck_on = self._stuck_since = 0

    def start(self, logon: Framed) -> None:
        now = self._venue.clock()
        self._venue.application.on_wire(now, True, masked(logon).raw)
        self._answer_logon(logon.message)
        self._venue.application.on_logon(self.link, self._venue.clock())

    def receive(self, framed: Framed) -> None:
        now = self._last_heard = self._venue.clock()
        self._probed = False
        raw, message = masked(framed)
        self._venue.application.on_wire(now, True, raw)
        listening, number = self._venue.listening, whole_number(message.get(34))
        if self._is_flood(message.message_type, now):
            self._close("too many messages in one second")
        elif self._expelled:
            if message.message_type == fix.LOGOUT:
                self._answer_logout(number)
        elif message.begin_string != self._store.begin_string:
            self._expel("BeginString differs from the Logon's")
        elif number is None:
            self._close("MsgSeqNum (34) is missing or not a number")
        elif fault := fix.identity_fault(message, listening.member, listening.comp_id, now):
            self._count(number)
            self._reject(message, fault)
        else:
            self._route(raw, message, number)
            self._release()

    def tick(self) -> None:
        now, link = self._venue.clock(), self.link
        patience = min(self._interval or limits.LONGEST_INTERVAL, limits.LONGEST_INTERVAL) * 6 // 5
        if link.logout_sent is not None:
            if now - link.logout_sent >= limits.CLOSING_TIME:
                link.drop()
        elif now - self._last_heard >= 2 * patience:
            self._venue.note("member dropped", "no answer to a TestRequest")
            link.drop()
        elif now - self._last_heard >= patience:
            if not self._probed:
                self._probed = True
                link.test_request("TEST")
        elif self._interval and now - link.last_sent >= self._interval:
            link.send(fix.HEARTBEAT, [])
        self._chase_gap(now)

    def _chase_gap(self, now: int) -> None:
        """Asks again for a gap that is not closing, since a resent message can be garbled too."""
        if not self._held or self._stuck_on != self._store.next_in:
            self._stuck_on, self._stuck_since = self._store.next_in if self._held else 0, now
        elif now - self._stuck_since >= limits.RESEND_TIME:
            self._stuck_since = now
            self.link.request_resend(self._stuck_on)

    def _is_flood(self, kind: bytes, now: int) -> bool:
        # An honest resend may hold a gap fill for every other message.
        admin = kind in fix.ADMIN and kind != fix.SEQUENCE_RESET
        return (
            not self._messages.take(now)
            or (admin and not self._admin_messages.take(now))
            or (kind == fix.RESEND_REQUEST and not self._resends.take(now))
        )

    def _route(self, raw: bytes, message: FixMessage, number: int) -> None:
        """Some admin messages act whatever their MsgSeqNum. The rest are taken in sequence."""
        kind = message.message_type
        if kind == fix.LOGOUT:
            self._answer_logout(number)
        elif kind == fix.LOGON and message.get(43) != b"Y":
            self._log_on_again(message)
        elif kind == fix.SEQUENCE_RESET and message.get(123) != b"Y":
            self._process(message)
        elif kind == fix.RESEND_REQUEST:
            # A copy of one that was served already is not served again.
            if number >= self._store.next_in or message.get(43) != b"Y":
                self._process(message)
            self._count_or_hold(number)
        elif number > self._store.next_in:
            self._hold(number, raw)
        elif number == self._store.next_in:
            self._take(message, number)
        elif message.get(43) != b"Y":
            self._close(too_low(self._store.next_in, number))
        elif fault := fix.duplicate_fault(message):
            self._reject(message, fault)

    def _take(self, message: FixMessage, number: int) -> None:
        if message.message_type != fix.SEQUENCE_RESET:
            self._count(number)
        self._process(message)

    def _process(self, message: FixMessage) -> None:
        kind = message.message_type
        if kind == fix.REJECT:
            return  # never answered, or two engines could reject each other for ever
        fault = fix.find_fault(message, self.link.dialect) or fix.duplicate_fault(message)
        if fault := fault or self._act(message):
            self._reject(message, fault)
        else:
            self._rejects_in_a_row = 0

    def _act(self, message: FixMessage) -> Fault | None:
        kind = message.message_type
        if kind == fix.TEST_REQUEST:
            self.link.send(fix.HEARTBEAT, [(112, message.get(112))])
        elif kind == fix.RESEND_REQUEST:
            return self._resend(int(message.get(7)), int(message.get(16)))
        elif kind == fix.SEQUENCE_RESET:
            if int(message.get(36)) < self._store.next_in:
                return Fault(Reason.VALUE_OUT_OF_RANGE)
            self._store.next_in = int(message.get(36))
        elif kind not in fix.ADMIN:
            supported = self._venue.application.on_message(self.link, message, self._venue.clock())
            if not supported and kind != b"j":
                self.link.reject_type(message)
        return None

    def _resend(self, first: int, last: int) -> Fault | None:
        if not 0 < first < self._store.next_out:
            return Fault(Reason.VALUE_OUT_OF_RANGE, 7)
        if last == 0 or (last == 999_999 and self.link.version == "4.2"):
            last = self._store.next_out
        if last < first:
            return Fault(Reason.VALUE_OUT_OF_RANGE, 16)
        self.link.resend(first, last)
        return None

    def _count(self, number: int | None) -> None:
        if number == self._store.next_in:
            self._store.next_in += 1

    def _count_or_hold(self, number: int) -> None:
        if number > self._store.next_in:
            self._hold(number, b"")
        self._count(number)

    def _hold(self, number: int, raw: bytes) -> None:
        heappush(self._held, (number, raw))
        self._held_bytes += _cost(raw)
        if self._held_bytes > limits.HELD_BYTES:
            self._close(f"too much was sent while message {self._store.next_in} was missing")
        elif self._store.next_in > self._asked_up_to:
            self._asked_up_to = number - 1
            self.link.request_resend(self._store.next_in)

    def _release(self) -> None:
        """Processes held messages once their gap has closed, even those that a gap fill skips."""
        released = None
        while self._held and self._held[0][0] <= self._store.next_in:
            if self.link.closed or self._expelled:
                return
            number, raw = heappop(self._held)
            self._held_bytes -= _cost(raw)
            if number == released:
                continue
            released, message = number, parse(raw) if raw else None
            if message is None:
                self._count(number)
            elif number == self._store.next_in or message.message_type != fix.SEQUENCE_RESET:
                self._take(message, number)

    def _answer_logon(self, logon: FixMessage) -> None:
        interval = int(logon.get(108))
        self._interval = interval * SECOND
        fields: list[tuple[int, int | bytes]] = [(98, 0), (108, interval)]
        if logon.get(141) == b"Y":
            fields.append((141, b"Y"))
        if 1137 in logon and self.link.version == "5.0sp2":
            fields.append((1137, fix.APPLICATION_VERSION))
        self.link.send(fix.LOGON, fields)
        self._count_or_hold(int(logon.get(34)))

    def _log_on_again(self, logon: FixMessage) -> None:
        if problem := logon_problem(logon, self._venue.listening.password):
            self._close(problem)
        elif logon.get(141) != b"Y":
            self._close("a second Logon needs ResetSeqNumFlag (141)")
        else:
            self._store.reset()
            self._forget_gap()
            self._answer_logon(logon)

    def _answer_logout(self, number: int | None) -> None:
        self._count(number)
        self.logged_out = True
        self.link.logout("")
        self.link.drop()

    def _reject(self, message: FixMessage, fault: Fault) -> None:
        self.link.reject(message, fault)
        self._rejects_in_a_row += 1
        if fault.reason in (Reason.COMPID_PROBLEM, Reason.SENDING_TIME_ACCURACY_PROBLEM):
            self._expel(str(fault))
        elif self._rejects_in_a_row >= limits.REJECTS_IN_A_ROW:
            self._close("too many invalid messages in a row")

    def _expel(self, reason: str) -> None:
        self._venue.note("member dropped", reason)
        self._expelled = True
        self.link.logout(reason)

    def _close(self, reason: str) -> None:
        self._expel(reason)
        self.link.drop()


def _cost(raw: bytes) -> int:
    return len(raw) + 128  # its place in the heap
