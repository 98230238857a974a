"""The feed held against Rule 1082. Times are in seconds, and prices in cents."""

import json
from datetime import date
from decimal import Decimal

import polars as pl
import pytest
from support.writing import (
    CALL,
    DATE,
    SERIES,
    Log,
    block,
    control,
    findings_in,
    short_quote,
    udp_frame,
    write_pcap,
    write_table,
)

from firmquote.codecs.catalog import Catalog
from firmquote.configs.load import load_settings
from firmquote.gateway import replay
from firmquote.gateway.inputs.captures.discover import find_inputs
from firmquote.gateway.inputs.captures.table import read_table
from firmquote.gateway.inputs.reference import read_reference
from firmquote.gateway.inputs.trading_days import trade_day
from firmquote.gateway.tools.simulate.plan import Plan
from firmquote.gateway.tools.simulate.write import simulate
from firmquote.replay.engine.assumptions import Assumptions
from firmquote.replay.engine.day_pass import DayPass
from firmquote.replay.engine.passes import until_settled
from firmquote.replay.engine.pipeline import Start
from firmquote.replay.feed import dissemination
from firmquote.replay.market.setup import Setup

A, B, C = (100, 100, 200, 100), (105, 100, 200, 100), (110, 100, 200, 100)
A105, A109, A112 = ((100, size, 200, 100) for size in (105, 109, 112))
EMPTY = (0, 0, 0, 0)
LINE_B, RESENT, LINE_2 = ("224.0.206.1", 45001), ("224.0.204.128", 46001), ("224.0.204.2", 45002)


def cells(top):
    bid, bid_size, ask, ask_size = top
    return {
        "series": CALL,
        "bid": bid / 100,
        "bid_size": bid_size,
        "ask": ask / 100,
        "ask_size": ask_size,
    }


def write_book(folder, book):
    """Each step is its time and a top, or a change of status."""
    rows = [
        (time, what, {})
        if isinstance(what, str)
        else (time, "quote", cells(what) | {"badge": "B1"})
        for time, what in [(-9, "open"), *book, (900, "close")]
    ]
    write_table(folder / "book", rows)


def write_feed(folder, feed):
    """Each message is its time, its quote, and perhaps its type. A quote of None is lost."""
    blocks = [block(-10, 0, control("C"))]
    for number, (time, top, *condition) in enumerate(feed, 1):
        if top:
            blocks.append(block(time, number, short_quote(*top, *condition)))
    write_pcap(folder / "feed", [*blocks, block(950, len(feed), control("N"))])


def faults(folder, **options):
    (day,) = replay(folder, **options)
    return {kind: count for kind, count in day.findings.items() if kind not in ("gap", "one_sided")}


SCENARIOS = {
    "in flight": (
        [(0, A), (0.001, B), (0.002, A), (0.003, B)],
        [(0.05, A), (0.051, B), (0.052, A), (0.053, B)],
        {},
    ),
    "on both bounds": ([(0, A), (1, B)], [(0.1, A), (0.995, B)], {}),
    "an extra message that shows a later top": (
        [(0, A), (1, B), (1.001, C), (1.002, A109)],
        [(0, A), (1.01, A109), (1.011, B), (1.012, C), (1.013, A109)],
        {"wrong": 1},
    ),
    "a change of condition before a top recurs": (
        [(0, A), (1.001, B), (1.002, A)],
        [(0, A), (1, A, "B"), (1.011, B, "B"), (1.012, A, "B")],
        {},
    ),
    "a halt's quote just before the reopening": (
        [(0, A), (1, "halt"), (1.001, A), (1.004, "open")],
        [(0, A), (1.001, A, "T"), (1.002, A)],
        {},
    ),
    "a halt's quote is no late update": (
        [(0, A), (1, B), (3, "halt")],
        [(0, A), (3, B, "T")],
        {"missed": 1},
    ),
    "just late": ([(0, A)], [(0.100000001, A)], {"late": 1}),
    "just early": ([(0, A), (1, B)], [(0, A), (0.994, B)], {"phantom": 1}),
    "missed": ([(0, A), (1, B), (2, C)], [(0, A), (2, C)], {"missed": 1}),
    "missed, and the top comes back": (
        [(0, A), (1, B), (2, A), (3, B)],
        [(0, A), (3, B)],
        {"missed": 1},
    ),
    "missed, and put right": ([(0, A), (1, B)], [(0, A), (30, B)], {"missed": 1}),
    "missed, then on from what was sent": (
        [(0, B), (1, A), (9, A105)],
        [(0, B), (9, A105)],
        {"missed": 1},
    ),
    "missed, then on as if sent": ([(0, B), (1, A), (9, A105)], [(0, B)], {"missed": 1}),
    "wrong, and put right": ([(0, A), (1, B)], [(0, A), (1, C), (2, B)], {"wrong": 1}),
    "wrong and late": ([(0, A), (1, B)], [(0, A), (2, C)], {"wrong": 1}),
    "wrong among others": (
        [(0, A), (0.001, B), (0.002, A)],
        [(0.01, A), (0.011, C), (0.012, A)],
        {"wrong": 1},
    ),
    "repeated": ([(0, A)], [(0, A), (1, A)], {"unmitigated": 1}),
    "unmitigated, then on from it": (
        [(0, A), (1, A109), (2, A112)],
        [(0, A), (1, A109)],
        {"unmitigated": 1},
    ),
    "unmitigated, then on as if not": (
        [(0, A), (1, A109), (2, A112)],
        [(0, A), (1, A109), (2, A112)],
        {"unmitigated": 1},
    ),
    "unmitigated, then a decrease": (
        [(0, A), (1, A109), (2, A105)],
        [(0, A), (1, A109), (2, A105)],
        {"unmitigated": 1},
    ),
    "phantom, and put right": ([(0, A), (1, A105)], [(0, A), (20, C), (21, A105)], {"phantom": 1}),
    "a change of condition": ([(0, A), (1, A105)], [(0, A), (2, A105, "B"), (3, A105)], {}),
    "not firm": ([(0, A)], [(-9.5, C, "R"), (0, A), (1, C, "F"), (2, A)], {}),
    "one side not firm": ([(0, A), (1, B)], [(0, A), (1, (105, 100, 0, 0), "X")], {}),
    "in flight at a halt": ([(0, A), (0.01, "halt")], [(0.02, A), (0.03, EMPTY), (5, A, "T")], {}),
    "firm in a halt": ([(0, A), (1, "halt")], [(0, A), (2, A)], {"not_open": 1}),
    "an open resets": ([(0, A), (1, "halt"), (2, A), (3, "open")], [(0, A)], {"missed": 1}),
    "lost": ([(0, A), (1, B), (2, C)], [(0, A), (1, None), (2, C)], {"unverifiable": 1}),
    "missed well after a loss": (
        [(0, A), (1, B), (9, C)],
        [(0, None), (1, B)],
        {"unverifiable": 1, "missed": 1},
    ),
}


@pytest.mark.parametrize("name", SCENARIOS)
def test_one_fault_gives_one_finding(name, tmp_path):
    book, feed, expected = SCENARIOS[name]
    write_book(tmp_path, book)
    write_feed(tmp_path, feed)
    assert faults(tmp_path) == expected


def test_updates_outside_the_capture_are_unverifiable(tmp_path):
    write_book(tmp_path, [(0, A), (10, B), (20, C)])
    write_pcap(tmp_path / "feed", [block(10, 7, short_quote(*B))])
    (day,) = replay(tmp_path)
    assert (day.findings, day.dissemination.verdict) == ({"unverifiable": 2}, "inconclusive")


@pytest.mark.parametrize("version", [5, 6])
@pytest.mark.parametrize("files", [1, 2])
def test_both_streams_and_a_retransmission_make_one_line(version, files, tmp_path):
    tops = [A, B, C, A, B, C]
    write_book(tmp_path, list(enumerate(tops)))
    other = short_quote(1, 1, 2, 1, participant="C")
    span = 2 if version == 6 else 1

    def sent(at, **options):
        number = 1 + span * (at % 4)
        return block(at, number, other, short_quote(*tops[at]), version=version, **options)

    reset = block(3.5, 0, control("K"), version=version)
    a = [sent(0), sent(3), udp_frame(sent(2, resent=True), *RESENT), reset, sent(5)]
    b = [udp_frame(data, *LINE_B) for data in (sent(0), sent(1), reset, sent(4))]
    if files == 1:
        write_pcap(tmp_path / "a", [a[0], b[0], a[1], b[1], a[2], a[3], b[2], a[4], b[3]])
    else:
        write_pcap(tmp_path / "a", a), write_pcap(tmp_path / "b", b)
    (day,) = replay(tmp_path)
    assert (day.findings, day.dissemination.matched) == ({}, 6)


@pytest.mark.parametrize(("line", "kind"), [((), "unverifiable"), (LINE_2, "missed")])
def test_a_gap_among_other_exchanges_quotes_covers_its_own_line_only(line, kind, tmp_path):
    write_book(tmp_path, [(0, A), (1, B), (2, C)])
    other = short_quote(1, 1, 2, 1, participant="C")
    around = [udp_frame(block(0.5, 2, other), *line), udp_frame(block(1.5, 4, other), *line)]
    last = block(2, 2 if line else 5, short_quote(*C))
    write_pcap(tmp_path / "feed", [block(0, 1, short_quote(*A)), *around, last])
    assert faults(tmp_path) == {kind: 1}


def test_one_retransmitted_block_may_hold_several_lost_ones(tmp_path):
    write_book(tmp_path, [(0, A), (1, B), (2, C), (3, A)])
    resent = udp_frame(block(1, 2, short_quote(*B), short_quote(*C), resent=True), *RESENT)
    write_pcap(
        tmp_path / "feed", [block(0, 1, short_quote(*A)), block(3, 4, short_quote(*A)), resent]
    )
    (day,) = replay(tmp_path)
    assert (day.findings, day.dissemination.matched) == ({}, 4)


def test_a_reset_may_hide_a_loss(tmp_path):
    write_book(tmp_path, [(0, A), (1, B), (3, C)])
    blocks = [block(0, 7, short_quote(*A)), block(2, 0, control("K")), block(3, 1, short_quote(*C))]
    write_pcap(tmp_path / "feed", blocks)
    assert faults(tmp_path) == {"unverifiable": 1}


def test_a_setting_pairs_unpublished_addresses(tmp_path):
    data = block(0, 1, short_quote(*A))
    write_pcap(
        tmp_path / "feed", [udp_frame(data, "239.0.0.1", 9), udp_frame(data, "239.0.0.2", 9)]
    )
    assert "[lines]" in replay(tmp_path)[0].notices[0]
    (tmp_path / "session.toml").write_text('lines.east = ["239.0.0.1:9", "239.0.0.2:9"]')
    (day,) = replay(tmp_path)
    assert (day.findings, day.notices, day.dissemination.observed) == ({}, (), 1)


def test_the_feed_alone_is_judged_against_itself(tmp_path):
    unmitigated = [(0, A), (1, A105), (2, A105)]
    excused = [(3, A109, "B"), (4, A109, "F"), (5, A109, "F"), (6, A), (7, None), (8, A105), (9, A)]
    write_feed(tmp_path, unmitigated + excused)
    assert faults(tmp_path) == {"unmitigated": 2}
    assert replay(tmp_path, participant="C")[0].dissemination.verdict == "not_checked"


@pytest.mark.parametrize(
    ("book", "feed", "expected"),
    [
        ([(0, A)], [(0.1, C)], {}),
        ([(0, A), (1, B)], [(0, A), (1.2, B)], {"undisplayed": 1}),
        ([(0, B)], [(0, B), (5, A), (6, (90, 1, 300, 1))], {"undisplayed": 2}),
        ([(0, A)], [], {"undisplayed": 1}),
        ([(0, A), (1, B), (1.06, C)], [(0, A), (1.09, B), (1.15, C)], {}),
        ([(0, A), (1, B)], [(0, A), (1, None), (9, C)], {"unverifiable": 1}),
    ],
)
def test_one_firms_quotes_must_be_displayed(book, feed, expected, tmp_path):
    (tmp_path / "session.toml").write_text('book = "partial"')
    write_book(tmp_path, book)
    write_feed(tmp_path, feed)
    assert faults(tmp_path) == expected


@pytest.mark.parametrize("form", ["fix", "table"])
def test_the_feed_may_be_market_data_or_a_table(form, tmp_path):
    write_book(tmp_path, [(0, A), (1, B), (2, C)])
    feed = [(0, cells(A)), (2, cells(C))]
    if form == "table":
        write_table(tmp_path / "feed", [(time, "disseminated", row) for time, row in feed])
    else:
        log, sides = Log("DATA"), "269=0|270={bid}|271={bid_size}|269=1|270={ask}|271={ask_size}"
        for time, row in feed:
            log.received(time, f"35=W|{SERIES}|268=2|{sides.format(**row)}")
        log.write(tmp_path / "feed")
    assert faults(tmp_path) == {"missed": 1}


def test_a_finding_says_what_was_due_and_leads_to_both_messages(tmp_path):
    write_book(tmp_path, [(0, A), (1, A112)])
    write_feed(tmp_path, [(0, A), (1.25, A112)])
    replay(tmp_path, out=tmp_path / "out")
    (late,) = findings_in(tmp_path / "out")
    assert all(words in late["detail"] for words in ("1.00 (112) x", "increase of 12%", "250 ms"))
    came, due = (
        (tmp_path / late[f"{which}source"]).read_bytes()[int(late[f"{which}offset"]) :]
        for which in ("", "other_")
    )
    assert came.startswith(short_quote(*A112))
    assert json.loads(due.splitlines()[0])["bid_size"] == 112


def test_figures_and_what_if(tmp_path, firmquote):
    write_book(tmp_path, [(0, A), (10, A105), (20, A109), (30, A112), (30.5, B)])
    write_feed(tmp_path, [(0.002, A), (30.001, A112), (30.5123456, B)])
    ran = firmquote("replay", tmp_path, "--out", tmp_path / "out", "--what-if", "0,5,10,20")
    assert "40.00% of changes held back" in ran.stdout and "What if" in ran.stdout
    day = json.loads((tmp_path / "out" / DATE / "verdicts.json").read_text())
    figures = {
        "expected": 3,
        "observed": 3,
        "matched": 3,
        "top_changes": 5,
        "held_back_percent": 40,
    }
    figures |= {
        "median_delay_ns": 2_000_000,
        "p99_delay_ns": 12_300_000,
        "max_delay_ns": 12_345_600,
    }
    assert figures.items() <= day["dissemination"].items()
    classes = pl.read_csv(tmp_path / "out" / DATE / "dissemination.csv")
    assert classes.to_dicts() == [{"underlying": "XYZ", **figures}]
    assert [tuple(row.values()) for row in day["what_if"]] == [
        (0, 5, 2, "10:00:30", 0),
        (5, 4, 2, "10:00:30", 10),
        (10, 3, 2, "10:00:30", 20),
        (20, 2, 1, "10:00:00", 20.5),
    ]
    assert (
        firmquote("replay", tmp_path, "--out", tmp_path / "out", "--what-if", "25").returncode == 2
    )


@pytest.mark.parametrize("offset", ["-0.02", "0.25", "-3", "60"])
def test_a_clock_offset_is_named_with_its_size(offset, tmp_path):
    book = [(10 * step, (100 + step, 10, 200, 10)) for step in range(40)]
    write_book(tmp_path, book)
    write_feed(tmp_path, [(time + float(offset), top) for time, top in book])
    (cause,) = replay(tmp_path)[0].dissemination.likely_causes
    assert (
        f"{abs(Decimal(offset)) * 1000:.0f} ms {'earlier' if '-' in offset else 'later'}" in cause
    )


def test_missing_interest_is_named_and_a_feed_wrong_all_day_is_still_counted(tmp_path, monkeypatch):
    simulate(tmp_path, Plan())
    assert replay(tmp_path)[0].dissemination.likely_causes == ()
    next(tmp_path.glob("*MM2*")).unlink()
    (tmp_path / "session.toml").write_text("max_findings = 5")
    (day,) = replay(tmp_path)
    member, orders = day.dissemination.likely_causes
    assert (
        member.startswith("A missing member") and "MM2" in member and orders.startswith("No orders")
    )
    monkeypatch.setattr(dissemination, "MOST_UNDECIDED", 100)
    assert replay(tmp_path, out=tmp_path / "out") == [day]
    assert len(findings_in(tmp_path / "out")) < 50 < 1000 < sum(day.findings.values())


def test_an_unlisted_series_is_open_though_it_first_appears_late(tmp_path):
    listed, late = "AAA180720C00050000", "AAA180720C00055000"
    (tmp_path / "series.csv").write_text(f"series\n{listed}\n")
    (tmp_path / "assignments.csv").write_text("member,underlying,role\nM1,AAA,MM\n")
    rows = [
        "09:30:00,open,,AAA,,,,,,",
        f"15:00:00,quote,{late},,M1,1,10,2,10,",
        f"15:00:00,disseminated,{late},,,1,10,2,10,",
        f"15:00:05,disseminated,{late},,,1,10,2,10,B",
        "16:00:00,close,,AAA,,,,,,",
    ]
    header = "time,kind,series,underlying,badge,bid,bid_size,ask,ask_size,condition\n"
    (tmp_path / "events.csv").write_text(header + "".join(f"2018-06-14T{row}\n" for row in rows))
    (decoded_ahead,) = replay(tmp_path)
    assert decoded_ahead.findings == {}

    # As in a long capture: the first guess is right, and the series is decoded after the open.
    catalog = Catalog()
    reference = read_reference(find_inputs([tmp_path]).references)
    session = Setup(load_settings(None, None, {}), reference, catalog, ["events.csv"])

    def stream():
        for row in rows:
            (tmp_path / "row.csv").write_text(f"{header}2018-06-14T{row}\n")
            for events, _ in read_table(tmp_path / "row.csv", "csv", "events.csv", catalog, "X"):
                yield events

    def attempt(assumed):
        tried = DayPass(session, Start(trade_day(date(2018, 6, 14)), assumed, {}))
        return tried, tried.run(stream())

    standing = until_settled(attempt, Assumptions(has_book=True, has_feed=True))
    assert standing.result().day.findings == decoded_ahead.findings
