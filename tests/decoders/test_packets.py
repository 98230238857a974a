"""FIX over TCP, containers, compression and UTF-16: every form gives the plain log's events."""

import bz2
import gzip
import hashlib
import json
import lzma
import random
import struct
import tarfile
import zipfile
from ipaddress import IPv4Address, ip_address
from pathlib import Path

import lz4.frame
import pytest
import zstandard
from support.writing import (
    CALL,
    Log,
    block,
    brief,
    decoded,
    ns,
    short_quote,
    udp_frame,
    write_table,
)

from firmquote.codecs.catalog import Catalog
from firmquote.codecs.events import Flaw, Kind
from firmquote.codecs.jit import joined
from firmquote.codecs.pcap import reassembly
from firmquote.codecs.pcap import streams as fix_streams
from firmquote.codecs.pcap.container import PacketReader
from firmquote.codecs.pcap.segments import FIN, SYN, Run
from firmquote.codecs.registry import Decoding
from firmquote.configs.errors import InputError
from firmquote.configs.load import load_settings
from firmquote.gateway.inputs.captures.capture import Capture
from firmquote.gateway.inputs.captures.discover import find_inputs
from firmquote.gateway.inputs.captures.formats import READERS
from firmquote.gateway.inputs.captures.read import CaptureReader

COMPRESSORS = {
    "gzip": gzip.compress,
    "zstd": zstandard.ZstdCompressor(write_checksum=True).compress,
    "lz4": lambda data: lz4.frame.compress(data, content_checksum=True),
    "bzip2": bz2.compress,
    "xz": lzma.compress,
}
QUOTE = short_quote(100, 5, 110, 6)


def tcp_frame(sequence, payload=b"", flags=0, port=5000):
    tcp = struct.pack(">HHIIBBHHH", port, 9000, sequence % 2**32, 0, 0x50, flags, 0, 0, 0) + payload
    ip = struct.pack(">BBHIBBH", 0x45, 0, 20 + len(tcp), 0, 9, 6, 0) + bytes([10, 0, 0, 1] * 2)
    return bytes(12) + b"\x08\x00" + ip + tcp


def segments(data, first=1, size=50, port=5000):
    cuts = range(0, len(data), size)
    return [tcp_frame(first + at, data[at : at + size], port=port) for at in cuts]


def pcap(frames, step=0.001, link=1, order="<", unit=1):
    magic = 0xA1B23C4D if unit == 1 else 0xA1B2C3D4
    parts = [struct.pack(f"{order}IHH4I", magic, 2, 4, 0, 0, 65535, link)]
    for place, frame in enumerate(frames):
        seconds, fraction = divmod(ns(place * step), 10**9)
        parts += [struct.pack(f"{order}4I", seconds, fraction // unit, *[len(frame)] * 2), frame]
    return b"".join(parts)


def pcapng(frames, order):
    def enclosed(kind, body):
        body += bytes(-len(body) % 4)
        length = struct.pack(f"{order}I", len(body) + 12)
        return struct.pack(f"{order}I", kind) + length + body + length

    parts = [enclosed(0x0A0D0D0A, struct.pack(f"{order}IHHq", 0x1A2B3C4D, 1, 0, -1))]
    parts.append(enclosed(1, struct.pack(f"{order}HHI", 1, 0, 0)))
    for frame in frames:
        head = struct.pack(f"{order}5I", 0, *divmod(ns(0) // 1000, 2**32), *[len(frame)] * 2)
        parts.append(enclosed(6, head + frame))
    return b"".join(parts)


def quotes(count=6, member="MM"):
    log = Log(member)
    for place in range(count):
        log.quote(place / 10, bid=f"1.{place:02}")
    return log.messages


def read(data, format="pcap", size=1 << 30):
    capture = Capture("capture", Path("capture"), format)
    reader = READERS[format](capture, Decoding(Catalog(), load_settings(), None))
    parts = [reader.feed(data[at : at + size]) for at in range(0, len(data), size)]
    return joined([*parts, reader.finish()])


def outline(events):
    return events[["kind", "time", "sequence", "offset", "condition"]].tolist()


def numbers(events):
    return events["sequence"][events["kind"] == Kind.QUOTE].tolist()


def saved(tmp_path, data, name="capture"):
    (tmp_path / name).write_bytes(data)
    return tmp_path / name


def meaning(path):
    return brief(decoded(path), "time", "series", "badge", "bid", "condition")


def jumbled(random_, data, port):
    """Split, overlapping, repeated and reordered, across the wrap, with or without a SYN."""
    first, frames, at = 2**32 - random_.randrange(len(data)), [], 0
    while at < len(data):
        start, end = max(0, at - random_.choice([0, 0, 9])), at + random_.choice([1, 3, 40, 400])
        frames += [tcp_frame(first + start, data[start:end], port=port)] * random_.choice([1, 1, 2])
        at = end
    if random_.random() < 0.5:
        frames.insert(0, tcp_frame(first - 1, flags=SYN, port=port))
    frames.append(tcp_frame(first + len(data), flags=FIN, port=port))
    places = sorted(range(len(frames)), key=lambda place: place + random_.uniform(0, 5))
    return [frames[place] for place in places]


def interleaved(random_, *streams):
    turns = [stream for stream in map(list, streams) for _ in stream]
    random_.shuffle(turns)
    return [stream.pop(0) for stream in turns]


@pytest.mark.parametrize("seed", range(25))
def test_jumbled_segments_give_each_message_once_at_its_own_offset(seed):
    random_ = random.Random(seed)
    streams = [jumbled(random_, b"".join(quotes(member=f"M{port}")), port) for port in (1, 2)]
    feed = [udp_frame(block(place, place + 1, QUOTE)) for place in range(4)]
    data = pcap(interleaved(random_, *streams, feed, jumbled(random_, bytes(900), 3)))
    events = read(data)
    assert Kind.DAMAGE not in events["kind"]
    quoted = events[events["kind"] == Kind.QUOTE]
    by_badge = [numbers(quoted[quoted["badge"] == badge]) for badge in set(quoted["badge"])]
    assert by_badge == [[1, 2, 3, 4, 5, 6]] * 2
    assert {data[offset] for offset in quoted["offset"]} == {ord("8")}
    assert (events["kind"] == Kind.DISSEMINATED).sum() == 4
    assert outline(read(data, size=random_.randrange(1, 300))) == outline(events)


@pytest.mark.parametrize("seed", range(40))
def test_pieces_change_nothing_even_with_loss_and_long_waits(seed):
    random_ = random.Random(seed)
    streams = [jumbled(random_, b"".join(quotes(12)), port) for port in (1, 2, 2)]
    feed = [udp_frame(block(place, place + 1, QUOTE)) for place in range(20)]
    frames = interleaved(random_, streams[0], streams[1] + streams[2], feed)
    data = bytearray(pcap([f for f in frames if random_.random() > 0.05], step=seed % 8))
    for _ in range(seed % 3):
        data[random_.randrange(24, len(data))] = random_.randrange(256)
    data = bytes(data)
    assert outline(read(data, size=random_.randrange(1, 300))) == outline(read(data))


def test_events_keep_the_order_of_the_capture():
    first, second, third = quotes(3)
    late, early = tcp_frame(1 + len(first), second), tcp_frame(1 + len(first + second), third)
    feed = [udp_frame(block(0, number)) for number in (7, 8, 9)]
    frames = [tcp_frame(0, flags=SYN), feed[0], tcp_frame(1, first), feed[1], early, feed[2], late]
    data = pcap(frames)
    events = read(data, size=10)
    assert events["sequence"].tolist() == [7, 1, 8, 2, 3, 9]
    assert events["offset"][[1, 3, 4]].tolist() == [data.index(m) for m in (first, second, third)]


def test_a_hole_is_damage_and_a_gap_and_reading_goes_on(tmp_path):
    messages = quotes()
    frames = segments(b"".join(messages), size=len(messages[0]))
    path = saved(tmp_path, pcap([*frames[:2], *frames[3:]]))
    assert sorted(brief(decoded(path), "condition")) == ["damage cut_short", "gap", *["quote"] * 5]


def test_a_hole_is_given_up_before_the_capture_ends():
    messages = quotes(12)
    frames = segments(b"".join(messages), size=len(messages[0]))
    capture = Capture("capture", Path("capture"), "pcap")
    reader = READERS["pcap"](capture, Decoding(Catalog(), load_settings(), None))
    events = reader.feed(pcap([tcp_frame(0, flags=SYN), frames[0], *frames[2:]], step=10))
    assert numbers(events) == [1, *range(3, 13)]


def test_a_capture_may_start_inside_a_message():
    events = read(pcap(segments(b"".join(quotes()))[1:]))
    assert events["sequence"].tolist() == [2, 3, 4, 5, 6]


@pytest.mark.parametrize("second_start", [0, 77, 2**31 + 5])
def test_ports_are_used_again_after_a_syn(second_start):
    messages = quotes(4)
    frames = [tcp_frame(50, flags=SYN), *segments(b"".join(messages[:2]) + messages[2][:30], 51)]
    frames += [tcp_frame(second_start, flags=SYN)] * 2
    events = read(pcap(frames + segments(b"".join(messages[2:]), second_start + 1)))
    assert numbers(events) == [1, 2, 3, 4]
    assert events["condition"][events["kind"] == Kind.DAMAGE].tolist() == [Flaw.CUT_SHORT]


FORMS = {
    "big-endian microseconds": lambda frames: pcap(frames, order=">", unit=1000),
    "pcapng": lambda frames: pcapng(frames, "<"),
    "big-endian pcapng": lambda frames: pcapng(frames, ">"),
    "VLAN": lambda frames: pcap([f[:12] + b"\x81\0\0\1" + f[12:] for f in frames]),
    "QinQ": lambda frames: pcap([f[:12] + b"\x88\xa8\0\1\x81\0\0\2" + f[12:] for f in frames]),
    "trailers": lambda frames: pcap([f + b"trailer" for f in frames]),
    "cooked": lambda frames: pcap([bytes(2) + f for f in frames], link=113),
    "cooked 2": lambda frames: pcap([f[12:14] + bytes(18) + f[14:] for f in frames], link=276),
    "loopback": lambda frames: pcap([b"\2\0\0\0" + f[14:] for f in frames], link=0),
    "raw IP": lambda frames: pcap([f[14:] for f in frames], link=101),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_container_gives_the_events_of_the_log(tmp_path, form):
    log = b"".join(quotes())
    expected = meaning(saved(tmp_path, log))
    assert len(expected) == 6
    assert meaning(saved(tmp_path, FORMS[form](segments(log)))) == expected


@pytest.mark.parametrize(
    ("module", "limit", "value", "words"),
    [
        (reassembly, "MAX_STREAMS", 20, "20 TCP streams"),
        (reassembly, "MAX_HELD_BYTES", 2000, "waiting for missing packets"),
        (fix_streams, "MAX_OPEN_STREAMS", 3, "3 open streams"),
    ],
)
def test_past_a_limit_the_refusal_is_clear(monkeypatch, module, limit, value, words):
    monkeypatch.setattr(module, limit, value)
    frames = []
    for port in range(30):
        frames += [tcp_frame(0, flags=SYN, port=port), *segments(quotes(1)[0], port=port)[::2]]
    with pytest.raises(InputError, match=rf"capture: offset \d+: more than .*{words}; filter"):
        read(pcap(frames))


UNREADABLE = {
    "participant input": tcp_frame(1, b"\xa5\x5a\4\0\x16" + bytes(19), port=7),
    "version before 5": udp_frame(block(0, 1, QUOTE, version=4)),
}


@pytest.mark.parametrize("name", UNREADABLE)
def test_a_known_protocol_that_cannot_be_read_is_named(tmp_path, name):
    with pytest.raises(InputError, match=rf"capture: .*{name}.*event table"):
        decoded(saved(tmp_path, pcap([UNREADABLE[name]])))
    path = saved(tmp_path, pcap([UNREADABLE[name], *segments(quotes(1)[0])]))
    reader = CaptureReader(find_inputs([path]).captures, load_settings(), Catalog(), None)
    assert joined(list(reader.events()))["kind"].tolist() == [Kind.QUOTE]
    assert [name in notice for notice in reader.reading.notices] == [True]


def contents(tmp_path):
    row = {"series": CALL, "badge": "B", "bid": "1", "bid_size": 1}
    table = write_table(tmp_path / "table", [(place, "quote", row) for place in range(6)])
    return [b"\n".join(quotes()), pcap(segments(b"".join(quotes()))), table.read_bytes()]


@pytest.mark.parametrize("name", COMPRESSORS)
def test_compressed_captures_of_several_members(tmp_path, name):
    compress = COMPRESSORS[name]
    for data in contents(tmp_path):
        expected = meaning(saved(tmp_path, data))
        path = saved(tmp_path, compress(data[:3]) + compress(data[3:200]) + compress(data[200:]))
        assert len(expected) == 6 and meaning(path) == expected
        reader = CaptureReader(find_inputs([path]).captures, load_settings(), Catalog(), None)
        list(reader.events())
        assert reader.bytes_read == reader.total_bytes


@pytest.mark.parametrize("name", COMPRESSORS)
def test_cut_off_and_corrupt_compression(tmp_path, name):
    compress, (log, packets, table) = COMPRESSORS[name], contents(tmp_path)
    for data in (log, packets):
        rows = decoded(saved(tmp_path, compress(data) + compress(data)[:10]))
        assert brief(rows, "condition") == ["quote"] * 6 + ["damage cut_short"]
        assert rows[-1]["offset"] == len(data)
    with pytest.raises(InputError, match=f"{name} data is cut off"):
        decoded(saved(tmp_path, compress(table)[:-3]))
    spoiled = bytearray(compress(log))
    spoiled[len(spoiled) // 2] ^= 0xFF
    with pytest.raises(InputError, match=f"{name} data is corrupt"):
        decoded(saved(tmp_path, compress(log) + spoiled + compress(log)))


def test_archives_are_named(tmp_path):
    log = saved(tmp_path, b"".join(quotes()))
    with zipfile.ZipFile(tmp_path / "a", "w") as archive:
        archive.write(log)
    with tarfile.open(tmp_path / "b", "w:gz") as archive:
        archive.add(log)
    saved(tmp_path, b"7z\xbc\xaf\x27\x1c" + bytes(30), "c")
    inputs = find_inputs([tmp_path])
    assert [capture.name for capture in inputs.captures] == ["capture"]
    for name, kind, notice in zip("abc", ("zip", "tar", "7z"), inputs.notices, strict=True):
        assert f"a {kind} archive" in notice
        with pytest.raises(InputError, match=f"a {kind} archive.*unpack"):
            find_inputs([tmp_path / name])


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-8"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("delimiter", ["\x01", "|", "^A"])
def test_wide_logs_keep_their_own_offsets(tmp_path, encoding, mark, delimiter):
    wires = ["utf-8"] * 4 if encoding == "utf-8" else ["utf-8", "latin-1", "cp1252", "utf-8"]
    log, lines = Log(), []
    for wire, text in zip(wires, ["é€\U0001f600", "café", "€5", "plain"], strict=True):
        log.quote(len(lines), more=f"58={'~' * len(text.encode(wire))}|")
        body = log.messages[-1][:-4].replace(b"~" * len(text.encode(wire)), text.encode(wire))
        message = f"{body.decode(wire)}{sum(body[:-3]) % 256:03}\x01"
        lines.append(f"→ {message.replace(chr(1), delimiter)}\r\n")
    data = (mark + "".join(lines)).encode(encoding)
    assert brief(decoded(saved(tmp_path, data))) == ["quote"] * 4
    events = read(data, "fix")
    assert events["offset"].tolist() == [data.index(line[2:].encode(encoding)) for line in lines]
    for size in (1, 7, 101):
        assert outline(read(data, "fix", size)) == outline(events)


def recorded(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def test_public_captures_give_their_recorded_times_addresses_and_payloads(shared_data):
    records = sorted(shared_data.glob("pcap/*.expected.jsonl"))
    assert len(records) == 18
    for record in records:
        rows = PacketReader().read(record.with_suffix("").with_suffix("").read_bytes()).rows
        for row, packet in zip(rows, recorded(record), strict=True):
            assert (row["time"], row["link"]) == (packet["time_ns"] or 0, packet["link_type"])
            assert row["protocol"] == {"tcp": 6, "udp": 17}.get(packet.get("proto"), 0), record
            if not row["protocol"]:
                continue
            assert (row["sender_port"], row["receiver_port"]) == (packet["sport"], packet["dport"])
            assert row["end"] - row["start"] == packet["payload_len"], (record, packet)
            if ip_address(packet["src"]).version == 4:
                hosts = [str(IPv4Address(int(row[end]))) for end in ("sender", "receiver")]
                assert hosts == [packet["src"], packet["dst"]]
            if packet["proto"] == "tcp":
                assert row["sequence"] == packet["tcp_seq"]


def test_public_captures_give_their_recorded_streams(shared_data):
    records = sorted(shared_data.glob("pcap/*.streams.jsonl"))
    assert len(records) == 3
    any_start = [number.to_bytes(2) for number in range(1 << 16)]
    for record in records:
        packets = PacketReader().read(record.with_suffix("").with_suffix("").read_bytes())
        tcp, streams, holes = reassembly.Reassembler("capture", [any_start]), {}, {}
        for data, spare, runs, _ in (tcp.push(packets, packets.rows["time"]), tcp.finish()):
            for number, start, end, _, _, _, kind, _, is_spare in runs.tolist():
                source = spare if is_spare else data
                streams[number] = streams.get(number, b"") + source[start:end].tobytes()
                holes.setdefault(number, []).extend([len(streams[number])] * (kind == Run.HOLE))
        assert sorted(
            (len(data), hashlib.sha256(data).hexdigest(), holes[number])
            for number, data in streams.items()
        ) == sorted(
            (stream["bytes"], stream["sha256"], [at for at, _ in stream["gaps"]])
            for stream in recorded(record)
        )
