"""[clocks], and messages' times against their packets'. Times are seconds from 10:00."""

import struct
from datetime import UTC, datetime

import pytest
from support.writing import CALL, TEN, Log, block, ns, short_quote, udp_frame, write_table

from firmquote.codecs.catalog import Catalog
from firmquote.codecs.events import Flaw, Kind, blank_events
from firmquote.codecs.jit import joined
from firmquote.codecs.pcap.packet_clock import MOST_REPORTS
from firmquote.configs.errors import UsageError
from firmquote.configs.load import load_settings
from firmquote.gateway import replay
from firmquote.gateway.drivers.batch.run import Request, run
from firmquote.gateway.drivers.watch.tracker import Tracker, Watched
from firmquote.gateway.inputs.captures import read as reading
from firmquote.gateway.inputs.captures.discover import find_inputs
from firmquote.gateway.tools.inspect import inspect_file
from firmquote.gateway.tools.verify import verify

HOUR = 3600
QUOTE = short_quote(100, 1, 110, 1)


def read(path, clocks=None):
    settings = load_settings(overrides={"clocks": clocks or {}})
    reader = reading.CaptureReader(find_inputs([path]).captures, settings, Catalog(), None)
    return joined([blank_events(0), *reader.capture_events(0)]), reader.reading.notices


def times(path, clocks):
    return [(time - ns(0)) / 10**9 for time in read(path, clocks)[0]["time"].tolist()]


@pytest.mark.parametrize(
    "text", ["New_York", "4", "+4 hours", "+49h", "0.1ns", "", "../x", "America"]
)
def test_a_bad_value_is_refused_at_load(text):
    with pytest.raises(UsageError, match=r'clocks\."a\.log": '):
        load_settings(overrides={"clocks": {"a.log": text}})


@pytest.mark.parametrize(
    ("clocks", "expected"),
    [
        ({"*.log": "-1.5s"}, [-1.5, 8.5]),
        ({"MM*": "+900s"}, [900, 910]),
        ({"MM>PHLX": "+4h"}, [4 * HOUR, 10]),
        ({"*": "+1s", "MM.*": "+2s"}, [2, 12]),
        ({"*": "America/New_York", "MM>PHLX": "-1s"}, [4 * HOUR - 1, 4 * HOUR + 10]),
        ({"*": "America/New_York", "PHLX>MM": "UTC"}, [4 * HOUR, 10]),
    ],
)
def test_files_and_connections_are_corrected(tmp_path, clocks, expected):
    path = Log().quote(0).received(10, "35=0").write(tmp_path / "MM.log")
    assert times(path, clocks) == expected
    assert read(path, clocks)[1] == []


def test_a_zone_follows_daylight_saving(tmp_path):
    friday, monday = (
        (datetime(2018, 11, day, 10, tzinfo=UTC) - TEN).total_seconds() for day in (2, 5)
    )
    path = Log().quote(friday).quote(monday).write(tmp_path / "log")
    assert times(path, {"log": "America/New_York"}) == [friday + 4 * HOUR, monday + 5 * HOUR]


def test_a_key_that_matches_nothing_gets_a_notice(tmp_path):
    path = Log().quote(0).write(tmp_path / "log")
    assert read(path, {"NN>PHLX": "+1s"})[1] == [
        'clocks."NN>PHLX" matches no capture and no connection.'
    ]


def test_a_table_takes_an_offset_and_no_zone(tmp_path):
    rows = [(1, "halt", {"connection": "B"}), (2, "gap", {"connection": "A", "since": ns(0)})]
    path = write_table(tmp_path / "table", rows)
    events, _ = read(path, {"A": "-5s"})
    assert events[["time", "other_time"]].tolist() == [(ns(-3), ns(-5)), (ns(1), 0)]
    with pytest.raises(UsageError, match="event table"):
        read(path, {"*": "America/New_York"})


def whole_day(behind):
    sent = [-1860, -1860, -1801, 21660, 21660]
    log = Log().sent(-1860 - behind, "35=A").received(-1860 - behind, "35=A").quote(-1801 - behind)
    return log.sent(21660 - behind, "35=5").received(21660 - behind, "35=5"), sent


@pytest.fixture
def session(tmp_path):
    folder = tmp_path / "session"
    folder.mkdir()
    (folder / "series.csv").write_text(f"series\n{CALL}\n")
    (folder / "assignments.csv").write_text("member,underlying,role\nMM,XYZ,MM\n")
    return folder


def test_replay_verify_and_watch_correct_alike(session, tmp_path):
    whole_day(4 * HOUR)[0].write(session / "MM.log")
    (session / "session.toml").write_text('[clocks]\n"MM*.log" = "America/New_York"')
    (day,) = replay(session, out=tmp_path / "out")
    assert (day.verdicts[0].verdict, day.verdicts[0].percent) == ("pass", 100)
    assert [check.faults for check in verify(tmp_path / "out")] == [[]]
    tracker = Tracker(Watched(path=session, out=tmp_path / "out"))
    tracker.catch_up()
    tracker.close()
    assert tracker.latest == ns(21660)


def test_a_cluster_corrects_and_notices_alike(session, tmp_path):
    whole_day(4 * HOUR)[0].write(session / "MM.log")
    Log("NN").sent(0, "35=A").write(session / "NN.log")
    (session / "session.toml").write_text('[clocks]\n"MM*" = "+4h"\n"NN>PHLX" = "+1s"\nx = "+1s"')
    (day,) = run(Request(paths=[session], out=tmp_path / "out", workers=1))
    assert [day] == replay(session)
    assert day.verdicts[0].percent == 100
    assert [notice for notice in day.notices if "clocks." in notice] == [
        'clocks."x" matches no capture and no connection.'
    ]


def capture(path, frames, stamps):
    records = [
        struct.pack("<4I", *divmod(stamp, 10**9), len(frame), len(frame)) + frame
        for frame, stamp in zip(frames, stamps, strict=True)
    ]
    path.write_bytes(struct.pack("<IHH4I", 0xA1B23C4D, 2, 4, 0, 0, 65535, 1) + b"".join(records))
    return path


def segments(log):
    frames, sequence = [], 1
    for message in log.messages:
        tcp = struct.pack(">HHIIBB6x", 5000, 9000, sequence, 0, 0x50, 0) + message
        ip = struct.pack(">BBHIBBH8x", 0x45, 0, 20 + len(tcp), 0, 9, 6, 0)
        frames.append(bytes(12) + b"\x08\x00" + ip + tcp)
        sequence += len(message)
    return frames


def quotes(count=4, more=""):
    log = Log()
    for at in range(count):
        log.quote(at, more=more)
    return segments(log)


def blocks(count=4, address="224.0.204.1", resent=False):
    return [udp_frame(block(at, at + 1, QUOTE, resent=resent), address) for at in range(count)]


def reports(path, clocks=None):
    events, _ = read(path, clocks)
    found = events[(events["kind"] == Kind.DAMAGE) & (events["condition"] == Flaw.CLOCK)]
    return found[["time", "other_time"]].tolist()


@pytest.mark.parametrize("frames", [quotes, blocks])
@pytest.mark.parametrize("piece", [37, 1 << 20])
@pytest.mark.parametrize("lag", [900, -900, 899])
def test_a_clock_far_from_its_packets_is_reported(tmp_path, monkeypatch, frames, piece, lag):
    monkeypatch.setattr(reading, "CHUNK_BYTES", piece)
    path = capture(tmp_path / "a", frames(70), [ns(at + lag) for at in range(70)])
    expected = [(ns(at), ns(at + lag)) for at in range(1, 1 + MOST_REPORTS) if abs(lag) >= 900]
    assert reports(path) == expected
    found = inspect_file(path, load_settings())
    assert (found.damaged, found.unusable, len(found.notices)) == (0, 0, bool(expected))


@pytest.mark.parametrize(
    ("frames", "stamps"),
    [
        (quotes(), [0] * 4),
        (blocks(), [at * 10**9 for at in range(4)]),
        (quotes(), [ns(9 * HOUR) + at * 1000 for at in range(4)]),
        (quotes(), [ns(72 * HOUR + at) for at in range(4)]),
        (quotes(more="43=Y|"), [ns(HOUR + at) for at in range(4)]),
        (blocks(resent=True), [ns(HOUR + at) for at in range(4)]),
        (blocks(address="224.0.205.1"), [ns(9 * HOUR + at) for at in range(4)]),
    ],
    ids=["unset", "1970", "from text", "days later", "resends", "retransmissions", "playback"],
)
def test_packets_that_are_no_witness(tmp_path, frames, stamps):
    assert reports(capture(tmp_path / "a", frames, stamps)) == []


def test_one_wild_time_is_not_a_wrong_clock(tmp_path):
    log = Log().quote(0).quote(1).quote(HOUR).quote(3).quote(4)
    events, _ = read(capture(tmp_path / "a", segments(log), map(ns, range(5))))
    assert events["condition"][events["kind"] == Kind.DAMAGE].tolist() == [Flaw.WILD_TIME]


def test_only_the_right_correction_or_a_zero_ends_the_reports(tmp_path):
    path = capture(tmp_path / "a", quotes(), [ns(4 * HOUR + at) for at in range(4)])
    assert reports(path, {"a": "-1s"})[0] == (ns(0), ns(4 * HOUR + 1))
    for clocks in ({"a": "America/New_York"}, {"MM>PHLX": "+4h"}, {"a": "+0s"}):
        assert reports(path, clocks) == []


def test_a_wrong_clock_in_packets_leaves_the_verdict_open(session):
    log, sent = whole_day(HOUR)
    capture(session / "MM.pcap", segments(log), map(ns, sent))
    (row,) = replay(session)[0].verdicts
    assert (row.verdict, row.percent_low, row.percent_high) == ("inconclusive", 0, 100)
    assert '"MM>PHLX" = "+1h"' in row.settled_by
    (session / "session.toml").write_text('[clocks]\n"MM.pcap" = "+1h"')
    assert replay(session)[0].verdicts[0].verdict == "pass"
