"""Small hand-made captures of SQF and of the Top feeds. Times are seconds from 10:00."""

import struct
from itertools import count
from typing import NamedTuple

from .writing import ns, udp_frame

FIN, SYN, RST, ACK = 0x01, 0x02, 0x04, 0x10
LINE_A, LINE_B = ("233.252.0.1", 18001), ("233.252.0.2", 18001)
PASSWORD = "Tr0ub4dor3"
SESSION = "DAY1"
REPLY_DELAY = 0.0001


class Listing(NamedTuple):
    id: int
    root: str = "XYZ"
    right: str = "C"
    expiry: tuple = (18, 7, 20)
    closing: str = "N"
    tradable: str = "Y"
    mpv: str = "S"

    @property
    def symbol(self):
        return "{:6}{:02}{:02}{:02}{}00050000".format(self.root, *self.expiry, self.right)

    @property
    def terms(self):
        """The underlying and what follows it, which every directory has alike."""
        return text(self.root, 13) + text(self.closing + self.tradable + self.mpv)


class Quote(NamedTuple):
    id: int
    bid: int = 100  # in cents
    bid_size: int = 10
    ask: int = 200
    ask_size: int = 10


def text(value, width=0):
    return value.ljust(width).encode()


def since_midnight(seconds):
    return (36_000 * 10**9 + round(seconds * 10**9)) % (86_400 * 10**9)


def framed(message):
    return struct.pack(">H", len(message)) + message


def pcap(packets):
    """Each packet is its time and its frame."""
    records = [
        struct.pack("<4I", *divmod(ns(seconds), 10**9), len(frame), len(frame)) + frame
        for seconds, frame in packets
    ]
    return struct.pack("<IHH4I", 0xA1B23C4D, 2, 4, 0, 0, 65535, 1) + b"".join(records)


def records_of(data):
    """The records of a little-endian pcap file, each with its own header."""
    records, at = [], 24
    while at < len(data):
        end = at + 16 + int.from_bytes(data[at + 8 : at + 12], "little")
        records.append(data[at:end])
        at = end
    return records


def notice(kind, seconds, body):
    return text(kind) + struct.pack(">II", *divmod(since_midnight(seconds), 10**9)) + body


def sqf_listing(seconds, listing):
    year, month, day = listing.expiry
    series = struct.pack(">HI", year << 9 | month << 5 | day, 500_000) + text(listing.right)
    named = struct.pack(">I", listing.id) + text(listing.root, 8)
    return notice("AD", seconds, named + series + listing.terms + bytes(16))


class Soup:
    """One client's TCP connections to one server, each message in a segment of its own."""

    def __init__(self, user="USER1", port=40_000, server_port=18_100):
        self.user, self.ports = user, [port, server_port]
        self.packets, self.history, self.numbers = [], [], [0, 0]

    def segment(self, seconds, from_server, data=b"", flags=ACK):
        way = slice(None, None, -1 if from_server else 1)
        hosts = b"".join([bytes([192, 0, 2, 10]), bytes([192, 0, 2, 1])][way])
        tcp = struct.pack(">HHIIBBH4x", *self.ports[way], *self.numbers[way], 0x50, flags, 65535)
        ip = struct.pack(">BxH4xBB2x", 0x45, 40 + len(data), 64, 6) + hosts
        self.packets.append((seconds, bytes(12) + b"\x08\x00" + ip + tcp + data))
        self.numbers[from_server] += len(data) + bool(flags & (SYN | FIN))
        return self

    def login(self, seconds, wanted=1):
        """Connects from a new port. The server repeats its messages from number `wanted` on."""
        self.ports[0] += 1
        self.numbers = [1_000 * self.ports[0], 2_000 * self.ports[0]]
        self.segment(seconds, False, flags=SYN).segment(seconds, True, flags=SYN | ACK)
        request = f"L{self.user:6}{PASSWORD:10}{'':10}{wanted:20}15000"
        self.segment(seconds, False, framed(text(request)))
        self.segment(seconds, True, framed(text(f"A{SESSION:>10}{wanted:20}")))
        for message in self.history[wanted - 1 :]:
            self.segment(seconds, True, framed(b"S" + message))
        return self

    def logout(self, seconds):
        self.segment(seconds, False, framed(b"O"))
        return self.segment(seconds, False, flags=FIN | ACK).segment(seconds, True, flags=FIN | ACK)

    def sent(self, seconds, message):
        return self.segment(seconds, False, framed(b"U" + message))

    def unsequenced(self, seconds, message):
        return self.segment(seconds, True, framed(b"U" + message))

    def sequenced(self, seconds, message):
        self.history.append(message)
        return self.segment(seconds, True, framed(b"S" + message))

    def lose(self, packets=1):
        del self.packets[-packets:]
        return self

    def frames(self):
        return self.packets


class Sqf(Soup):
    """One badge's connection. A request is accepted at once, unless told otherwise."""

    def __init__(self, badge="B1", **connection):
        super().__init__(**connection)
        self.badge = text(badge, 4)
        self.message_id, self.engine = 0, count(100, 100)

    def start(self, seconds, *listings, version=9):
        self.login(seconds).sequenced(seconds, notice("AS", seconds, b"O" + bytes([version, 0])))
        return self.listed(seconds, *listings)

    def listed(self, seconds, *listings):
        for listing in listings:
            self.sequenced(seconds, sqf_listing(seconds, listing))
        return self

    def request(self, seconds, kind, body, message_id=None):
        self.message_id = message_id or self.message_id + 1
        return self.sent(seconds, self._head(kind) + body)

    def answer(self, seconds, kind, body, message_id=None):
        return self.unsequenced(seconds + REPLY_DELAY, self._head(kind, message_id) + body)

    def block(self, seconds, *quotes, kind="QA", sent_ns=None, message_id=None, tail=b""):
        self.sent_ns = ns(seconds) if sent_ns is None else sent_ns
        self.quotes, body = len(quotes), b""
        for id, bid, bid_size, ask, ask_size in quotes:
            body += b"QUOTE-ID" if kind in ("QM", "Qm") else b""
            body += struct.pack(">5Ic", id, bid * 100, bid_size, ask * 100, ask_size, b"N")
        head = struct.pack(">QH", self.sent_ns, len(quotes))
        return self.request(seconds, kind, head + body + tail, message_id)

    def reply(self, seconds, statuses, block=" ", kind="QS", sequence=None, message_id=None):
        """`statuses` has a character for each entry of the reply."""
        body = struct.pack(">QcHH", self.sent_ns, text(block), self.quotes, statuses.count(" "))
        for status in statuses:
            body += struct.pack(">cQ", text(status), sequence or next(self.engine))
            body += bytes(16 if kind == "Qs" else 0)
        return self.answer(seconds, kind, body, message_id)

    def quote(self, seconds, *quotes, sequence=None, **options):
        self.block(seconds, *quotes, **options)
        return self.reply(seconds, " " * len(quotes), sequence=sequence)

    def purge(self, seconds, underlying="XYZ", instruments="O", status=" ", sequence=None):
        sent = struct.pack(">Q", ns(seconds))
        self.request(seconds, "Pu", sent + text(underlying, 13) + text(instruments))
        outcome = struct.pack(">cQ", text(status), sequence or next(self.engine))
        return self.answer(seconds, "Pr", sent + outcome)

    def purged(self, seconds, reason="S", message_id=0, sequence=None, arrives=None):
        numbers = struct.pack(">QQ", message_id, sequence or next(self.engine))
        body = self.badge + text("XYZ", 13) + text(reason) + numbers
        return self.unsequenced(arrives or seconds, notice("NU", seconds, body))

    def series_purged(self, seconds, id, reason="Q"):
        body = self.badge + struct.pack(">QIcQ16x", 0, id, text(reason), next(self.engine))
        return self.unsequenced(seconds, notice("ND", seconds, body))

    def fill(self, seconds, id, size, side="B", price=100, message_id=None, match=1):
        block = message_id or self.message_id
        trade = struct.pack(
            ">IQ4xIcIBII", id, block, price * 100, text(side), size, 1, match, match
        )
        return self.sequenced(seconds, notice("NE", seconds, self.badge + trade))

    def action(self, seconds, id, state):
        return self.sequenced(seconds, notice("AH", seconds, struct.pack(">Ic", id, text(state))))

    def permit(self, seconds, underlying, permitted="Y"):
        body = self.badge + text(underlying, 13) + text(permitted)
        return self.sequenced(seconds, notice("AP", seconds, body))

    def multiplier(self, seconds, multiplier):
        return self.sequenced(seconds, notice("AM", seconds, text("XYZ", 13) + bytes([multiplier])))

    def subscribe(self, seconds, letters):
        return self.request(seconds, "AB", text(letters, 24)).answer(seconds, "Ab", b" ")

    def _head(self, kind, message_id=None):
        return text(kind) + self.badge + struct.pack(">Q", message_id or self.message_id)


class Mold:
    """One channel, on the lines named. Each call of `send` makes a packet."""

    def __init__(self, lines=(LINE_A,)):
        self.lines, self.packets, self.history = lines, [], []

    def send(self, seconds, *messages, count=None):
        head = struct.pack(">QH", len(self.history) + 1, count or len(messages))
        payload = text(SESSION, 10) + head + b"".join(map(framed, messages))
        self.packets += [(seconds, line, payload) for line in self.lines]
        self.history += messages
        return self

    def lose(self, *lines):
        """Loses the last packet on these lines, or on all."""
        last = self.packets[-len(self.lines) :]
        self.packets[-len(self.lines) :] = [each for each in last if lines and each[1] not in lines]
        return self

    def frames(self):
        return [(seconds, udp_frame(payload, *line)) for seconds, line, payload in self.packets]


class Top(Mold):
    """What the two versions of the Top feed have in common."""

    def start(self, seconds, *listings):
        return self.event(seconds, "O").listed(seconds, *listings)

    def end(self, seconds):
        return self.event(seconds, "C").send(seconds, count=0xFFFF)

    def listed(self, seconds, *listings):
        for listing in listings:
            series = bytes(listing.expiry) + struct.pack(">Ic", 500_000, text(listing.right))
            self.directory(seconds, listing, series)
        return self

    def state(self, seconds, id, state):
        return self.message(seconds, "H", struct.pack(">Ic", id, text(state)))

    def quote(self, seconds, quote, kind="q", condition=" "):
        """A half quote takes its own side of `quote`."""
        width, scale = ("H", 1) if kind.islower() else ("I", 100)
        bid = self.side(width, quote.bid * scale, quote.bid_size)
        ask = self.side(width, quote.ask * scale, quote.ask_size)
        sides = {"q": bid + ask, "b": bid, "a": ask}[kind.lower()]
        return self.message(seconds, kind, struct.pack(">Ic", quote.id, text(condition)) + sides)


class Top21(Top):
    def message(self, seconds, kind, body):
        return self.send(
            seconds, text(kind) + struct.pack(">HQ", 0, since_midnight(seconds)) + body
        )

    def event(self, seconds, event):
        return self.message(seconds, "S", text(event))

    def directory(self, seconds, listing, series):
        named = struct.pack(">I", listing.id) + text(listing.root, 8)
        return self.message(seconds, "m", named + series + listing.terms + bytes(16))

    def side(self, width, price, size):
        return struct.pack(f">5{width}", 0, price, size, 0, 0)

    def open(self, seconds, id):
        return self.state(seconds, id, "T")

    def close(self, seconds, id):
        return self.state(seconds, id, "X")


class Topo(Top):
    second, directory_bytes = None, 40

    def message(self, seconds, kind, body):
        second, nanos = divmod(since_midnight(seconds), 10**9)
        clock = [] if second == self.second else [struct.pack(">cI", b"T", second)]
        self.second = second
        return self.send(seconds, *clock, struct.pack(">cI", text(kind), nanos) + body)

    def event(self, seconds, event):
        return self.message(seconds, "S", text(event) + bytes([3, 3]))

    def directory(self, seconds, listing, series):
        body = (
            struct.pack(">I", listing.id) + text(listing.root, 6) + series + b"\1" + listing.terms
        )
        return self.message(seconds, "D", body[: self.directory_bytes - 5])

    def side(self, width, price, size):
        return struct.pack(f">2{width}", price, size)

    def open(self, seconds, id):
        return self.message(seconds, "O", struct.pack(">Ic", id, b"Y"))

    def close(self, seconds, id):
        return self.message(seconds, "O", struct.pack(">Ic", id, b"N"))
