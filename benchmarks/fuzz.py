"""Feeds the decoders mutated copies of the project's own samples, with bounds checks on.

    python benchmarks/fuzz.py [TARGET ...] [--inputs 1000000] [--seed 1]

A crash or a hang ends the run with a traceback, and leaves the capture in the folder named first.
"""

import argparse
import faulthandler
import os
import random
import re
import shutil
import struct
import sys
import tempfile
import time
from bisect import bisect_left
from collections import Counter
from itertools import accumulate, cycle, islice
from pathlib import Path

ROOT = Path(__file__).parents[1]
os.environ["NUMBA_BOUNDSCHECK"] = "1"
os.environ.setdefault("NUMBA_CACHE_DIR", str(ROOT / ".pytest_cache" / "kernels"))
sys.path.insert(0, str(ROOT / "tests"))

from support import forms, nasdaq, wrappings, writing

from firmquote.codecs.catalog import Catalog
from firmquote.codecs.events import Kind
from firmquote.codecs.pcap.container import PacketReader
from firmquote.configs.errors import InputError
from firmquote.configs.load import load_settings
from firmquote.gateway.inputs.captures import read as reading
from firmquote.gateway.inputs.captures.capture import Capture

SOH = forms.SOH
BATCH = 2000
WHOLE_PACKETS = 200  # begin a Top capture, so that it is taken for one
HANG_SECONDS, COMPILING_SECONDS = 60, 600
EDGES = (b"\0", b"\xff", b"\x7f", b"\x80", SOH, b"=", b"|", b"\xff" * 4, bytes(4), b"\x7f\xff")
VALUES = (b"", b"0", b"-1", b"1", b"2", b"Y", b".", b"65536", b"2147483648", b"4294967296")
VALUES += (b"9" * 18, b"9" * 40, b"0.000000001", b"x" * 300, b"8=FIX.4.4", b"99991231-23:59:60")
RARER_MESSAGES = (
    f"35=W|{writing.SERIES}|268=2|269=0|270=1|271=5|276=I|269=1|270=2|271=5",
    f"35=X|268=2|279=0|269=0|{writing.SERIES}|270=1|271=5|279=2|269=1|55=XYZ|270=50",
    f"35=y|320=1|146=2|{writing.SERIES}|55={writing.PUT}",
    "35=d|55=XYZ|200=201807|205=20|461=OCXXXX|202=50",
    "35=h|336=1|340=1",
    f"35=AI|117=Q|297=6|{writing.SERIES}",
    f"35=b|117=Q|297=0|296=1|302=1|295=1|299=1|{writing.SERIES}|368=1",
    f"35=D|11=1|453=1|448=B|452=66|{writing.SERIES}|54=1|9100=Y",
)
LISTINGS = [nasdaq.Listing(1), nasdaq.Listing(2, right="P"), nasdaq.Listing(3, root="ABC")]


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice((1, 1, 2, 4))):
        at, how = int(rng.random() * len(data)), rng.randrange(16)
        if how < 5 and data:
            data[at] ^= 1 << rng.randrange(8)
        elif how < 11:
            new = rng.choice(EDGES) if how < 9 else rng.randbytes(1)
            data[at : at + len(new)] = new
        elif how < 13:
            del data[at : at + rng.randint(1, 8)]
        elif how < 15:
            start = int(rng.random() * len(data))
            data[at:at] = data[start : start + rng.randint(1, 30)]
        else:
            del data[at:]
    return bytes(data)


def containers():
    formats = [(format, order) for format in ("pcap", "pcapng", "modified") for order in "<>"]
    return [
        forms.Container(*format, digits, link)
        for format in formats
        for digits in (6, 9)
        for link in forms.LINKS
    ]


def sqf_traffic(sqf, at, rng):
    """Adds one exchange of messages, of any kind that changes a verdict."""
    id = rng.choice(LISTINGS).id
    quotes = [nasdaq.Quote(each.id) for each in rng.choices(LISTINGS, k=rng.randint(1, 5))]
    statuses = "".join(rng.choices("    FST", k=len(quotes)))
    kind, reply = rng.choice((("QA", "QS"), ("Qa", "Qs"), ("QM", "QS"), ("Qm", "Qs")))
    steps = (
        *[lambda: sqf.block(at, *quotes, kind=kind).reply(at, statuses, kind=reply)] * 4,
        lambda: sqf.block(at, *quotes).reply(at, "", block="Z"),
        lambda: sqf.purge(at, rng.choice(("XYZ", "*"))).purged(at + 0.001, "U", sqf.message_id),
        lambda: sqf.purged(at).series_purged(at, id),
        lambda: sqf.fill(at, id, 1, match=sqf.message_id),
        lambda: sqf.action(at, id, rng.choice("HT")),
        lambda: sqf.permit(at, "XYZ").multiplier(at, 2).subscribe(at, "UHZQ"),
        lambda: sqf.listed(at, nasdaq.Listing(10 + len(sqf.packets))),
    )
    rng.choice(steps)()


def top_traffic(top, at, rng, refusable):
    id = rng.choice(LISTINGS).id
    steps = (
        *[lambda: top.quote(at, nasdaq.Quote(id), rng.choice("qQbBaA"), rng.choice("  XY"))] * 4,
        lambda: top.state(at, id, rng.choice("HT")),
        lambda: rng.choice((top.open, top.close))(at, id),
        lambda: top.send(at),
        *[lambda: top.event(at, rng.choice("SQNL"))] * refusable,
        *[lambda: top.listed(at, nasdaq.Listing(10 + len(top.packets)))] * refusable,
    )
    rng.choice(steps)()


class Mutating:
    """Spoils what a writer sends, once `rng` is set. Half goes whole, so the flow is recognised."""

    rng = None

    def spoiled(self, data):
        return mutated(data, self.rng) if self.rng and self.rng.randrange(2) else data

    def reframed(self, data, start=0):
        """Nine in ten keep their lengths right, since a wrong one hides the messages after it."""
        if not self.rng or not self.rng.randrange(10):
            return self.spoiled(data)
        whole, rest = data[:start], data[start:]
        while rest:
            end = 2 + int.from_bytes(rest[:2], "big")
            whole, rest = whole + nasdaq.framed(self.spoiled(rest[2:end])), rest[end:]
        return whole


class MutatingSqf(Mutating, nasdaq.Sqf):
    def segment(self, seconds, from_server, data=b"", flags=nasdaq.ACK):
        return super().segment(seconds, from_server, self.reframed(data), flags)


class Mutants:
    """Each target's method gives a file's format, its header, and its inputs."""

    def __init__(self, seed):
        self.rng, self.containers = random.Random(seed), containers()
        rarer = writing.Log()
        for at, fields in enumerate(RARER_MESSAGES * 4):
            rarer.received(at, fields)
        self.sessions = [forms.session(seed) for seed in range(4)]
        self.logs = [[said.wire for said in session] for session in self.sessions]
        self.logs += [rarer.messages] * 8
        for path in sorted(ROOT.glob("tests/cases/*/session/*.log")):
            found = re.findall(rb"8=FIX.*?\x0110=\d{3}\x01", path.read_bytes())
            self.logs.append([wire for wire in found if b"52=20180614" in wire])
        self.fields = sorted(
            {f for log in self.logs for wire in log for f in wire.split(SOH)[2:-2]}
        )
        self.blocks = [writing.block(0, 1, writing.control(kind)) for kind in "CEFJKNP"]
        self.blocks.append(writing.block(1, 2, *[writing.short_quote(100, 1, 110, 1)] * 5))
        for path in sorted(ROOT.glob("tests/cases/*/session/*.pcap")):
            data, _, rows = PacketReader().read(path.read_bytes())
            self.blocks += [data[row["start"] : row["end"]].tobytes() for row in rows]

    def message(self, wire):
        """Two in three get their length and checksum put right, to reach the inner code."""
        rng, how = self.rng, self.rng.randrange(3)
        if how == 0:
            return mutated(wire, rng)
        version, _, body = wire[:-7].split(SOH, 2)
        body = mutated(body[:-1], rng) if how == 1 else self.with_other_fields(body[:-1])
        framed = b"%b\x019=%d\x01%b\x01" % (version, len(body) + 1, body)
        return b"%b10=%03d\x01" % (framed, sum(framed) % 256)

    def with_other_fields(self, body):
        rng, fields = self.rng, body.split(SOH)
        at, how = rng.randrange(len(fields)), rng.randrange(4)
        if how < 2:
            fields[at] = fields[at].partition(b"=")[0] + b"=" + rng.choice(VALUES)
        else:
            fields[at : at + rng.randrange(2)] = rng.choices(self.fields, k=rng.randrange(3))
        return SOH.join(fields)

    def block(self, block):
        block = bytearray(mutated(block, self.rng))
        if len(block) >= 21 and self.rng.randrange(3):
            block += bytes(len(block) % 2)
            block[1:3], block[19:21] = struct.pack(">H", len(block)), bytes(2)
            block[19:21] = struct.pack(">H", sum(block) & 0xFFFF)
        return bytes(block)

    def fix(self, count):
        delimiter, wires = self.rng.choice((SOH, *forms.DELIMITERS)), []
        while len(wires) < count:
            wires += self.rng.choice(self.logs)
        ending = self.rng.choice(forms.ENDINGS)
        inputs = [self.message(wire).replace(SOH, delimiter) + ending for wire in wires[:count]]
        return "fix", b"", inputs

    def opra(self, count):
        container = forms.Container()
        blocks = islice(cycle(self.blocks), start := self.rng.randrange(99), start + count)
        frames = (writing.udp_frame(self.block(block)) for block in blocks)
        return "pcap", container.header(), [container.record(0, frame) for frame in frames]

    def sqf(self, count):
        """Connections are short, since a bad length can end the reading of one."""
        rng, sqf, at = self.rng, MutatingSqf().start(0, *LISTINGS), 0
        sqf.quote(0, nasdaq.Quote(1))
        whole = len(sqf.packets)
        while len(sqf.packets) < whole + count:
            at, sqf.rng = at + 0.01, rng
            if rng.randrange(30):
                sqf_traffic(sqf, at, rng)
            else:
                sqf.logout(at).rng = rng.choice((None, None, rng))
                sqf.login(at, max(1, len(sqf.history) - rng.randrange(3)))
        return self.capture(sqf.packets[:whole], sqf.packets[whole:][:count])

    def top(self, count):
        """Either version, on A and B lines that are spoiled apart."""
        rng, at, spoiling = self.rng, 0, Mutating()
        top = rng.choice((nasdaq.Top21, nasdaq.Topo))((nasdaq.LINE_A, nasdaq.LINE_B))
        top.start(0, *LISTINGS)
        # A spoiled version or directory entry can get the whole capture refused.
        refusable = not rng.randrange(5)
        while len(top.packets) < WHOLE_PACKETS + count:
            top_traffic(top, at := at + rng.random() / 5, rng, refusable)
        spoiling.rng = rng
        top.packets[WHOLE_PACKETS:] = [
            (seconds, line, spoiling.reframed(payload, start=20))
            for seconds, line, payload in top.packets[WHOLE_PACKETS:]
        ]
        frames = top.frames()
        return self.capture(frames[:WHOLE_PACKETS], frames[WHOLE_PACKETS:][:count])

    def capture(self, whole, spoiled):
        return "pcap", nasdaq.pcap(whole), nasdaq.records_of(nasdaq.pcap(spoiled))

    def packets(self, count):
        """Every frame has mutated headers or a mutated payload."""
        rng, container = self.rng, self.rng.choice(self.containers)
        link, packets = forms.link_header(container.link), []
        while len(packets) < count:
            troubles = rng.sample(("split", "repeated", "reordered", "wrapped"), 2)
            packets += forms.tcp_packets(rng.choice(self.sessions), rng, troubles)
            packets += [(0, writing.udp_frame(block)[14:]) for block in rng.sample(self.blocks, 9)]
        inputs = []
        for seconds, packet in packets[:count]:
            head, payload = link + packet[:40], packet[40:]
            if rng.randrange(2):
                head = mutated(head, rng)
            else:
                payload = mutated(payload, rng).ljust(len(payload))
            inputs.append(container.record(seconds, head + payload))
        return "pcap", container.header(), inputs

    def wrappings(self, count):
        """Every frame is wrapped, and mutated among its wrappings."""
        rng, container, inputs = self.rng, forms.Container(), []
        wraps = list(wrappings.WRAPPINGS.values())
        while len(inputs) < count:
            for seconds, packet in forms.tcp_packets(rng.choice(self.sessions), rng):
                frame = rng.choice(wraps)(packet)
                end = len(frame) - len(packet) + 20
                inputs.append(container.record(seconds, mutated(frame[:end], rng) + frame[end:]))
        return "pcap", container.header(), inputs[:count]

    def json(self, count):
        """Half of the records are mutated, after they are escaped."""
        rng, wires = self.rng, []
        form = rng.choice(list(forms.JSON_FORMS.values()))
        while len(wires) < count:
            wires += rng.choice(self.logs)
        records = (form([wire.decode("latin-1")]).encode() for wire in wires[:count])
        return "fix", b"", [mutated(one, rng) if rng.randrange(2) else one for one in records]


def read_batch(capture, settings, tally):
    """Through the decoders and the sequencer. Returns how many bytes were read before a refusal."""
    reader = reading.CaptureReader([capture], settings, Catalog(), None)
    try:
        for events in reader.events():
            tally["events"] += len(events)
            tally["damage"] += int((events["kind"] == Kind.DAMAGE).sum())
    except InputError:
        tally["refusals"] += 1
    return reader.bytes_read


def fuzz_stream(target, mutants, wanted, path, tally):
    profile = {"directed_tag": 9100, "badge_party_role": 66}
    choices = [load_settings(overrides={"fix": fix}) for fix in ({}, profile, {"lenient": True})]
    while tally["inputs"] < wanted:
        format, header, inputs = getattr(mutants, target)(min(BATCH, wanted - tally["inputs"]))
        path.write_bytes(header + b"".join(inputs))
        reading.CHUNK_BYTES = mutants.rng.randint(2000, 30_000)
        watch(tally)
        read = read_batch(Capture(path.name, path, format), mutants.rng.choice(choices), tally)
        ends = list(accumulate(map(len, inputs), initial=len(header)))[1:]
        tally["inputs"] += bisect_left(ends, read + 1)


def fuzz_files(mutants, wanted, path, tally):
    """A bad length ends the reading of a file, so here each input is a small file of its own."""
    packets = forms.tcp_packets(mutants.sessions[0][:1], mutants.rng)
    files = [container.file(packets) for container in mutants.containers]
    while tally["inputs"] < wanted:
        if tally["inputs"] % BATCH == 0:
            watch(tally)
        content, reader = mutated(mutants.rng.choice(files), mutants.rng), PacketReader()
        try:
            tally["packets"] += len(reader.read(content).rows)
        except InputError:
            tally["refusals"] += 1
        except Exception:
            path.write_bytes(content)
            raise
        tally["damage"] += reader.broken
        tally["inputs"] += 1


def watch(tally):
    seconds = HANG_SECONDS if tally["inputs"] else COMPILING_SECONDS
    faulthandler.dump_traceback_later(seconds, exit=True)


def main():
    targets = ("fix", "opra", "sqf", "top", "packets", "wrappings", "json", "files")
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=", ".join(targets))
    parser.add_argument("--inputs", type=int, default=1_000_000)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    if unknown := set(options.targets) - set(targets):
        parser.error(f"{min(unknown)} is no target; choose from {', '.join(targets)}")
    faulthandler.enable()
    folder = Path(tempfile.mkdtemp(prefix="firmquote-fuzz-"))
    print(f"working in {folder}", file=sys.stderr)
    for target in options.targets or targets:
        mutants, tally, started = Mutants(options.seed), Counter(), time.monotonic()
        if target == "files":
            fuzz_files(mutants, options.inputs, folder / target, tally)
        else:
            fuzz_stream(target, mutants, options.inputs, folder / target, tally)
        counts = " ".join(f"{name}={count}" for name, count in sorted(tally.items()))
        print(f"{target} {counts} seconds={time.monotonic() - started:.0f}", flush=True)
    faulthandler.cancel_dump_traceback_later()
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
