"""A correct feed is not blamed for what FIX allows of orders and market data."""

import json

import pytest
from support.writing import (
    CALL,
    OTHER_SERIES,
    SERIES,
    Log,
    block,
    brief,
    control,
    decoded,
    short_quote,
    write_pcap,
    write_table,
)

from firmquote.gateway import replay

OPEN, CLOSE = -1800, 6 * 3600
BUY = f"{SERIES}|54=1|40=2"
QUOTED = (100, 10, 200, 10)
PASS = ("pass", {})


def session(member="MM"):
    return Log(member).sent(OPEN - 600, "35=A").received(OPEN - 600, "35=A")


def end(log, path):
    log.sent(CLOSE + 60, "35=5").received(CLOSE + 60, "35=5").write(path)


def report(fields, price="1.05"):
    return f"35=8|{fields}|{BUY}|44={price}"


def request(fields, price="1.05"):
    return f"35={fields}|{BUY}|44={price}"


def bid(cents, size):
    return (cents, size, 200, 10)


def write_quotes(folder, *later):
    """One badge quotes from before the open. Later quotes have a time and a top."""
    rows = [(OPEN, "open", {})]
    for time, top in ((OPEN - 1, QUOTED), *later):
        cells = {"bid": top[0] / 100, "bid_size": top[1], "ask": top[2] / 100, "ask_size": top[3]}
        rows.append((time, "quote", cells | {"series": CALL, "badge": "B1"}))
    write_table(folder / "book", [*sorted(rows, key=lambda row: row[0]), (CLOSE, "close", {})])


def write_opra(folder, *feed):
    """Each item has a time, and a top or the letter of a control message."""
    blocks, number = [], 0
    for time, said in ((-13_000, "C"), (OPEN, QUOTED), *feed, (CLOSE + 7200, "J")):
        number = 1 if said == "K" else number
        blocks.append(block(time, number, control(said) if said[0] == said else short_quote(*said)))
        number += 1
    write_pcap(folder / "feed", blocks)


def judged(folder):
    (day,) = replay(folder)
    return day.dissemination.verdict, day.findings


def judged_from_table(folder):
    """The verdict on the feed, once the captures have been decoded to one event table."""
    rows = decoded(folder, participant="X", keep=("heartbeat", "feed_heartbeat", "logon", "logout"))
    (folder / "decoded").write_text("\n".join(map(json.dumps, rows)))
    return judged(folder / "decoded")[0]


@pytest.fixture
def judge(tmp_path):
    def run(logs, *feed):
        write_quotes(tmp_path)
        write_opra(tmp_path, *feed)
        for number, log in enumerate(logs):
            end(log, tmp_path / f"{number}.log")
        return judged(tmp_path)

    return run


def resting(member="FIRM", at=0, more=""):
    return session(member).received(at, report(f"37=A|11=a|150=0|39=0|151=20{more}"))


@pytest.mark.parametrize("names", ["11=b|41=a", "11=a"])
@pytest.mark.parametrize("members", [["FIRM"], ["FIRM", "DROP"]])
def test_a_replacement_under_a_new_id_takes_the_old_order_s_place(judge, names, members):
    logs = [resting(member) for member in members]
    for log in logs:
        log.received(10, report(f"37=B|{names}|150=5|39=0|151=20", "1.10"))
        log.received(11, report("37=A|11=a|150=4|39=4|151=0"))
        log.received(
            20, report(f"57=FIRM|37=B|{names}|150=F|39=1|17=E|31=1.10|32=5|151=15", "1.10")
        )
        log.received(30, report(f"37=C|11=c|41={names[3]}|150=5|39=0|151=9", "1.03"))
        log.received(40, report("37=D|11=d|41=c|150=4|39=4|151=0", "1.03"))
    feed = [(0, bid(105, 20)), (10, bid(110, 20)), (20, bid(110, 15)), (30, bid(103, 9))]
    assert judge(logs, *feed, (40, QUOTED)) == PASS


def test_a_cancel_may_go_by_the_first_id_and_the_present_name(judge):
    log = resting().received(10, report("37=B|11=b|41=a|150=5|39=0|151=9"))
    log.received(20, report("37=A|11=c|41=b|150=4|39=4|151=0"))
    assert judge([log], (0, bid(105, 20)), (10, bid(105, 9)), (20, QUOTED)) == PASS


def test_a_feed_that_keeps_the_replaced_order_fails(judge):
    log = resting().received(10, report("37=B|11=b|41=a|150=5|39=0|151=20", "1.03"))
    assert judge([log], (0, bid(105, 20))) == ("fail", {"missed": 1})


def test_a_replacement_that_only_another_connection_could_explain_casts_doubt(judge):
    other = session("DROP").received(10, report("37=B|11=b|41=a|150=5|39=0|151=20", "1.03"))
    assert judge([resting(), other], (0, bid(105, 20)), (10, bid(103, 20)))[0] == "inconclusive"


@pytest.mark.parametrize(
    "fields", [f"37=NONE|150=8|{BUY}", "37=NONE|150=8", f"37=NONE|150=4|{BUY}"]
)
def test_an_order_may_be_ended_by_its_client_id_alone(judge, fields):
    log = resting().received(10, f"35=8|11=a|39={fields[12]}|{fields}")
    assert judge([log], (0, bid(105, 20)), (10, QUOTED)) == PASS


@pytest.mark.parametrize(
    ("member", "fields"),
    [
        ("FIRM", f"11=a|103=6|{SERIES}"),
        ("FIRM", f"11=b|41=a|{SERIES}"),
        ("FIRM", f"11=a|{OTHER_SERIES}"),
        ("OTHER", f"11=a|{SERIES}"),
    ],
)
def test_the_rejection_of_another_request_leaves_the_order(judge, member, fields):
    logs = {"OTHER": session("OTHER"), "FIRM": resting()}
    logs[member].received(10, f"35=8|37=NONE|150=8|39=8|{fields}")
    assert judge(logs.values(), (0, bid(105, 20))) == PASS


def test_a_rejection_of_a_name_that_was_used_twice_casts_doubt(judge):
    log = resting().sent(9, request("D|11=a")).received(10, report("37=NONE|11=a|150=8|39=8"))
    assert judge([log], (0, bid(105, 20)))[0] == "inconclusive"


@pytest.mark.parametrize("asked_at", [-0.001, 0.001])
@pytest.mark.parametrize(
    ("terms", "feed"),
    [
        *((terms, [(0, bid(105, 5))]) for terms in ("111=5", "1138=5")),
        *((terms, []) for terms in ("18=1 G", "1084=4", "59=2", "59=3")),
        ("111=50", [(0, bid(105, 20))]),
    ],
)
def test_terms_that_only_the_request_gives_are_applied(judge, terms, feed, asked_at):
    log, asked = session("FIRM"), request(f"D|11=a|38=20|{terms}")
    if asked_at < 0:
        log.sent(asked_at, asked)
    log.received(0, report("37=A|11=a|150=0|39=0|151=20"))
    if asked_at > 0:
        log.sent(asked_at, asked)
    assert judge([log], *feed) == PASS


def test_a_drop_copy_that_reports_first_has_the_request_s_terms(judge):
    log = session("FIRM").sent(-0.001, request("D|11=a|111=5"))
    log.received(0.002, report("37=A|11=a|150=0|39=0|151=20"))
    assert judge([log, resting("DROP")], (0, bid(105, 5))) == PASS


@pytest.mark.parametrize(("terms", "verdict"), [("|111=8", "pass"), ("", "inconclusive")])
def test_a_request_to_replace_gives_new_terms(judge, terms, verdict):
    log = resting(more="|111=5").sent(9, request(f"G|11=b|41=a{terms}"))
    log.received(10, report("37=B|11=b|41=a|150=5|39=0|151=20"))
    assert judge([log], (0, bid(105, 5)), (10, bid(105, 8)))[0] == verdict


def test_each_order_of_a_list_has_its_own_terms(tmp_path):
    log = Log().sent(0, f"35=E|73=3|11=a|{BUY}|111=5|11=b|{BUY}|11=c|{BUY}|18=G")
    for name in "abc":
        log.received(1, report(f"37={name}|11={name}|150=0|151=20"))
    assert brief(decoded(log.write(tmp_path / "log")), "size") == ["order 5", "order 20", "order 0"]


@pytest.mark.parametrize("terms", ["111=many", "111=5|1084=3"])
def test_terms_that_are_not_understood_cast_doubt(judge, terms):
    log = session("FIRM").sent(-1, request(f"D|11=a|{terms}"))
    log.received(0, report("37=A|11=a|150=0|39=0|151=20"))
    assert judge([log], (0, bid(105, 5)))[0] == "inconclusive"


def test_many_orders_are_followed_at_once(tmp_path):
    log, names = Log(), range(1500)
    for name in names:
        log.sent(0, request(f"D|11=a{name}|111=5"))
    for fields in ("37=A{0}|11=a{0}|150=0", "37=B{0}|11=b{0}|41=a{0}|150=5"):
        for name in names:
            log.received(1, report(fields.format(name) + "|151=20"))
    rows = brief(decoded(log.write(tmp_path / "log")), "order_id", "size")
    assert rows == 2 * [f"order A{name} 5" for name in names]


def test_an_order_for_the_opening_is_not_in_the_book_after_it(judge):
    log = resting(at=OPEN - 60, more="|59=2")
    log.received(OPEN, report("37=A|11=a|150=F|39=1|17=E|31=1.05|32=5|151=15|59=2"))
    assert judge([log]) == PASS


def test_a_fill_of_an_order_for_the_opening_may_be_reported_after_it(judge):
    log = resting(at=OPEN - 60, more="|59=2")
    log.received(OPEN + 1, report("37=A|11=a|150=F|39=1|17=E|31=1.05|32=5|151=15|59=2"))
    assert judge([log]) == PASS


BIDS, OFFERS = "269=0|270=1|271=10", "269=1|270=2|271=10"
BOTH = f"2|{BIDS}|{OFFERS}"
BY_ID = f"2|{BIDS}|278=a|{OFFERS}|278=b"
NO_OFFER = (100, 10, 0, 0)


@pytest.mark.parametrize(
    ("later", "snapshots", "verdict"),
    [
        ([], [(OPEN, BOTH), (0, BOTH)], "pass"),
        ([], [(OPEN, BY_ID), (0, BY_ID)], "pass"),
        ([(0, NO_OFFER)], [(OPEN, BOTH), (0, f"1|{BIDS}")], "pass"),
        ([(0, NO_OFFER), (9, QUOTED)], [(OPEN, BOTH), (0, f"1|{BIDS}"), (9, BOTH)], "pass"),
        ([], [(OPEN, f"1|{BIDS}")], "inconclusive"),
        ([(9, (100, 10, 190, 10))], [(OPEN, f"1|{BIDS}|278=a")], "inconclusive"),
        ([], [(OPEN, f"1|{BIDS}"), (OPEN, f"1|{OFFERS}")], "inconclusive"),
        ([], [(OPEN, BOTH), (0, f"1|{BIDS}"), (9, BOTH)], "inconclusive"),
        ([(0, NO_OFFER)], [(OPEN, BOTH), (0, "1|269=0|270=0.5|271=10")], "fail"),
        ([(0, bid(105, 10))], [(OPEN, BOTH), (0, BOTH)], "fail"),
        ([(60, bid(105, 10))], [(OPEN, f"1|{BIDS}"), (0, BOTH)], "fail"),
    ],
)
def test_a_snapshot_may_repeat_the_quote_or_have_one_side(tmp_path, later, snapshots, verdict):
    write_quotes(tmp_path, *later)
    log = session("DATA")
    for time, entries in snapshots:
        log.received(time, f"35=W|{SERIES}|268={entries}")
    end(log, tmp_path / "feed")
    assert judged(tmp_path)[0] == verdict == judged_from_table(tmp_path)


def test_a_repeated_snapshot_is_no_fault_of_a_feed_alone(tmp_path):
    log = session("DATA")
    for time in (0, 10):
        log.received(time, f"35=W|{SERIES}|268={BOTH}")
    end(log, tmp_path / "feed")
    assert judged(tmp_path) == PASS


@pytest.mark.parametrize(
    ("feed", "verdict"),
    [
        ([(0, "K"), (3600, (0, 0, 0, 0))], "inconclusive"),
        ([(0, "K"), (3600, (0, 0, 0, 0)), (3660, QUOTED)], "inconclusive"),
        ([(0, "K"), (1, (0, 0, 0, 0)), (2, QUOTED), (3600, (0, 0, 0, 0))], "fail"),
        ([(3600, (0, 0, 0, 0))], "fail"),
    ],
)
def test_a_zero_quote_long_after_a_restart_may_be_opra_s(judge, feed, verdict, tmp_path):
    assert judge([], *feed)[0] == verdict == judged_from_table(tmp_path)
