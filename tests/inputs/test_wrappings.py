"""Wrapped packets give the plain log's events, and tshark finds the same messages in them."""

import random
import shutil
import subprocess
from collections import Counter

import pytest
from support import forms, wrappings
from support.forms import COMPRESSORS, Container
from support.wrappings import WRAPPINGS
from support.writing import block, brief, decoded, short_quote, udp_frame
from test_forms import CONTAINER_OPTIONS, each, plain, result

from firmquote.configs.load import load_settings
from firmquote.gateway.tools.inspect import inspect_file

PACKETS = forms.tcp_packets(forms.session(0), random.Random(0))


def wrapped(wrap, packets=PACKETS):
    container = Container()
    return container.header() + b"".join(container.record(at, wrap(ip)) for at, ip in packets)


def inspected(tmp_path, content):
    (tmp_path / "capture").write_bytes(content)
    return inspect_file(tmp_path / "capture", load_settings())


@pytest.mark.parametrize("name", WRAPPINGS)
def test_each_wrapping_gives_the_events_of_the_log(tmp_path, name):
    assert result([wrapped(WRAPPINGS[name])]) == plain(0)
    assert inspected(tmp_path, wrapped(WRAPPINGS[name])).unread_packets == {}


def test_the_feed_is_read_in_each_wrapping(tmp_path):
    packet = udp_frame(block(0, 1, short_quote(100, 1, 110, 1)))[14:]
    for name, wrap in WRAPPINGS.items():
        (tmp_path / "feed").write_bytes(wrapped(wrap, [(0, packet)]))
        assert brief(decoded(tmp_path / "feed")) == ["disseminated"], name


@pytest.mark.parametrize("name", WRAPPINGS)
def test_a_packet_cut_anywhere_is_unread_or_cut_short(tmp_path, name):
    packet = forms.tcp_packet("MMA", True, 1, b"some text")
    frame = WRAPPINGS[name](packet)
    cuts = range(frame.index(b"some text") - 20)
    found = inspected(tmp_path, wrapped(lambda cut: frame[:cut], [(0, cut) for cut in cuts]))
    assert sum(found.unread_packets.values()) == len(cuts)


def test_nesting_has_a_bound(tmp_path):
    def deep(packet):
        for _ in range(40):
            packet = wrappings.ip(4, packet)
        return wrappings.ethernet(packet)

    found = inspected(tmp_path, wrapped(deep))
    assert found.unread_packets == {"more than 32 nested headers": len(PACKETS)}


# tshark cannot tell these pseudowires from their bytes, so it is told what the label carries.
TOLD = {"bare pseudowire": "pwethnocw", "bare pseudowire like IP": "pwethnocw"}
SAID = forms.session(0)
SENT = forms.tcp_packets(SAID, random.Random(0))
KINDS = {name: wrapped(wrap, SENT) for name, wrap in WRAPPINGS.items()}
KINDS |= {name: COMPRESSORS[name](Container().file(SENT)) for name in ("gzip", "zstd", "lz4")}
for option, value in each(CONTAINER_OPTIONS):
    if (content := Container(**{option: value}).file(SENT)) not in KINDS.values():
        KINDS[f"{option} {value}"] = content


@pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")
@pytest.mark.parametrize("name", KINDS)
def test_tshark_finds_the_same_messages(tmp_path, name):
    found = inspected(tmp_path, KINDS[name])
    command = ["tshark", "-n", "-r", tmp_path / "capture", "-Y", "fix", "-T", "fields"]
    command += ["-E", "occurrence=f", "-e", "fix.MsgType", "-e", "fix.SenderCompID"]
    command += ["-e", "fix.TargetCompID"]
    command += ["-d", f"mpls.label==512,{TOLD[name]}"] if name in TOLD else []
    ran = subprocess.run(command, capture_output=True, text=True, check=True)
    rows = [line.split("\t") for line in ran.stdout.splitlines()]
    assert len(rows) == len(SAID)
    assert Counter(kind for kind, _, _ in rows) == found.messages
    assert Counter(f"{sender}>{target}" for _, sender, target in rows) == found.connections
