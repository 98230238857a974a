"""One synthetic FIX session, and the many forms in which it can be captured."""

import bz2
import gzip
import json
import lzma
import random
import struct
from typing import NamedTuple

import lz4.frame
import zstandard

from support.writing import OTHER_SERIES, SERIES, fix_message, ns, stamp

MEMBERS = ("MMA", "MMB")
SOH = b"\x01"
PREFIXES = (b"", b"20180614-14:00:00.000 : ", b"[INFO] a|b;c 58=x <\xe9> IN ")
ENDINGS = (b"", b"\n", b"\r\n")
DELIMITERS = (SOH, b"|", b";", b"^A")
ENCODINGS = ("latin-1", "utf-8-sig", "utf-16-le", "utf-16-be")
LINKS = {"ethernet": 1, "vlan": 1, "qinq": 1, "cooked": 113, "cooked2": 276, "loop": 0, "raw": 101}
COMPRESSORS = {
    "none": bytes,
    "gzip": gzip.compress,
    "zstd": zstandard.compress,
    "lz4": lz4.frame.compress,
    "bzip2": bz2.compress,
    "xz": lambda data: lzma.compress(data, preset=0),
}


class Message(NamedTuple):
    seconds: float
    member: str
    inbound: bool  # to the exchange
    wire: bytes


class Script:
    """No two messages share a time, so the order of files settles nothing."""

    def __init__(self, seed):
        self.random, self.messages, self.numbers = random.Random(seed), [], {}
        self.seconds, self.quotes = 0, 0

    def say(self, member, inbound, text, more=(), number=None, lost=False):
        self.seconds = round(self.seconds + self.random.choice((0.001, 0.02, 0.3)), 3)
        if number is None:
            number = self.numbers[member, inbound] = self.numbers.get((member, inbound), 0) + 1
        kind, *body = text.split("|")
        sender, target = (member, "PHLX") if inbound else ("PHLX", member)
        header = [kind, f"34={number}", f"49={sender}", f"52={stamp(self.seconds)}", f"56={target}"]
        if not lost:
            wire = fix_message([*header, *body, *more])
            self.messages.append(Message(self.seconds, member, inbound, wire))
        return number

    def logon(self, member):
        for inbound in (True, False):
            self.numbers[member, inbound] = 0
            self.say(member, inbound, "35=A|98=0|108=30|141=Y")

    def logout(self, member):
        for inbound in (True, False):
            self.say(member, inbound, "35=5")

    def prices(self):
        return f"132=1.{self.random.randrange(100):02}|133=2.50|134=10|135=20"

    def body(self):
        self.quotes += 1
        return f"117=Q{self.quotes}|{self.random.choice((SERIES, OTHER_SERIES))}|{self.prices()}"

    def quote(self, member):
        self.say(member, True, f"35=S|{self.body()}")

    def mass_quote(self, member):
        entries = (
            f"299={at}|9001=x|{series}|{self.prices()}|9002=y"
            for at, series in enumerate((SERIES, OTHER_SERIES))
        )
        self.say(member, True, f"35=i|117=M{self.seconds}|296=1|302=1|295=2|{'|'.join(entries)}")

    def rejected(self, member):
        self.quote(member)
        self.say(member, False, f"35=b|117=Q{self.quotes}|297=5", [(58, b"refus\xe9 \xa7 5")])

    def fill(self, member):
        trade = f"37=O|17=E{self.seconds}|150=F|39=1|{SERIES}|54=1|31=1.00|32=3|151=0"
        self.say(member, False, f"35=8|{trade}")

    def cancel(self, member):
        self.say(member, True, f"35=Z|117=C{self.seconds}|298=1|295=1|{SERIES}")

    def with_data(self, member):
        inner = fix_message(f"35=S|34=1|49=GHOST|52={stamp(0)}|56=PHLX|{self.body()}")
        data = self.random.choice((inner, b"a\x01132=9\x01b", b"a|132=9;b"))
        self.say(member, True, f"35=S|{self.body()}", [(354, len(data)), (355, data)])

    def resent(self, member):
        body = self.body()
        number = self.say(member, True, f"35=S|{body}", lost=self.random.random() < 0.5)
        first = stamp(self.seconds)
        self.say(member, True, "35=0")
        self.say(member, False, f"35=2|7={number}|16={number}")
        self.say(member, True, f"35=S|43=Y|122={first}|{body}", number=number)

    def gap_filled(self, member):
        number = self.say(member, True, "35=0", lost=True)
        self.say(member, True, "35=0")
        self.say(member, True, f"35=4|43=Y|123=Y|36={number + 1}", number=number)

    def reset(self, member):
        self.say(member, True, f"35=4|36={self.numbers[member, True] + 50}")
        self.numbers[member, True] += 48

    def reconnect(self, member):
        self.logout(member)
        self.seconds += self.random.choice((1, 20))
        self.logon(member)


def session(seed):
    """Each member does everything once, in a random order."""
    script = Script(seed)
    acts = [script.quote, script.mass_quote, script.rejected, script.fill, script.cancel]
    acts += [script.with_data, script.resent, script.gap_filled, script.reset, script.reconnect]
    turns = [(act, member) for act in acts for member in MEMBERS]
    script.random.shuffle(turns)
    for member in MEMBERS:
        script.logon(member)
    for act, member in turns:
        script.quote(member)
        act(member)
    for member in MEMBERS:
        script.logout(member)
    return script.messages


def log(messages, prefix=b"", ending=b"\n", delimiter=SOH, encoding="latin-1"):
    data = b"".join(prefix + said.wire.replace(SOH, delimiter) + ending for said in messages)
    if encoding.startswith("utf-16"):
        return ("\ufeff" + data.decode("latin-1")).encode(encoding)
    return b"\xef\xbb\xbf" + data if encoding == "utf-8-sig" else data


def json_lines(texts, **options):
    return "".join(json.dumps({"level": "INFO", "text": text}, **options) + "\n" for text in texts)


def gson(texts):
    return json_lines(texts, ensure_ascii=False).replace("=", "\\u003d").replace("/", "\\/")


def docker(output, longest=16 << 10):
    lines = (f"{line}\n" for line in output.split("\n")[:-1])
    parts = (line[at : at + longest] for line in lines for at in range(0, len(line), longest))
    rest = {"stream": "stdout", "attrs": {"tag": "FIX.4.4-engine"}, "time": "2018-06-14T13:00:00Z"}
    return "".join(json.dumps({"log": part} | rest, separators=",:") + "\n" for part in parts)


def _all_escaped(text):
    units = text.encode("utf-16-be").hex(" ", 2).upper().split()
    return '{"text": "' + "".join(f"\\u{unit}" for unit in units) + '"}\n'


JSON_FORMS = {
    "lines": json_lines,
    "Gson": gson,
    "every character escaped": lambda texts: "".join(map(_all_escaped, texts)),
    "array": lambda texts: json.dumps([{"text": text} for text in texts], indent=2),
    "Docker": lambda texts: docker("".join(f"IN {text}\n" for text in texts), 61),
    "Gson in Docker": lambda texts: docker(gson(texts), 61),
    "three levels": lambda texts: json_lines(docker(json_lines(texts), 97).splitlines()),
}


def _rotated(messages, rng):
    """The newest file's name sorts first, as log, log.1 and log.2 do."""
    first, second = sorted(rng.sample(range(1, len(messages)), 2))
    return [messages[second:], messages[first:second], messages[:first]]


def _split(messages, key):
    return [[said for said in messages if key(said) == k] for k in sorted(set(map(key, messages)))]


def _seen_by_exchange(messages):
    """Messages cross on the wire, so the two sides log them in different orders."""
    return sorted(messages, key=lambda said: said.seconds + 0.005 * said.inbound)


LAYOUTS = {
    "one file": lambda messages, rng: [messages],
    "connections": lambda messages, rng: _split(messages, lambda said: said.member),
    "directions": lambda messages, rng: _split(messages, lambda said: (said.member, said.inbound)),
    "rotated": _rotated,
    "both sides": lambda messages, rng: [messages, _seen_by_exchange(messages)],
    "twice": lambda messages, rng: [messages, messages],
}


def tcp_packet(member, inbound, sequence, payload, flags=0x18):
    ends = [(bytes([10, 0, 0, 2 + MEMBERS.index(member)]), 40000), (bytes([10, 0, 0, 1]), 9878)]
    (sender, from_port), (receiver, to_port) = ends if inbound else ends[::-1]
    tcp = struct.pack(">HHIIBBHHH", from_port, to_port, sequence % 2**32, 0, 0x50, flags, 999, 0, 0)
    ip = struct.pack(">BBHIBBH", 0x45, 0, 40 + len(payload), 0, 64, 6, 0)
    return ip + sender + receiver + tcp + payload


def tcp_packets(messages, rng, troubles=()):
    """Each is its time in seconds and an IP packet."""
    packets, sequences = [], {}
    for said in messages:
        flow = said.member, said.inbound
        if flow not in sequences:
            wrapped = "wrapped" in troubles
            sequences[flow] = 2**32 - rng.randrange(1, 400) if wrapped else rng.randrange(2**31)
            packets.append((said.seconds, tcp_packet(*flow, sequences[flow] - 1, b"", flags=0x02)))
        cuts = sorted(rng.sample(range(1, len(said.wire)), 3)) if "split" in troubles else []
        spans = list(zip([0, *cuts], [*cuts, len(said.wire)], strict=True))
        if "repeated" in troubles:
            start = rng.randrange(len(said.wire))
            spans += [rng.choice(spans), (start, rng.randint(start + 1, len(said.wire)))]
        if "reordered" in troubles:
            rng.shuffle(spans)
        for start, end in spans:
            packet = tcp_packet(*flow, sequences[flow] + start, said.wire[start:end])
            packets.append((said.seconds, packet))
        sequences[flow] += len(said.wire)
    return packets


def link_header(link):
    ip, tag = b"\x08\x00", b"\x81\x00\x00\x07"
    return {
        "ethernet": bytes(12) + ip,
        "vlan": bytes(12) + tag + ip,
        "qinq": bytes(12) + b"\x88\xa8\x00\x05" + tag + ip,
        "cooked": bytes(14) + ip,
        "cooked2": ip + bytes(18),
        "loop": b"\x02\x00\x00\x00",
        "raw": b"",
    }[link]


class Container(NamedTuple):
    format: str = "pcap"
    order: str = "<"
    digits: int = 6  # of a second, in its clock
    link: str = "ethernet"

    def _block(self, kind, body):
        body += bytes(-len(body) % 4)
        length = struct.pack(f"{self.order}I", len(body) + 12)
        return struct.pack(f"{self.order}I", kind) + length + body + length

    def header(self):
        order, link = self.order, LINKS[self.link]
        if self.format != "pcapng":
            magic = 0xA1B2C3D4 if self.digits == 6 else 0xA1B23C4D
            magic = 0xA1B2CD34 if self.format == "modified" else magic
            return struct.pack(f"{order}IHH4I", magic, 2, 4, 0, 0, 65535, link)
        section = struct.pack(f"{order}IHHq", 0x1A2B3C4D, 1, 0, -1)
        interface = struct.pack(f"{order}HHIHHB3xI", link, 0, 65535, 9, 1, self.digits, 0)
        return self._block(0x0A0D0D0A, section) + self._block(1, interface)

    def record(self, seconds, frame):
        ticks, sizes = ns(seconds) // 10 ** (9 - self.digits), (len(frame), len(frame))
        if self.format == "modified":  # Its clock always counts microseconds.
            stamp = divmod(ns(seconds) // 1000, 10**6)
            return struct.pack(f"{self.order}5IHBx", *stamp, *sizes, 1, 0x0800, 0) + frame
        if self.format == "pcap":
            return struct.pack(f"{self.order}4I", *divmod(ticks, 10**self.digits), *sizes) + frame
        return self._block(
            6, struct.pack(f"{self.order}5I", 0, *divmod(ticks, 2**32), *sizes) + frame
        )

    def file(self, packets):
        link = link_header(self.link)
        return self.header() + b"".join(self.record(at, link + packet) for at, packet in packets)
