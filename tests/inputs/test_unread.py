"""Files and packets that go unread, and `ignore`."""

import gzip
import os
import random
import struct

import pytest
from support.writing import CALL, Log, block, short_quote, udp_frame, write_pcap

from firmquote.codecs.catalog import Catalog
from firmquote.codecs.pcap.traffic import WORDINGS, Cause
from firmquote.configs.load import load_settings
from firmquote.gateway import InputError, replay
from firmquote.gateway.drivers.watch.tracker import Tracker, Watched
from firmquote.gateway.inputs.captures.discover import find_inputs
from firmquote.gateway.inputs.captures.log_text import LOG_HEAD_BYTES
from firmquote.gateway.inputs.captures.read import CaptureReader
from firmquote.gateway.tools.inspect import inspect_file, lines_of
from firmquote.gateway.tools.verify import verify

MESSAGE = Log().quote(0).messages[0]
NOISE = random.Random(0).randbytes(2000)
ZIP = b"PK\3\4" + NOISE


@pytest.fixture
def session(tmp_path):
    folder, log = tmp_path / "session", Log()
    folder.mkdir()
    log.sent(-1860, "35=A").received(-1860, "35=A").quote(-1801)
    log.sent(21660, "35=5").received(21660, "35=5").write(folder / "MM.log")
    (folder / "series.csv").write_text(f"series\n{CALL}\n")
    (folder / "assignments.csv").write_text("member,underlying,role\nMM,XYZ,MM\nNN,XYZ,MM\n")
    return folder


def put(path, content):
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(content)
    return path


UNREAD_FILES = {
    "more": (ZIP, "zip archive"),
    "feed": (b"\x02\x21\x4c\x18" + MESSAGE + NOISE, "compression"),
    "secret": (b"-----BEGIN PGP MESSAGE-----\nhQEMA", "encrypted"),
    "blob": (NOISE, "binary"),
    "blob.gz": (gzip.compress(NOISE), "binary"),
    "trace": (b"snoop\0\0\0" + NOISE, "another format"),
    "escaped": (MESSAGE.replace(b"=", b"\\u003d").replace(b"\1", b"\\u0001"), "FIX"),
    "headless": (MESSAGE[MESSAGE.index(b"35=") :], "FIX"),
    "by-name": (b'{"MsgType": "S", "SendingTime": "20180614-14:00:00"}', "FIX"),
    "late": (b"starting\n" * (LOG_HEAD_BYTES // 8) + MESSAGE, "first message"),
    "quotes.csv": (b"Timestamp,Symbol,Bid,Ask\n", "table of quotes"),
    "NN.log.1": (b"some text", "named like a capture"),
    "feed.pcap": (b"<html>Not found</html>", "named like a capture"),
}
HARMLESS_FILES = {
    "README.md": b"Quotes look like 35=S|49=MM|56=PHLX.",
    "notes.txt": "Café at ten.\r\n".encode("utf-16"),
    "long.txt": b"nothing\n" * (LOG_HEAD_BYTES // 7),
    "rules": b"%PDF-1.7\n" + NOISE,
    "chart": b"\x89PNG\r\n" + NOISE,
    "letter.docx": b"PK\3\4[Content_Types].xml" + NOISE,
    ".DS_Store": b"\0\0\0\1Bud1" + NOISE,
    ".git/index": NOISE,
    "empty.log": b"",
    "blank.log.gz": gzip.compress(b"\n"),
    "feed.pcap.sha256": b"0123abcd  feed.pcap\n",
    "FIX.4.4-MM-PHLX.event.current.log": b"20180614-13:29:00 : Created session\n",
    "FIX.4.4-MM-PHLX.seqnums": b"0000000002 : 0000000002",
    "FIX.4.4-MM-PHLX.session": b"\0\x1120180614-13:29:00",
    "FIX.4.4-MM-PHLX.header": b"\0\0\0\1\0\0\0\0",
}


@pytest.mark.parametrize("name", UNREAD_FILES)
def test_a_file_that_may_hold_messages_is_unread(session, name):
    content, cause = UNREAD_FILES[name]
    put(session / name, content)
    inputs = find_inputs([session])
    assert inputs.unread == [name]
    assert [cause in notice for notice in inputs.notices] == [True]


@pytest.mark.parametrize("name", HARMLESS_FILES)
def test_other_files_are_only_skipped(session, name):
    put(session / name, HARMLESS_FILES[name])
    inputs = find_inputs([session])
    assert (inputs.unread, len(inputs.captures), len(inputs.notices)) == ([], 1, 1)


def test_a_file_that_cannot_be_opened_is_unread(session, monkeypatch):
    locked = put(session / "locked", MESSAGE)
    monkeypatch.setattr(os, "access", lambda path, _: path != locked)  # Root may read anything.
    assert find_inputs([session]).unread == ["locked"]


def test_the_files_that_session_toml_names_get_no_notice(session):
    put(session / "session.toml", b'rulebook = "own/rules.toml"\nprofile = "venue.toml"')
    put(session / "own" / "rules.toml", b"")
    put(session / "venue.toml", b"# as in " + MESSAGE.replace(b"\1", b"|"))
    inputs = find_inputs([session])
    assert ([capture.name for capture in inputs.captures], inputs.notices) == (["MM.log"], [])


def test_the_work_folder_is_never_a_capture(session):
    kept = put(session / ".firmquote" / "findings.csv", b"time,kind\n")
    for path in (kept, kept.parent):
        with pytest.raises(InputError, match="holds results"):
            find_inputs([session, path])


def test_an_unread_file_casts_doubt_and_the_day_verifies(session, tmp_path):
    put(session / "more.zip", ZIP)
    (day,) = replay(session, out=tmp_path / "out")
    assert [row.verdict for row in day.verdicts] == ["pass", "inconclusive"]
    assert [check.faults for check in verify(tmp_path / "out")] == [[]]


def test_ignored_files_are_neither_read_nor_unread(session, tmp_path):
    put(session / "session.toml", b'ignore = ["*.zip", "notes/*", "old", "*.csv", "NN*"]')
    put(session / "deep" / "more.zip", ZIP)
    put(session / "old" / "blob", NOISE)
    put(session / "NN-logs" / "kept.txt", b"text")
    other = put(session / "notes" / "other.log", Log("NN").quote(0).messages[0])
    (session / "notes" / "dangling").symlink_to("nowhere")
    for paths in ([session], sorted(session.iterdir())):
        (day,) = replay(*paths, out=tmp_path / "out")
        assert [row.verdict for row in day.verdicts] == ["pass", "fail"]
        idle = [notice for notice in day.notices if "ignore" in notice]
        assert idle == ['ignore "*.csv" matches no file.']
    assert [check.faults for check in verify(tmp_path / "out")] == [[]]
    tracker = Tracker(Watched(path=session, out=tmp_path / "out"))
    assert [capture.name for capture in tracker.folder.growing.values()] == ["MM.log"]
    assert 'ignore "notes/*"' in inspect_file(other, load_settings()).notices[-1]


def ethernet(ether_type, payload=bytes(40)):
    return bytes(12) + struct.pack(">H", ether_type) + payload


def ipv4(protocol, payload=bytes(20), fragment=0):
    header = struct.pack(">BBHHHBBH", 0x45, 0, 20 + len(payload), 0, fragment, 9, protocol, 0)
    return ethernet(0x0800, header + bytes([10, 0, 0, 1, 10, 0, 0, 2]) + payload)


def ipv6(protocol, payload):
    header = struct.pack(">IHBB", 6 << 28, len(payload), protocol, 1) + bytes(32)
    return ethernet(0x86DD, header + payload)


def tcp(payload, sequence=1, flags=0x10):
    return ipv4(6, struct.pack(">HHIIBB6x", 5000, 9000, sequence, 0, 0x50, flags) + payload)


def udp(source, destination):
    return ipv4(17, struct.pack(">4H", source, destination, 12, 0) + b"data")


TLS = b"\x17\x03\x03\x00\x04data"
PACKETS = {
    "ARP": (ethernet(0x0806), Cause.NONE),
    "LLDP": (ethernet(0x88CC), Cause.NONE),
    "STP": (ethernet(38), Cause.NONE),
    "PTP": (udp(319, 319), Cause.NONE),
    "DNS reply": (udp(53, 40000), Cause.NONE),
    "NTP": (udp(40000, 123), Cause.NONE),
    "ICMP": (ipv4(1), Cause.NONE),
    "IGMP": (ipv4(2), Cause.NONE),
    "MLD": (ipv6(0, b"\x3a" + bytes(27)), Cause.NONE),
    "ACK": (tcp(b""), Cause.NONE),
    "HTTP": (tcp(b"GET / HTTP/1.1\r\n"), Cause.NONE),
    "TLS": (tcp(TLS), Cause.TLS),
    "Soup": (tcp(b"\0\1H"), Cause.SOUP),
    "UDP": (udp(40000, 40001), Cause.UNKNOWN_UDP),
    "fragment": (ipv4(17, fragment=185), Cause.FRAGMENT),
    "cut header": (tcp(b"data")[:40], Cause.BAD_HEADER),
    "GRE": (ipv4(47), Cause.GRE),
    "VXLAN": (udp(40000, 4789), Cause.VXLAN),
    "MPLS": (ethernet(0x8847), Cause.MPLS),
    "options": (ipv6(60, b"\x06" + bytes(27)), Cause.BAD_HEADER),
    "IPv6 fragment": (ipv6(44, b"\x11\0\0\x08" + bytes(24)), Cause.FRAGMENT),
    "GRE keep-alive": (ipv4(47, bytes(4)), Cause.NONE),
    "EtherType": (ethernet(0xD28B), Cause.ETHER_TYPE),
    "SCTP": (ipv4(132), Cause.IP_PROTOCOL),
}


@pytest.mark.parametrize("name", PACKETS)
def test_each_packet_is_applied_harmless_or_unread(tmp_path, name):
    frame, cause = PACKETS[name]
    path = write_pcap(tmp_path / "a", [frame, block(0, 1, short_quote(1, 1, 2, 1)), frame])
    reader = CaptureReader(find_inputs([path]).captures, load_settings(), Catalog(), None)
    assert sum(map(len, reader.events())) == 2
    found = inspect_file(path, load_settings())
    assert found.unread_packets == ({WORDINGS[cause].what: 2} if cause else {})
    assert dict(lines_of(found))["unread"][0] == ("2" if cause else "0")
    assert reader.reading.unread == ({"a"} if cause else set())
    assert ["2 packets" in notice for notice in reader.reading.notices] == [True] * bool(cause)


def test_a_fix_segment_is_not_taken_for_another_protocol(tmp_path):
    frames = [tcp(b"", 0, flags=2), tcp(MESSAGE), tcp(TLS, 1 + len(MESSAGE))]
    assert inspect_file(write_pcap(tmp_path / "a", frames), load_settings()).unread_packets == {}


def test_unread_packets_with_no_feed_leave_the_feed_inconclusive(session):
    for frame, verdict in (
        (udp(1, 123), "not_checked"),
        (udp_frame(b"?", "233.0.0.1"), "inconclusive"),
    ):
        write_pcap(session / "feed", [frame])
        assert replay(session)[0].dissemination.verdict == verdict
