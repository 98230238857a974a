"""What FIX allows of quotes, instruments, sessions and orders. Times count from 10:00."""

import pytest
from support.writing import CALL, OTHER_SERIES, PUT, SERIES, Log, brief, decoded, stamp

from firmquote.gateway.drivers.batch.run import Request
from firmquote.gateway.drivers.batch.run import run as run_replay

OPEN, HOUR, CLOSE = -1800, 3600, 6 * 3600
DAY = CLOSE - OPEN
PRICES = "132=1|133=2|134=10|135=10"
BY_ID = "55=XYZ|48=7|22=8"
LIST = f"35=y|146=3|{SERIES}|48=7|{OTHER_SERIES}|48=8|55=XYZ|48=9|167=CS"


def session(member="MM"):
    return Log(member).sent(OPEN - 600, "35=A").received(OPEN - 600, "35=A")


def mass(name, *series, more=""):
    entries = "|".join(f"299={at}|{each}|{PRICES}" for at, each in enumerate(series))
    return f"35=i|117={name}|296=1|302=1|311=XYZ|{more}295={len(series)}|{entries}"


@pytest.fixture
def judge(tmp_path):
    def run(*logs, series=(CALL, PUT), **options):
        (tmp_path / "series.csv").write_text("\n".join(["series", *series]))
        (tmp_path / "assignments.csv").write_text("member,underlying,role\nMM,XYZ,MM")
        (tmp_path / "badges.csv").write_text("badge,member\nB1,MM\nB2,MM")
        for number, log in enumerate(logs):
            log.sent(CLOSE + 60, "35=5").received(CLOSE + 60, "35=5").write(
                tmp_path / f"{number}.log"
            )
        (day,) = run_replay(Request(paths=[tmp_path], **options))
        (row,) = day.verdicts
        exact = row.quoted_seconds, row.eligible_seconds
        return (
            exact if row.percent_low is None else (row.verdict, row.percent_low, row.percent_high)
        )

    return run


@pytest.mark.parametrize(
    ("sender", "message", "quoted"),
    [
        (Log.sent, "35=Z|117=A|298=5", DAY + 1800),
        (Log.sent, "35=Z|117=GONE|298=5", 2 * DAY),
        (Log.sent, "35=Z|117=C|298=6|537=0", 2 * DAY),
        (Log.sent, "35=Z|117=C|298=6|537=1", 3600),
        (Log.sent, "35=Z|117=C|298=2|167=CS", 2 * DAY),
        (Log.sent, f"35=S|117=C|537=0|{SERIES}|{PRICES}", DAY + 1800),
        (Log.sent, f"35=S|117=C|{SERIES}|{PRICES}|62={stamp(60)}", DAY + 1860),
        (Log.sent, mass("C", SERIES, OTHER_SERIES, more=f"367={stamp(60)}|"), 3720),
        (Log.sent, mass("C", SERIES, OTHER_SERIES, more=f"62={stamp(60)}|"), 3720),
        (Log.sent, mass(f"C|126={stamp(60)}", SERIES, OTHER_SERIES), 3720),
        (Log.sent, f"35=S|117=C|{SERIES}|{PRICES}|62={stamp(90)}|126={stamp(60)}", DAY + 1860),
        (Log.received, "35=b|117=A|297=7", DAY + 1800),
        (Log.received, "35=b|117=RISK|297=6", 3600),
        (Log.received, "35=b|117=A|297=4", 3600),
        (Log.received, "35=Z|117=A|298=5", DAY + 1800),
        (Log.received, f"35=Z|57=MM|298=1|295=1|{SERIES}", DAY + 1800),
        (Log.received, "35=h|55=XYZ|340=1", 3600),
        (Log.received, "35=h|336=EVENING|340=3", 2 * DAY),
        (Log.received, "35=h|1301=XCBO|340=1", 2 * DAY),
        (Log.received, "35=h|75=20180615|340=3", 2 * DAY),
        (Log.received, "35=f|55=XYZ|207=XCBO|326=2", 2 * DAY),
        (Log.received, "35=f|55=XYZ|461=OMXXXX|326=2", 2 * DAY),
        (Log.sent, "35=Z|298=4|336=GTH", 2 * DAY),
        (Log.sent, f"35=Z|298=1|295=1|55=XYZ|454=1|455={CALL}|456=J", DAY + 1800),
        (Log.sent, f"35=S|117=C|{SERIES}|{PRICES}|126={stamp(60)}", DAY + 1860),
        (Log.sent, f"35=S|117=C|1171=Y|{SERIES}|{PRICES}", DAY + 1800),
    ],
)
def test_a_message_at_ten_leaves_this_much_quoted(judge, sender, message, quoted):
    log = session().sent(OPEN, mass("A", SERIES)).sent(OPEN, mass("B", OTHER_SERIES))
    assert judge(sender(log, 0, message))[0] == quoted


@pytest.mark.parametrize(
    "quote",
    [f"{SERIES}|132=1|133=2", f"{SERIES}|{PRICES}|133=9", f"537=3|{SERIES}|{PRICES}"],
)
def test_a_quote_that_is_not_understood_puts_only_its_own_series_in_doubt(judge, quote, tmp_path):
    def log():
        return session().sent(OPEN, mass("A", OTHER_SERIES)).sent(OPEN, f"35=S|117=B|{quote}")

    assert judge(log()) == ("inconclusive", 50, 100)
    assert judge(log().sent(OPEN + 234, mass("C", SERIES))) == ("pass", 99.5, 100)


@pytest.mark.parametrize(
    "quote",
    [
        mass("B|336=GTH", SERIES),
        mass("B", SERIES, more="336=GTH|"),
        f"{mass('B', SERIES)}|367={stamp(60)}",
    ],
)
def test_a_term_out_of_its_place_casts_doubt(judge, quote):
    log = session().sent(OPEN - 1, mass("A", SERIES)).sent(OPEN, quote)
    assert judge(log, series=[CALL]) == ("inconclusive", 0, 100)


def test_an_expiry_is_void_once_its_quote_is_replaced(judge):
    log = session()
    for start, until in ((OPEN, 600), (0, 60), (30, 900), (800, None), (1000, 1100), (1100, 9**9)):
        log.sent(start, f"35=S|117=Q|{SERIES}|{PRICES}" + (f"|62={stamp(until)}" if until else ""))
    log.sent(2000, f"35=S|117=Q|{SERIES}|{PRICES}|62={stamp(2001)}")
    assert judge(log, series=[CALL]) == (3801, DAY)


@pytest.mark.parametrize(
    ("answers", "kinds"),
    [
        (["297=5", "297=0", "297=0"], "rejected quote quote"),
        (["297=0", "297=5", "297=0"], "quote rejected quote"),
        (["297=5", "297=5", "297=5"], "rejected rejected rejected"),
        (["297=5"], "quote quote rejected"),
    ],
)
def test_answers_to_one_quote_id_go_in_order(tmp_path, answers, kinds):
    log = Log().quote(0).quote(0.1).quote(0.2)
    for answer in answers:
        log.received(1, f"35=b|117=Q|{answer}")
    assert brief(decoded(log.write(tmp_path / "log"))) == kinds.split()


@pytest.mark.parametrize(
    ("answers", "kinds"),
    [
        (["35=b|117=Q|297=5"], "rejected rejected"),
        (["35=b|117=Q|297=0", "35=b|117=Q|297=5"], "quote rejected"),
        ([f"35=AI|117=Q|{SERIES}|297=5"], "rejected quote"),
        (["35=b|117=Q|297=0|296=1|302=1|295=1|299=first|368=8"], "rejected quote"),
    ],
)
def test_fragments_share_their_answers(tmp_path, answers, kinds):
    log = Log().sent(0, mass("Q", SERIES, more="304=2|").replace("299=0", "299=first"))
    log.sent(0, mass("Q", OTHER_SERIES, more="304=2|"))
    for answer in answers:
        log.received(1, answer)
    assert brief(decoded(log.write(tmp_path / "log"))) == kinds.split()


@pytest.mark.parametrize("answer", ["35=j|372=S|379=M|380=0", "35=CW|1166=M|1865=2"])
def test_a_rejection_may_name_the_message_id_alone(tmp_path, answer):
    log = Log().quote(0, more="1166=M|").quote(0, more="1166=N|").received(1, answer)
    assert brief(decoded(log.write(tmp_path / "log"))) == ["rejected", "quote"]


@pytest.mark.parametrize(
    ("request_", "answer"),
    [
        ("35=Z|1166=C|298=4", "35=AI|1166=C|297=4"),
        ("35=Z|117=Z|1166=C|298=4", "35=AI|1166=C|297=4"),
        ("35=Z|117=Z|298=2|167=FUT", "35=b|117=Z|297=2"),
        (f"35=S|117=Q|1166=OLD|{SERIES}|{PRICES}", "35=AI|117=Q|1166=OLD|297=17"),
        ("35=a|649=R|117=Q", "35=AI|649=R|117=Q|297=5"),
    ],
)
def test_an_answer_to_an_earlier_request_leaves_the_next_quote(judge, request_, answer):
    log = session().sent(OPEN, request_).quote(OPEN, more="1166=NEW|").received(OPEN + 1, answer)
    assert judge(log, series=[CALL]) == (DAY, DAY)


def test_a_purge_under_a_sub_id_that_is_nobody_s_casts_doubt(judge):
    log = session().quote(OPEN, more="50=B1|").sent(0, "35=Z|50=RISK|298=4")
    assert judge(log, series=[CALL])[0] == "inconclusive"
    log = session().quote(OPEN, more="50=B1|").sent(0, "35=Z|50=B2|298=4")
    assert judge(log, series=[CALL]) == (DAY, DAY)


def test_a_report_on_a_quote_that_was_replaced_leaves_the_new_one(tmp_path):
    log = Log().quote(0, name="A").quote(1, name="B").received(1, f"35=AI|117=A|{SERIES}|297=22")
    assert brief(decoded(log.write(tmp_path / "log"))) == ["quote", "quote"]


@pytest.mark.parametrize(("listed_at", "workers"), [(OPEN - 300, None), (HOUR, None), (HOUR, 1)])
def test_an_id_is_named_by_a_list_of_any_time_that_day(judge, listed_at, workers, tmp_path):
    log = session().sent(OPEN, f"35=S|117=A|{BY_ID}|{PRICES}").received(0, "35=f|48=8|326=2")
    log.received(3 * HOUR, "35=f|48=9|326=18")
    options = {"workers": 1, "out": tmp_path / "out"} if workers else {}
    assert judge(log, session("OPS").received(listed_at, LIST), **options) == (12_600, 14_400)


def test_an_id_that_no_list_has_is_not_taken_for_its_class(judge):
    log = session().sent(OPEN, mass("A", SERIES, OTHER_SERIES)).received(0, f"35=f|{BY_ID}|326=2")
    assert judge(log)[0] == "inconclusive"
    log = session().sent(OPEN, mass("A", SERIES)).received(0, "35=f|55=XYZ|48=98421M106|22=1|326=2")
    assert judge(log) == (1800, 3600)


@pytest.mark.parametrize(
    ("expiry", "result"),
    [
        ("200=201807w3", (DAY, DAY)),
        ("200=201807", (DAY, DAY)),
        ("200=201807w1|205=20", (DAY, DAY)),
        ("200=201807w2", ("inconclusive", 0, 100)),
    ],
)
def test_a_week_code_must_name_a_listed_series(judge, expiry, result):
    log = session().sent(OPEN, f"35=S|117=A|55=XYZ|{expiry}|461=OCASPS|202=50|{PRICES}")
    assert judge(log, series=[CALL]) == result


def test_a_list_update_adds_an_exempt_series_and_ends_another(judge):
    log = session().sent(OPEN, mass("A", SERIES, OTHER_SERIES)).received(OPEN, "35=f|55=XYZ|326=17")
    log.received(0, f"35=BK|980=A|146=1|{SERIES.replace('=50', '=55')}")
    log.received(0, f"35=BK|146=1|1324=D|{OTHER_SERIES}").received(60, "35=f|55=XYZ|326=3")
    assert judge(log) == (DAY + 1800, DAY + 1800)


def test_only_what_was_open_opens_again(judge):
    log = session().sent(OPEN, mass("A", SERIES)).received(OPEN, "35=f|55=XYZ|326=17")
    log.received(-900, f"35=f|{OTHER_SERIES}|326=18").received(0, "35=h|336=1|340=3")
    log.received(300, "35=h|336=1|340=2")
    assert judge(log) == (DAY - 300, DAY - 300 + 900)


def test_a_session_of_unknown_name_casts_doubt_until_the_profile_places_it(judge, tmp_path):
    def log():
        return session().sent(OPEN, mass("A", SERIES)).received(0, "35=h|336=W_MAIN|340=3")

    assert judge(log())[0] == "inconclusive"
    for setting, result in (("this_market", (1800, 3600)), ("harmless", (DAY, 2 * DAY))):
        (tmp_path / "session.toml").write_text(f'[fix]\n{setting} = ["336=w_main"]')
        assert judge(log()) == result


def test_a_firm_behind_a_service_bureau_is_its_own_badge(judge):
    log = session("HUB").quote(OPEN, more="115=MM|116=B1|").quote(OPEN, more="115=OTHER|")
    log.sent(0, "35=Z|115=OTHER|298=4").received(HOUR, "35=b|128=MM|129=B1|297=4")
    assert judge(log, series=[CALL]) == (5400, DAY)


def test_a_logon_s_sub_id_parts_no_session_from_its_own_messages(judge):
    log = Log().sent(OPEN - 60, "35=A|50=B1").received(OPEN - 60, "35=A|57=B1")
    log.quote(OPEN, more="50=B2|").sent(0, "35=Z|50=B2|298=4").quote(HOUR, more="50=B1|")
    assert judge(log, series=[CALL]) == (DAY - HOUR, DAY)


def test_orders_are_in_the_book_as_far_as_they_are_displayed(tmp_path):
    log, order = Log(), f"{SERIES}|54=1|44=1"
    for fields in (
        "37=A|150=0|151=12|111=5",
        "37=A|150=F|17=1|31=1|32=5",
        "37=A|150=F|17=2|31=1|32=2",
        "37=A|150=D|151=9",
        "37=B|150=0|151=9|18=G",
        "37=C|150=8|39=8",
        "37=C|150=8|39=0",
        "37=D|150=L|40=4|151=3",
    ):
        log.received(0, f"35=8|{fields}|{order}")
    assert brief(decoded(log.write(tmp_path / "log")), "order_id", "size", "condition") == [
        *("order A 5", "order A 10", "fill A 5", "damage reserve_order", "order A 7", "fill A 2"),
        *("order A 5", "order B 0", "order C 0", "order D 3"),
    ]


def test_market_data_is_followed_by_entry_and_by_market(tmp_path):
    log = Log()
    for fields in (
        f"35=W|{SERIES}|268=3|269=0|270=1|271=5|269=0|270=1|271=2|269=0|270=2|271=1|275=XCBO",
        f"35=W|{SERIES}|268=2|269=0|278=a|270=1|271=5|269=0|278=b|270=0.9|271=3",
        f"35=X|268=2|279=0|269=0|278=c|{SERIES}|270=1|271=4|279=0|269=1|278=d|270=2|271=1",
        "35=X|268=2|279=2|278=a|279=1|278=c|271=6",
        "35=X|268=1|279=2|278=c",
        "35=X|268=1|279=2|278=c",
        f"35=W|{SERIES}|268=1|269=0|270=1|271=5|275=WHERE",
    ):
        log.received(0, fields)
    rows = decoded(log.write(tmp_path / "log"))
    assert brief(rows, "bid", "bid_size", "ask_size", "condition") == [
        *("disseminated 1.00 7 0 refresh partial", "disseminated 1.00 5 0 refresh partial"),
        "disseminated 1.00 9 1",
        *("disseminated 1.00 6 1", "disseminated 0.90 3 1"),
        *("damage unknown_entry", "damage unknown_market"),
    ]
