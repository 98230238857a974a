"""The simulator, read back with simplefix and struct, and then as a check on the engine."""

import runpy
import struct
import subprocess
import sys
from collections import Counter, defaultdict
from datetime import date
from pathlib import Path
from types import SimpleNamespace

import pytest
import simplefix

from firmquote import gateway
from firmquote.configs.errors import UsageError
from firmquote.gateway.tools.simulate import logs, traffic
from firmquote.gateway.tools.simulate.demo import PLAN as DEMO_PLAN
from firmquote.gateway.tools.simulate.demo import write_demo
from firmquote.gateway.tools.simulate.plan import FAULTS, FIX_VERSIONS, Plan
from firmquote.gateway.tools.simulate.write import simulate

SMALL = {"series": 50, "entries": 2_003}
EVERY_FAULT = {kind: 5 + number for number, kind in enumerate(FAULTS)}
BENCHMARK = SimpleNamespace(
    **runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/feed_faults.py"))
)


def contents(folder, pattern="*"):
    return {path.name: path.read_bytes() for path in folder.glob(pattern)}


def fix_messages(path):
    """simplefix works out BodyLength and CheckSum afresh, so equal bytes prove both."""
    for line in path.read_bytes().splitlines():
        stamp, raw = line.split(b" : ", 1)
        parser = simplefix.FixParser()
        parser.append_buffer(raw)
        message = parser.get_message()
        assert message.encode() == raw
        assert message.get(52) == stamp
        yield message


def opra_blocks(path, opra_version=6):
    """(stream, line, sequence number, messages) of each packet, with its framing checked."""
    data, at, latest = path.read_bytes(), 24, (0, 0)
    while at < len(data):
        *captured, length, _ = struct.unpack_from("<4I", data, at)
        assert tuple(captured) >= latest
        latest, packet, at = tuple(captured), data[at + 16 : at + 16 + length], at + 16 + length
        ip, block = packet[14:34], packet[42:]
        assert sum(struct.unpack(">10H", ip)) % 0xFFFF == 0
        version, size, sequence, count, checksum = struct.unpack_from(">BH3xIB8xH", block)
        assert (version, size, size % 2) == (opra_version, len(block), 0)
        resent, line = divmod(ip[19], 127)
        assert block[3:5] == (b"OV" if resent else b"O ")
        assert int.from_bytes(packet[36:38], "big") == 45_000 + 1000 * resent + line
        assert size <= 1000
        assert checksum == sum(block[:19] + block[21:]) % 65536
        messages, rest = [], block[21:]
        for _ in range(count):
            end = {b"q": 29, b"k": 43, b"H": 12 if version == 6 else 14}[rest[1:2]]
            messages.append(rest[:end])
            rest = rest[end:]
        assert rest in (b"", b"\0")
        yield ip[18], ip[19], sequence, messages


@pytest.fixture
def short_slices(monkeypatch):
    """Small sessions then cross as many slice boundaries as large ones."""
    monkeypatch.setattr(traffic, "_SLICE_ENTRIES", 500)


def test_the_same_plan_gives_the_same_bytes(tmp_path):
    for name, seed in (("first", 7), ("again", 7), ("other", 8)):
        simulate(tmp_path / name, Plan(seed=seed, faults=EVERY_FAULT, loss=0.1, **SMALL))
    first, other = contents(tmp_path / "first"), contents(tmp_path / "other")
    assert first == contents(tmp_path / "again")
    assert {name for name in first if first[name] != other[name]} == {
        name for name in first if not name.endswith(".csv")
    }


def test_the_feed_leaves_the_logs_unchanged(tmp_path):
    simulate(tmp_path / "with", Plan(loss=0.1, **SMALL))
    simulate(tmp_path / "without", Plan(feed=False, **SMALL))
    with_feed = contents(tmp_path / "with")
    del with_feed["opra.pcap"]
    assert with_feed == contents(tmp_path / "without")


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"members": 0}, "members is 0"),
        ({"members_per_class": 4}, "members_per_class is 4"),
        ({"members": 9, "members_per_class": 2}, "at least 8 classes"),
        ({"members_per_class": 2, "entries": 649}, "at least 650 entries"),
        ({"seed": -1}, "seed is -1"),
        ({"lines": 97}, "from 1 to 96"),
        ({"series": 3}, "do not fit 4 classes"),
        ({"entries": 899}, "at least 900 entries"),
        ({"opra_version": 4}, "from 5 to 6"),
        ({"retransmit": True}, "a loss above 0"),
        ({"burst": True}, "ask for some faults"),
        ({"split_streams": True, "feed": False}, "no streams to split"),
        ({"loss": 1.0}, "loss is 1.0"),
        ({"loss": float("nan")}, "loss is nan"),
        ({"fix_version": "4.3"}, "4.2, 4.4, 5.0sp2"),
        ({"faults": {"mised": 1}}, "did you mean 'missed'"),
        ({"faults": {"late": -1}}, "0 or more"),
        ({"faults": {"late": 1}, "feed": False}, "on the feed"),
        ({"faults": {"not_open": 60}, "series": 4}, "cannot be kept apart"),
        ({"date": date(1999, 1, 4)}, "2000 to 2090"),
        ({"date": date(2018, 7, 4)}, "the next one is 2018-07-05"),
    ],
)
def test_a_bad_plan_is_refused_before_anything_is_written(tmp_path, settings, complaint):
    with pytest.raises(UsageError, match=complaint):
        simulate(tmp_path / "session", Plan(**settings))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("target", [".", "notes.txt", "notes.txt/session"])
def test_nothing_is_overwritten(tmp_path, target):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(UsageError, match="folder"):
        simulate(tmp_path / target, Plan())
    assert contents(tmp_path) == {"notes.txt": b"mine"}


@pytest.mark.parametrize("version", FIX_VERSIONS)
@pytest.mark.usefixtures("short_slices")
def test_the_logs_are_sound_fix(tmp_path, version):
    plan = Plan(fix_version=version, entries_per_message=4, faults=EVERY_FAULT, **SMALL)
    simulate(tmp_path, plan)
    types, entries = set(), 0
    for path in tmp_path.glob("*.log"):
        messages, numbered = list(fix_messages(path)), Counter()
        assert [m.get(35) for m in messages[:2] + messages[-2:]] == [b"A", b"A", b"5", b"5"]
        assert [m.get(52) for m in messages] == sorted(m.get(52) for m in messages)
        for message in messages:
            numbered[message.get(49)] += 1
            assert int(message.get(34)) == numbered[message.get(49)]
            types.add(message.get(35))
            if message.get(35) == b"i":
                count = sum(tag == 299 for tag, _ in message)
                assert 1 <= count == int(message.get(295)) <= 4
                entries += count
    assert types == {b"A", b"i", b"8", b"Z", b"f", b"5"}
    assert entries == plan.entries


@pytest.mark.usefixtures("short_slices")
@pytest.mark.parametrize("version", [5, 6])
def test_the_feed_is_sound_opra(tmp_path, version):
    plan = Plan(members=6, entries=8_000, entries_per_message=50, opra_version=version)
    made = simulate(tmp_path, plan)
    last, seen, fullest = defaultdict(int), Counter(), 0
    for stream, line, sequence, messages in opra_blocks(tmp_path / "opra.pcap", version):
        assert stream == 204
        if messages[0][:3] == b"OHK":
            assert last[line] > sequence == 1
            last[line] = 1
        elif messages[0][:3] in (b"OHC", b"OHN"):
            assert (sequence, len(messages)) == (last[line], 1)
        else:
            assert sequence == last[line] + 1
            last[line] += len(messages) if version == 6 else 1
        seen.update(message[:3] for message in messages)
        fullest = max(fullest, len(messages))
    assert set(last) == {1, 2, 3, 4}
    assert {b"Xq ", b"Xk ", b"Cq ", b"OHC", b"OHN", b"OHJ"} <= set(seen)
    assert seen[b"Xq "] + seen[b"Xk "] == made.updates_due
    assert (fullest, seen[b"OHK"]) == (22, 1)


def test_each_stream_loses_packets_of_its_own(tmp_path):
    simulate(tmp_path / "whole", Plan(**SMALL))
    made = simulate(tmp_path / "lossy", Plan(loss=0.2, **SMALL))
    sent = Counter((*b[1:3], *b[3]) for b in opra_blocks(tmp_path / "whole/opra.pcap"))
    streams = {204: Counter(), 206: Counter()}
    for stream, line, sequence, messages in opra_blocks(tmp_path / "lossy/opra.pcap"):
        streams[stream][line, sequence, *messages] += 1
    for received in streams.values():
        assert received <= sent
        assert received.total() / sent.total() == pytest.approx(0.8, abs=0.02)
    assert made.lost_blocks / sent.total() == pytest.approx(0.04, abs=0.01)


@pytest.mark.usefixtures("short_slices")
def test_exactly_what_both_streams_lose_is_retransmitted(tmp_path):
    simulate(tmp_path / "whole", Plan(**SMALL))
    simulate(tmp_path / "lossy", Plan(loss=0.3, retransmit=True, split_streams=True, **SMALL))

    def numbered(path, streams):
        blocks = list(opra_blocks(tmp_path / path))
        assert {block[0] for block in blocks} == streams
        return {(*b[1:3], *b[3]) for b in blocks if b[3][0][:3] not in (b"OHC", b"OHN")}

    came = numbered("lossy/opra-a.pcap", {204}) | numbered("lossy/opra-b.pcap", {206})
    resent = {(line - 127, *rest) for line, *rest in came if line > 127}
    assert resent == numbered("whole/opra.pcap", {204}) - came != set()


def test_the_demo_needs_neither_numba_nor_the_calendar(tmp_path):
    program = (
        "import pathlib, sys; from firmquote.gateway.tools.simulate.demo import write_demo; "
        "write_demo(pathlib.Path('demo')); print({'numba', 'pandas'} & set(sys.modules))"
    )
    run = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True)
    assert run.stdout.strip() == b"set()", run.stderr


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"fix_version": "4.2", "members": 11, "entries_per_message": 1},
        {"fix_version": "5.0sp2", "date": date(2018, 7, 2), "days": 3},  # a half day, a holiday
        {"members": 1, "classes": 1, "series": 1, "entries": 3},
        {"members": 5, "members_per_class": 2, "entries": 750},
        {"members": 5, "members_per_class": 2},
        {"members": 2, "classes": 1, "series": 2, "entries": 300_000},
    ],
)
def test_a_clean_session_passes_with_no_finding(tmp_path, settings):
    plan = Plan(**settings)
    made = simulate(tmp_path, plan)
    days = gateway.replay(tmp_path)
    assert len(days) == plan.days
    for day in days:
        assert len({row.member for row in day.verdicts}) == plan.members
        assert {row.verdict for row in day.verdicts} == {"pass"}
        assert day.dissemination.verdict == "pass"
        assert day.findings == {}
    assert sum(day.dissemination.expected for day in days) == made.updates_due


def test_members_quote_only_the_classes_assigned_to_them(tmp_path):
    simulate(tmp_path, Plan(members_per_class=2, **SMALL))
    rows = [line.split(",") for line in (tmp_path / "assignments.csv").read_text().split()[1:]]
    quoted = {
        (message.get(49).decode(), message.get(311).decode())
        for log in tmp_path.glob("*.log")
        for message in fix_messages(log)
        if message.get(35) == b"i"
    }
    assert quoted == {(member, root) for member, root, _ in rows}
    assert Counter(root for _, root in quoted) == dict.fromkeys(("ZAAA", "ZAAB", "ZAAC", "ZAAD"), 2)


def test_logs_are_the_same_however_many_messages_are_written_at_once(tmp_path, monkeypatch):
    simulate(tmp_path / "whole", Plan(**SMALL))
    monkeypatch.setattr(logs, "_MESSAGES_AT_ONCE", 50)
    simulate(tmp_path / "parts", Plan(**SMALL))
    assert contents(tmp_path / "parts") == contents(tmp_path / "whole")


@pytest.mark.parametrize(("percent", "finding"), [(9, "missed"), (11, "unmitigated")])
def test_the_feed_is_right_at_ten_percent_only(tmp_path, percent, finding):
    simulate(tmp_path, Plan())
    (tmp_path / "session.toml").write_text(f"mitigation_percent = {percent}")
    (day,) = gateway.replay(tmp_path)
    assert day.findings[finding] > 10


@pytest.mark.parametrize("seed", range(3))
def test_each_planted_fault_is_found_once(tmp_path, seed):
    made = simulate(tmp_path, Plan(seed=seed, faults=EVERY_FAULT))
    (day,) = gateway.replay(tmp_path)
    assert day.findings == Counter(fault.kind for fault in made.faults) == EVERY_FAULT
    assert day.dissemination.verdict == "fail"
    assert {row.verdict for row in day.verdicts} == {"pass"}


@pytest.mark.parametrize(("faults", "verdict"), [({}, "inconclusive"), (EVERY_FAULT, "fail")])
def test_lost_packets_neither_hide_a_fault_nor_look_like_one(tmp_path, faults, verdict):
    simulate(tmp_path, Plan(faults=faults, loss=0.1))
    (day,) = gateway.replay(tmp_path)
    assert set(day.findings) == {"gap", "unverifiable", *faults}
    assert {kind: day.findings[kind] for kind in faults} == faults
    assert day.dissemination.verdict == verdict


@pytest.mark.parametrize("name", BENCHMARK.RUNS)
@pytest.mark.usefixtures("short_slices")
def test_one_fault_gives_one_finding_on_lossy_streams(name):
    plan = BENCHMARK.plan_of(name, seed=1, series=200, entries=10_000, faults=20, loss=0.2)
    rows = BENCHMARK.measure(name, plan)
    assert [row.kind for row in rows] == (list(plan.faults) or ["none"])
    assert [row for row in rows if not row.holds] == []


def test_the_benchmark_sees_a_finding_that_no_fault_explains():
    (row,) = BENCHMARK.measure("gaps", Plan(loss=0.2, **SMALL))
    assert row.stray > 0
    assert not row.holds


def test_the_demo_has_one_failing_member_and_a_few_feed_faults(tmp_path):
    write_demo(tmp_path)
    (day,) = gateway.replay(tmp_path)
    assert [row.member for row in day.verdicts if row.verdict != "pass"] == ["MM4"]
    assert day.findings == {**DEMO_PLAN.faults, "too_wide": 16}
