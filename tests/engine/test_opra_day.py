"""What OPRA sends besides the exchange's quotes of the day. Times are seconds from 10:00."""

import struct

import numpy as np
import pytest
from support.writing import (
    CALL,
    DATE,
    block,
    control,
    decoded,
    short_quote,
    stored_days,
    udp_frame,
    write_pcap,
    write_table,
)

from firmquote.codecs.catalog import Catalog
from firmquote.codecs.events import Kind
from firmquote.codecs.jit import joined
from firmquote.configs.errors import InputError
from firmquote.configs.load import load_settings
from firmquote.gateway import replay
from firmquote.gateway.drivers.batch.run import Request, run
from firmquote.gateway.drivers.watch.tracker import Tracker, Watched
from firmquote.gateway.inputs.captures.discover import find_inputs
from firmquote.gateway.inputs.captures.read import CaptureReader
from firmquote.gateway.tools.inspect import inspect_file
from firmquote.replay.stream import pairing
from firmquote.replay.stream.feed_lines import FeedLines

HOUR = 3600
A, B, C, ZERO = (100, 10, 200, 10), (105, 10, 200, 10), (110, 10, 200, 10), (0, 0, 0, 0)
STREAM_B, RESENT = ("224.0.206.1", 45001), ("224.0.204.128", 46001)
OLD_A, OLD_B, OLD_2 = ("233.43.202.1", 11101), ("233.43.202.33", 12101), ("233.43.202.2", 11102)


def quote(time, number, top, root=b"XYZ ", put=False, **options):
    return block(time, number, short_quote(*top, put=put).replace(b"XYZ ", root), **options)


def signal(time, number, kind, **options):
    return block(time, number, control(kind), **options)


def in_session(data, session):
    checksum = int.from_bytes(data[19:21], "big") + session
    return data[:5] + bytes([session]) + data[6:19] + struct.pack(">H", checksum) + data[21:]


def sent_to(destination, blocks):
    return [udp_frame(data, *destination) for data in blocks]


def write_book(folder, steps, more=()):
    names = "bid", "bid_size", "ask", "ask_size"
    rows = [(-9, "open", {})]
    for time, (bid, bid_size, ask, ask_size), series in [*((*step, CALL) for step in steps), *more]:
        cells = dict(zip(names, (bid / 100, bid_size, ask / 100, ask_size), strict=True))
        rows.append((time, "quote", cells | {"series": series, "badge": "B1"}))
    write_table(folder / "book", [*rows, (6 * HOUR, "close", {})])


def judged(folder):
    (day,) = replay(folder)
    return day.dissemination.verdict, day.findings


START, END = signal(-3.8 * HOUR, 0, "C"), signal(8 * HOUR, 3, "J")
QUOTES = [quote(0, 1, A), quote(10, 2, B)]
DAY = [START, *QUOTES, END]


def repeats(time, first=1):
    """If these were judged, they would fail the feed."""
    return [quote(time + at, first + at, C) for at in range(2)]


def cycle(time):
    return [signal(time, 0, "A"), *repeats(time + 1), signal(time + 5, 3, "B")]


EVENING = [signal(9 * HOUR, 0, "C"), *repeats(9 * HOUR + 1)]
OVERNIGHT = [
    in_session(signal(9.75 * HOUR, 0, "C"), ord("X")),
    *(in_session(data, 5) for data in repeats(10.5 * HOUR) + repeats(23 * HOUR, 3)),
]
CYCLE, AFTER_END = "blocks of a test cycle", "blocks after End of Day"
OLD, FRIDAY = "retransmitted blocks from before their line's capture", "2018-06-15"
SET_ASIDE = {
    "two test cycles": (cycle(-8 * HOUR) + cycle(-7 * HOUR) + DAY, {CYCLE: 8}),
    "a cycle whose end is lost": (cycle(-3.9 * HOUR)[:-1] + DAY, {CYCLE: 3}),
    "a cycle whose start is lost": (
        cycle(-8 * HOUR)[1:] + DAY,
        {CYCLE: 1, "quotes before 06:00 and Start of Day": 2},
    ),
    "numbers that run on after the end": (DAY + repeats(8.1 * HOUR, 4), {AFTER_END: 2}),
    "an evening test": (DAY + EVENING, {AFTER_END: 3}),
    "an evening test with no end before it": (
        [START, *QUOTES, signal(7 * HOUR, 2, "N"), *EVENING[1:]],
        {"blocks in the evening's test hours": 2},
    ),
    "a test with the day's times": ([*DAY, START, *repeats(60)], {AFTER_END: 3}),
    "playback with the day's times": (
        DAY + sent_to(("224.0.207.9", 47009), repeats(5)),
        {"blocks sent to the playback groups": 2},
    ),
    "a test symbol": (
        [
            START,
            *QUOTES,
            *(quote(20 + n, 3 + n, C, b"ZVV ") for n in range(2)),
            signal(8 * HOUR, 5, "J"),
        ],
        {"quotes in test symbols": 2},
    ),
    "an overnight session": (
        DAY + sent_to(("224.0.200.1", 48001), OVERNIGHT),
        {f"blocks of the overnight session of {FRIDAY}": 5},
    ),
    "an overnight session at another address": (
        DAY + sent_to(OLD_2, OVERNIGHT),
        {f"blocks of the overnight session of {FRIDAY}": 5},
    ),
    "yesterday's retransmission": (
        [START, *QUOTES, *sent_to(RESENT, [quote(-24 * HOUR, 9, C, resent=True)]), END],
        {OLD: 1},
    ),
}


@pytest.mark.parametrize("name", SET_ASIDE)
def test_what_is_not_of_the_day_is_counted_and_not_judged(name, tmp_path):
    frames, counts = SET_ASIDE[name]
    write_book(tmp_path, [(0, A), (10, B)])
    path = write_pcap(tmp_path / "feed", frames)
    (day,) = replay(tmp_path)
    feed = day.dissemination
    assert (str(day.date), feed.verdict, feed.observed, day.findings) == (DATE, "pass", 2, {})
    assert all(f"{what} ({count})" in " ".join(day.notices) for what, count in counts.items())
    assert inspect_file(path, load_settings()).set_aside == counts


def test_a_control_message_holds_in_the_next_file_and_on_the_other_stream(tmp_path):
    write_pcap(tmp_path / "a", DAY)
    write_pcap(tmp_path / "b", sent_to(STREAM_B, repeats(8.1 * HOUR, 4)))
    assert judged(tmp_path) == ("pass", {})


def test_the_next_day_is_judged_after_an_end_of_day(tmp_path):
    write_pcap(tmp_path / "feed", DAY + EVENING + repeats(24 * HOUR, 7))
    assert [day.dissemination.verdict for day in replay(tmp_path)] == ["pass", "fail"]


def test_a_cycle_that_never_ends_does_not_hide_the_trading_hours(tmp_path):
    write_pcap(tmp_path / "feed", [signal(-5 * HOUR, 0, "A"), *repeats(0)])
    assert judged(tmp_path) == ("fail", {"unmitigated": 1})


def test_a_retransmission_after_the_end_still_fills_a_gap(tmp_path):
    resent = udp_frame(quote(8 * HOUR - 1, 2, B, resent=True), *RESENT)
    write_pcap(tmp_path / "feed", [START, QUOTES[0], END, resent])
    assert [row["kind"] for row in decoded(tmp_path / "feed")] == ["disseminated"] * 2


def test_an_overnight_session_alone_makes_no_result(tmp_path):
    write_pcap(tmp_path / "feed", sent_to(("224.0.200.1", 48001), OVERNIGHT))
    with pytest.raises(InputError, match="no event falls in a trading day"):
        replay(tmp_path)


def test_an_unknown_session_casts_doubt(tmp_path):
    write_pcap(tmp_path / "feed", [START, QUOTES[0], in_session(QUOTES[1], 9), END])
    assert judged(tmp_path) == ("inconclusive", {"damaged": 1, "gap": 1})


def test_a_book_in_a_test_symbol_is_owed_no_update(tmp_path):
    write_book(tmp_path, [(0, A), (10, B)], [(20, C, CALL.replace("XYZ", "CBO"))])
    write_pcap(tmp_path / "feed", [*DAY[:3], quote(20, 3, C, b"CBO "), signal(8 * HOUR, 4, "J")])
    assert judged(tmp_path) == ("pass", {})


@pytest.mark.parametrize("age", [1, HOUR])
@pytest.mark.parametrize("files", [1, 2])
def test_a_retransmission_from_before_the_capture_is_no_fault_and_no_gap(age, files, tmp_path):
    live = [quote(0, 50, A), quote(2, 51, B)]
    resent = sent_to(RESENT, [quote(-age, 7, A, resent=True)])
    write_pcap(tmp_path / "a", live + resent if files == 1 else live)
    if files == 2:
        write_pcap(tmp_path / "b", resent)
    (day,) = replay(tmp_path)
    assert (day.dissemination.verdict, day.dissemination.observed, day.findings) == ("pass", 2, {})
    assert f"{OLD} (1)" in day.notices[-1]


@pytest.mark.parametrize(
    ("steps", "after", "expected"),
    [
        ([], [(101, ZERO), (130, A)], ("pass", {})),
        ([], [(101, ZERO), (102, ZERO)], ("pass", {})),
        ([(110, B)], [(101, ZERO), (130, B)], ("inconclusive", {"unverifiable": 1})),
        ([(110, B)], [(101, ZERO), (111, B)], ("inconclusive", {"unverifiable": 1})),
        ([], [(101, ZERO), (130, C)], ("fail", {"phantom": 1})),
        ([], [(101, ZERO), (130, A), (140, ZERO)], ("fail", {"phantom": 1})),
        ([(140, B)], [(101, ZERO), (130, A)], ("fail", {"missed": 1})),
        ([], [(HOUR, ZERO)], ("inconclusive", {"unverifiable": 1})),
    ],
)
def test_zero_quotes_after_a_restart_are_opras(steps, after, expected, tmp_path):
    write_book(tmp_path, [(0, A), *steps])
    quotes = [quote(time, number, top) for number, (time, top) in enumerate(after, 2)]
    end = signal(8 * HOUR, len(after) + 2, "J")
    write_pcap(tmp_path / "feed", [START, QUOTES[0], signal(100, 1, "K"), *quotes, end])
    assert judged(tmp_path) == expected


def test_a_zeroed_quote_is_not_held_against_one_firm(tmp_path):
    (tmp_path / "session.toml").write_text('book = "partial"')
    write_book(tmp_path, [(0, A)])
    restart = [signal(100, 2, "P"), quote(101, 3, ZERO), quote(130, 4, A), signal(8 * HOUR, 5, "J")]
    write_pcap(tmp_path / "feed", [START, QUOTES[0], *restart])
    assert judged(tmp_path) == ("pass", {})


@pytest.mark.parametrize(
    ("last", "reset", "mark"), [(9, "K", "*"), (9, "N", "*"), (2**32 - 1, "K", None)]
)
def test_only_a_restart_marks_a_zero_quote(last, reset, mark, tmp_path):
    write_pcap(tmp_path / "feed", [quote(0, last, A), signal(1, 1, reset), quote(2, 2, ZERO)])
    assert decoded(tmp_path / "feed")[-1].get("condition") == mark


def write_streams(folder, first=OLD_A, files=1):
    """Each stream loses a block that the other has, before they first agree."""
    tops = [A, B, C, A]
    write_book(folder, [(100 * at, top) for at, top in enumerate(tops)])
    blocks = [START, *(quote(100 * n, n + 1, top) for n, top in enumerate(tops))]
    blocks.append(signal(8 * HOUR, 5, "J"))
    frames = [
        (stream, udp_frame(data, *destination))
        for at, data in enumerate(blocks)
        for stream, destination in enumerate((first, OLD_B))
        if at != stream + 1
    ]
    for file in range(files):
        write_pcap(folder / f"feed{file}", [f for stream, f in frames if stream % files == file])


@pytest.mark.parametrize("files", [1, 2])
@pytest.mark.parametrize(("first", "name"), [(OLD_A, "233.43.202.1:11101"), (STREAM_B, "line 1")])
def test_two_addresses_with_the_same_blocks_are_one_line(first, name, files, tmp_path):
    write_streams(tmp_path, first, files)
    (day,) = replay(tmp_path)
    assert (day.dissemination.verdict, day.dissemination.matched, day.findings) == ("pass", 4, {})
    assert f"OPRA {name} and OPRA 233.43.202.33:12101" in day.notices[-1]


def test_lines_that_share_only_control_messages_and_tests_stay_apart(tmp_path):
    other = [quote(0, 1, A, put=True), quote(10, 2, B, put=True)]
    for name, destination, quotes in (("a", OLD_A, QUOTES), ("b", OLD_2, other)):
        blocks = [*cycle(-8 * HOUR), START, *quotes, END, *EVENING]
        write_pcap(tmp_path / name, sent_to(destination, blocks))
    (day,) = replay(tmp_path)
    assert (day.dissemination.observed, day.findings) == (4, {})


def test_named_lines_are_never_joined(tmp_path):
    (tmp_path / "session.toml").write_text(
        'lines = {a = ["233.43.202.1:11101"], b = ["233.43.202.33:12101"]}'
    )
    write_pcap(tmp_path / "feed", sent_to(OLD_A, QUOTES[:1]) + sent_to(OLD_B, QUOTES[:1]))
    assert replay(tmp_path)[0].dissemination.observed == 2


def test_a_retransmission_group_is_paired_by_a_block_that_it_repeats(tmp_path):
    resent = [quote(0, 1, A, resent=True), quote(1, 2, B, resent=True)]
    write_pcap(
        tmp_path / "feed", sent_to(OLD_A, [QUOTES[0], quote(2, 3, C)]) + sent_to(OLD_2, resent)
    )
    (day,) = replay(tmp_path)
    assert (day.dissemination.observed, day.findings) == (3, {})


@pytest.mark.parametrize("horizon", [1, 3, 6, 100])
def test_batches_change_nothing(horizon, tmp_path, monkeypatch):
    monkeypatch.setattr(pairing, "HORIZON", horizon)
    write_streams(tmp_path)
    catalog, settings = Catalog(), load_settings()
    reader = CaptureReader(find_inputs([tmp_path / "feed0"]).captures, settings, catalog, None)
    events = joined(list(reader.capture_events(0)))
    starts = np.flatnonzero(events["span"] >= 0)

    def cut_at(places):
        lines = FeedLines(catalog, settings.look_ahead)
        return joined(list(lines.run(np.split(events.copy(), places))))["connection"].tolist()

    assert cut_at([]) == cut_at(starts) == cut_at(starts[::3])
    assert len(set(cut_at([]))) == (1 if horizon == 100 else 2)


def test_a_cluster_pairs_files_that_it_decodes_apart(tmp_path):
    (session := tmp_path / "session").mkdir()
    write_streams(session, files=2)
    write_pcap(session / "evening", sent_to(OLD_B, EVENING) + sent_to(OLD_2, OVERNIGHT))
    (day,) = run(Request(paths=[session], out=tmp_path / "one"))
    run(Request(paths=[session], out=tmp_path / "many", workers=1))
    assert day.dissemination.verdict == "pass"
    assert stored_days(tmp_path / "many") == stored_days(tmp_path / "one")


def test_watch_pairs_and_sets_aside(tmp_path):
    (session := tmp_path / "session").mkdir()
    write_streams(session, files=2)
    write_pcap(session / "evening", sent_to(OLD_B, EVENING) + sent_to(OLD_2, OVERNIGHT))
    tracker = Tracker(Watched(path=session, out=tmp_path / "out"))
    tracker.catch_up()
    tracker.close()
    assert str(tracker.live.market.day.date) == DATE
    assert tracker.live.captured.count(Kind.DISSEMINATED) == 4
