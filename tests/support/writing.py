"""Small hand-made captures, and a short way to read what they decode to."""

import io
import json
import struct
from collections import Counter
from datetime import UTC, datetime, timedelta

import polars as pl
import simplefix

from firmquote.codecs.catalog import Catalog
from firmquote.configs.load import load_settings
from firmquote.gateway.inputs.captures.discover import find_inputs
from firmquote.gateway.inputs.captures.read import CaptureReader
from firmquote.gateway.outputs.event_table import EventWriter

DATE = "2018-06-14"
TEN = datetime(2018, 6, 14, 14, tzinfo=UTC)  # 10:00 in New York; times below count from it
CALL, PUT = "XYZ   180720C00050000", "XYZ   180720P00050000"
SERIES = "55=XYZ|541=20180720|201=1|202=50"
OTHER_SERIES = "55=XYZ|541=20180720|201=0|202=50"


def ns(seconds):
    return int(TEN.timestamp()) * 10**9 + round(seconds * 10**9)


def stamp(seconds):
    return (TEN + timedelta(seconds=seconds)).strftime("%Y%m%d-%H:%M:%S.%f")


def fix_message(fields, version="FIX.4.4"):
    message = simplefix.FixMessage()
    message.append_pair(8, version)
    for field in fields.split("|") if isinstance(fields, str) else fields:
        message.append_pair(*(field.split("=", 1) if isinstance(field, str) else field))
    return message.encode()


class Log:
    """Both directions of one connection, numbered as they are written."""

    def __init__(self, member="MM", version="FIX.4.4"):
        self.member, self.version = member, version
        self.numbers, self.messages = Counter(), []

    def sent(self, seconds, fields, number=None):
        return self._add(seconds, self.member, "PHLX", fields, number)

    def received(self, seconds, fields, number=None):
        return self._add(seconds, "PHLX", self.member, fields, number)

    def quote(self, seconds, bid="1.00", name="Q", number=None, more=""):
        prices = f"132={bid}|133=2.00|134=10|135=10"
        return self.sent(seconds, f"35=S|{more}117={name}|{SERIES}|{prices}", number)

    def _add(self, seconds, sender, target, fields, number):
        self.numbers[sender] = number or self.numbers[sender] + 1
        kind, _, body = fields.partition("|")
        header = f"{kind}|34={self.numbers[sender]}|49={sender}|52={stamp(seconds)}|56={target}"
        self.messages.append(fix_message(f"{header}|{body}".rstrip("|"), self.version))
        return self

    def write(self, path):
        path.write_bytes(b"".join(b"20180614 : " + message + b"\n" for message in self.messages))
        return path


def short_quote(bid, bid_size, ask, ask_size, condition=" ", participant="X", put=False):
    """Prices are in cents."""
    header = f"{participant}q{condition}A".encode() + bytes(8)
    series = b"XYZ " + (b"S" if put else b"G") + bytes([20, 18])
    return header + series + struct.pack(">5H", 500, bid, bid_size, ask, ask_size)


def control(kind):
    return f"OH{kind} ".encode() + bytes(8)


def block(seconds, sequence, *messages, resent=False, version=6):
    body = b"".join(messages)
    body += bytes((21 + len(body)) % 2)
    head = struct.pack(
        ">BHccBIBII",
        *(version, 21 + len(body), b"O", b"V" if resent else b" ", 0, sequence, len(messages)),
        *divmod(ns(seconds), 10**9),
    )
    return head + struct.pack(">H", sum(head + body) & 0xFFFF) + body


def udp_frame(payload, address="224.0.204.1", port=45001):
    udp = struct.pack(">4H", 1, port, 8 + len(payload), 0) + payload
    hosts = bytes([10, 0, 0, 1, *map(int, address.split("."))])
    return (
        bytes(12)
        + b"\x08\x00"
        + struct.pack(">BBHIBBH", 0x45, 0, 20 + len(udp), 0, 9, 17, 0)
        + hosts
        + udp
    )


def write_pcap(path, frames):
    """A frame that is a bare block goes to line 1's A stream."""
    frames = [udp_frame(frame) if frame[3:4] == b"O" else frame for frame in frames]
    records = [struct.pack("<4I", ns(0) // 10**9, 0, len(f), len(f)) + f for f in frames]
    path.write_bytes(struct.pack("<IHH4I", 0xA1B23C4D, 2, 4, 0, 0, 65535, 1) + b"".join(records))
    return path


def write_table(path, rows):
    """Each row is its time in seconds, its kind, and its other cells."""
    lines = [
        json.dumps({"time": ns(seconds), "kind": kind} | cells) for seconds, kind, cells in rows
    ]
    path.write_text("\n".join(lines) + "\n")
    return path


def decoded(*paths, participant=None, keep=(), **overrides):
    """The event table as dicts of text. Heartbeats, logons and logouts are left out."""
    inputs, catalog, output = find_inputs(paths), Catalog(spells_orders=True), io.BytesIO()
    settings = load_settings(overrides=overrides)
    with EventWriter(output, "jsonl", catalog, [c.name for c in inputs.captures]) as writer:
        for events in CaptureReader(inputs.captures, settings, catalog, participant).events():
            writer.write(events)
    rows = [json.loads(line, parse_float=str) for line in output.getvalue().splitlines()]
    quiet = {"heartbeat", "feed_heartbeat", "logon", "logout", "ack"} - set(keep)
    return [row for row in rows if row["kind"] not in quiet]


def brief(rows, *columns):
    """One line of text for each row: its kind and those of `columns` that it has."""
    return [" ".join(str(row[name]) for name in ("kind", *columns) if name in row) for row in rows]


def findings_in(out):
    return pl.read_csv(out / DATE / "findings.csv", infer_schema=False).to_dicts()


def stored_days(out):
    """Every byte of every day's result."""
    files = {str(path.relative_to(out)): path.read_bytes() for path in out.glob("2*/*")}
    assert any(name.endswith("ledger.parquet") for name in files)
    return files
