"""Sessions written as SQF with a Top feed, read back by tshark and held to their FIX twins."""

import shutil
import subprocess
from collections import Counter, defaultdict
from dataclasses import replace
from datetime import date

import polars as pl
import pytest

from firmquote import gateway
from firmquote.configs.errors import UsageError
from firmquote.gateway.tools.simulate import traffic
from firmquote.gateway.tools.simulate.packets import SQF_PORT, TOP_PORT
from firmquote.gateway.tools.simulate.plan import FAULTS, Plan
from firmquote.gateway.tools.simulate.write import simulate

SMALL = Plan(protocol="sqf", series=50, entries=2_003)
EVERY_FAULT = {kind: 2 + number for number, kind in enumerate(FAULTS)}
SQF_BYTES = {b"AS": 13, b"AD": 61, b"AH": 15, b"NE": 48, b"NU": 44, b"Pu": 36, b"Pr": 31}
TOPO_BYTES = {"T": 5, "S": 8, "D": 40, "H": 10, "O": 10, "q": 18, "b": 14, "a": 14}
needs_tshark = pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")


@pytest.fixture(autouse=True)
def short_slices(monkeypatch):
    """Small sessions then cross as many slice boundaries as large ones."""
    monkeypatch.setattr(traffic, "_SLICE_ENTRIES", 500)


def dissected(path, decode_as, *fields):
    """For each packet, a list of the values of each field. tshark must complain of nothing."""
    command = ["tshark", "-n", "-r", path, "-d", decode_as, "-o", "ip.check_checksum:TRUE"]
    command += ["-T", "fields", *(f"-e{name}" for name in ("_ws.expert.severity", *fields))]
    ran = subprocess.run(command, capture_output=True, text=True, check=True)
    for line in ran.stdout.splitlines():
        severities, *values = (cell.split(",") if cell else [] for cell in line.split("\t"))
        assert all(int(severity) < 0x600000 for severity in severities), line  # a warning
        yield values


@needs_tshark
def test_tshark_agrees_with_the_soup_framing(tmp_path):
    # Blocks of 100 quotes, like the directory, take more than one segment.
    plan = replace(SMALL, members=1, classes=2, series=200, entries=20_000, entries_per_message=100)
    simulate(tmp_path, plan)
    fields = "tcp.len", "soupbintcp.packet_length", "soupbintcp.packet_type", "soupbintcp.message"
    carried, framed, types, messages = 0, 0, Counter(), defaultdict(list)
    for (size,), lengths, kinds, texts in dissected(
        tmp_path / "sqf-MM1.pcap", f"tcp.port=={SQF_PORT},soupbintcp", *fields
    ):
        carried, framed = carried + int(size), framed + sum(int(each) + 2 for each in lengths)
        types.update(kind.strip("'") for kind in kinds)
        for message in map(bytes.fromhex, texts):
            messages[message[:2]].append(message)
    assert carried == framed
    assert [types[kind] for kind in "LAO"] == [1, 1, 1]
    blocks, replies = messages.pop(b"QA"), messages.pop(b"QS")
    assert {kind: set(map(len, each)) for kind, each in messages.items()} == {
        kind: {size} for kind, size in SQF_BYTES.items()
    }
    assert len(messages[b"AD"]) == plan.series
    counts = [int.from_bytes(block[22:24], "big") for block in blocks]
    assert sum(counts) == plan.entries
    assert [len(block) for block in blocks] == [24 + 21 * count for count in counts]
    assert [len(reply) for reply in replies] == [27 + 9 * count for count in counts]
    assert [reply[2:22] for reply in replies] == [block[2:22] for block in blocks]


@needs_tshark
def test_tshark_agrees_with_the_mold_framing(tmp_path):
    made = simulate(tmp_path, replace(SMALL, lines=2))
    fields = [f"moldudp64.{name}" for name in ("sequence", "count", "msgdata")]
    lines, ended = defaultdict(list), set()
    for (group,), (port,), (sequence,), (count,), texts in dissected(
        tmp_path / "top.pcap",
        f"udp.port=={TOP_PORT + 1}-{TOP_PORT + 2},moldudp64",
        *("ip.dst", "udp.dstport", *fields),
    ):
        assert (int(sequence), (port, group) in ended) == (len(lines[port, group]) + 1, False)
        assert len(texts) == int(count) % 0xFFFF
        lines[port, group] += map(bytes.fromhex, texts)
        ended |= {(port, group)} if int(count) == 0xFFFF else set()
    assert ended == set(lines)
    first_a, first_b, second_a, second_b = (lines[key] for key in sorted(lines))
    assert (first_a, second_a) == (first_b, second_b)
    assert {(chr(each[0]), len(each)) for each in first_a + second_a} == set(TOPO_BYTES.items())
    seen = Counter(chr(each[0]) for each in first_a + second_a)
    assert (seen["D"], seen["O"]) == (SMALL.series, 2 * SMALL.series)
    assert seen["q"] + seen["b"] + seen["a"] == made.updates_due


def test_the_same_plan_gives_the_same_bytes(tmp_path):
    plan, written = replace(SMALL, faults=EVERY_FAULT, loss=0.1, split_streams=True), []
    for name in ("first", "again"):
        simulate(tmp_path / name, plan)
        written.append({path.name: path.read_bytes() for path in (tmp_path / name).iterdir()})
    assert written[0] == written[1]
    assert {"top-a.pcap", "top-b.pcap", "sqf-MM3.pcap"} < set(written[0])


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"protocol": "ouch"}, "fix, sqf"),
        ({"entries_per_message": 201}, "at most 200"),
        ({"loss": 0.1, "retransmit": True}, "retransmit is for FIX and OPRA"),
        ({"fix_version": "4.2"}, "fix_version is for FIX and OPRA"),
    ],
)
def test_what_sqf_cannot_carry_is_refused(settings, complaint):
    with pytest.raises(UsageError, match=complaint):
        replace(SMALL, **settings)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"seed": 2, "faults": EVERY_FAULT},
        {"seed": 3, "faults": EVERY_FAULT, "burst": True, "split_streams": True},
        {"members": 11, "members_per_class": 8, "entries_per_message": 1},
        {"date": date(2018, 7, 2), "days": 3},  # a half day, a holiday
        {"members": 1, "classes": 1, "series": 1, "entries": 3},
        {"members": 2, "classes": 1, "series": 200, "entries_per_message": 200},
        {"feed": False},
    ],
)
def test_fix_and_sqf_give_the_same_verdicts_and_updates(tmp_path, settings):
    results, updates = {}, {}
    for protocol in ("fix", "sqf"):
        made = simulate(tmp_path / protocol, replace(SMALL, protocol=protocol, **settings))
        emitted = tmp_path / f"{protocol}.csv"
        results[protocol] = [
            (day.verdicts, day.findings, day.dissemination.verdict, day.dissemination.expected)
            for day in gateway.replay(tmp_path / protocol, emit=emitted)
        ]
        table = pl.read_csv(emitted, infer_schema=False)
        table = table.select("time", "series", "bid", "bid_size", "ask", "ask_size")
        updates[protocol] = table.sort("time", "series", maintain_order=True).rows()
    assert results["sqf"] == results["fix"]
    assert updates["sqf"] == updates["fix"] != []
    if not settings.get("burst"):  # There a phantom may be found as wrong.
        found = sum((Counter(findings) for _, findings, *_ in results["sqf"]), Counter())
        assert found == Counter(fault.kind for fault in made.faults)


def test_lost_packets_do_not_look_like_faults(tmp_path):
    assert simulate(tmp_path, replace(SMALL, loss=0.1)).lost_blocks
    (day,) = gateway.replay(tmp_path)
    assert day.dissemination.verdict == "inconclusive"
    assert not set(day.findings) & set(FAULTS)
    assert "fail" not in {row.verdict for row in day.verdicts}
