"""The logic of one connection. It takes bytes and ticks, and leaves all I/O to an `Outlet`."""

from firmquote.codecs.fix.wire import Framed, Framer, Garbled, OversizedError, pack
from . import limits
from .logon import refusal
from .sender import Outlet, Venue, encode
from .session import Session, too_low
from .store import Sent
from .validation import LOGOUT

_TLS_HANDSHAKE = b"\x16\x03"


class Acceptor:
    """Holds what all connections share, and the one connection that may be logged on."""

    def __init__(self, venue: Venue) -> None:
        self.venue = venue
        self.member: Connection | None = None

    def tick(self) -> None:
        self.venue.application.on_tick(self.venue.clock())
        if self.member:
            self.member.tick()


class Connection:
    def __init__(self, acceptor: Acceptor, outlet: Outlet) -> None:
        self._acceptor, self._venue, self._outlet = acceptor, acceptor.venue, outlet
        self._framer = Framer(limits.LOGON_SIZE)
        self._garbled = 0
        self._ended = False
        self.session: Session | None = None

    def receive(self, data: bytes) -> None:
        if not self._live():
            return
        if self.session is None and data.startswith(_TLS_HANDSHAKE):
            return self.drop(
                "a TLS handshake came, expected a plain Logon; give --tls-cert for TLS"
            )
        try:
            for piece in self._framer.feed(data):
                if isinstance(piece, Garbled):
                    self._ignore(piece)
                elif self.session:
                    self._garbled = 0
                    self.session.receive(piece)
                else:
                    self._log_on(piece)
                if not self._live():
                    return
        except OversizedError:
            self.drop(f"a message is longer than {self._framer.limit} bytes")

    def tick(self) -> None:
        if self.session and self._live():
            self.session.tick()
            self._live()

    def drop(self, reason: str) -> None:
        if self._live():
            self._venue.note("member dropped" if self.session else "connection refused", reason)
            self.end()

    def end(self) -> None:
        """The connection is over, whoever ended it."""
        if self._ended:
            return
        self._ended = True
        if self.session is None:
            self._outlet.close()
            return
        self.session.link.drop()
        self._acceptor.member = None
        self._venue.application.on_disconnect(self._venue.clock(), self.session.logged_out)

    def _live(self) -> bool:
        """Tells whether the connection is still open, and ends it if its session has closed."""
        if self.session and self.session.link.closed:
            self.end()
        return not self._ended

    def _ignore(self, garbled: Garbled) -> None:
        self._garbled += garbled.size
        if self.session is None:
            self.drop(f"garbled input: {garbled.cause}; expected a Logon that starts with 8=FIX")
        elif self._garbled > limits.GARBLED_BYTES:
            self.drop(f"garbled input: {garbled.cause}")
        else:
            self._venue.note("garbled input ignored", garbled.cause)

    def _log_on(self, framed: Framed) -> None:
        venue, store, logon = self._venue, self._venue.store, framed.message
        if reason := refusal(logon, venue.listening, venue.clock()):
            return self.drop(reason)
        if self._acceptor.member:
            return self.drop("the member is logged on already")
        # Another BeginString is another session, with numbers of its own.
        afresh = logon.get(141) == b"Y" or logon.begin_string != store.begin_string
        if afresh or venue.listening.reset_on_logon:
            store.reset()
            store.begin_string = logon.begin_string
        if (number := int(logon.get(34))) < store.next_in:
            return self._turn_away(too_low(store.next_in, number))
        self._framer.limit = limits.MESSAGE_SIZE
        self._acceptor.member = self
        self.session = Session(venue, self._outlet)
        self.session.start(framed)

    def _turn_away(self, reason: str) -> None:
        venue = self._venue
        logout = Sent(venue.store.next_out, LOGOUT, venue.clock(), pack([(58, reason)]))
        venue.store.next_out += 1
        self._outlet.write(encode(venue, logout))
        self.drop(reason)
