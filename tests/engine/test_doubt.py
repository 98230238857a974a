"""A damaged capture gives bounds, and is inconclusive only where they straddle the requirement."""

import re

import pytest
from support.writing import (
    CALL,
    DATE,
    PUT,
    SERIES,
    Log,
    block,
    findings_in,
    short_quote,
    write_pcap,
)

from firmquote.gateway import replay

OPEN, HOUR, CLOSE = -1800, 3600, 6 * 3600


@pytest.fixture
def judge(tmp_path, firmquote):
    def run(*logs, spoil=None, series=(CALL,), round_trip=False):
        session = tmp_path / "session"
        session.mkdir(exist_ok=True)
        (session / "series.csv").write_text("\n".join(["series", *series]))
        assigned = [f"{member},XYZ,MM" for member in sorted({log.member for log in logs})]
        (session / "assignments.csv").write_text("\n".join(["member,underlying,role", *assigned]))
        for number, log in enumerate(logs):
            path = log.write(session / f"{number}.log")
            if spoil and number == 0:
                path.write_bytes(path.read_bytes().replace(spoil, spoil[:-1] + b"#"))
        (day,) = replay(session, out=tmp_path / "out")
        if round_trip:
            (tmp_path / "table").write_text(firmquote("decode", session).stdout)
            assert replay(tmp_path / "table", *session.glob("*.csv"))[0].verdicts == day.verdicts
        row = day.verdicts[0]
        return row.verdict, *(
            p and str(p) for p in (row.percent, row.percent_low, row.percent_high)
        )

    return run


def quoting(member="MM"):
    return Log(member).sent(OPEN - 60, "35=A").received(OPEN - 60, "35=A").quote(OPEN)


def alive(log, seconds):
    return log.sent(seconds, "35=0").received(seconds, "35=0")


def ended(log):
    return log.sent(CLOSE + 60, "35=5").received(CLOSE + 60, "35=5")


def test_a_whole_capture_has_no_bounds(judge):
    assert judge(ended(quoting())) == ("pass", "100.00", None, None)


def test_a_cut_off_file_does_not_turn_one_quote_into_a_day(judge, tmp_path, firmquote):
    assert judge(alive(quoting(), 0), round_trip=True) == (
        "inconclusive",
        "100.00",
        "7.69",
        "100.00",
    )
    (finding,) = findings_in(tmp_path / "out")
    assert (finding["kind"], finding["member"]) == ("cut_off", "MM")
    ran = firmquote("replay", tmp_path / "session", "--out", tmp_path / "out")
    assert ran.returncode == 3 and "100.00 (7.69 to 100.00)" in ran.stdout
    assert "7.69% to 100.00%" in (tmp_path / "out" / DATE / "report.html").read_text()


def test_a_verdict_stands_if_both_bounds_agree(judge):
    assert judge(alive(quoting(), 5 * HOUR)) == ("pass", "100.00", "84.62", "100.00")
    gave_up = alive(quoting().sent(0, "35=Z|298=4"), 5 * HOUR)
    assert judge(gave_up) == ("fail", "7.69", "7.69", "23.08")


def test_a_gap_is_in_doubt_until_the_next_quote_in_each_series(judge):
    log = ended(quoting().sent(0, "35=0").sent(30, "35=0", number=9).quote(HOUR))
    assert judge(log, round_trip=True) == ("pass", "100.00", "84.62", "100.00")
    assert judge(log, series=(CALL, PUT)) == ("inconclusive", "50.00", "42.31", "96.15")


def test_a_purge_settles_series_that_were_never_quoted(judge):
    log = quoting().sent(0, "35=0").sent(HOUR, "35=Z|298=3|295=1|55=XYZ", number=9)
    assert judge(ended(log), series=(CALL, PUT)) == ("fail", "11.54", "3.85", "19.23")


def test_doubt_starts_at_a_damaged_message_and_spares_other_members(judge, tmp_path):
    log = ended(quoting("A").sent(5 * HOUR, "35=0|58=spoil"))
    assert judge(log, ended(quoting("B")), spoil=b"spoil") == ("pass", "100.00", "84.62", "100.00")
    assert replay(tmp_path / "session")[0].verdicts[1].percent_low is None


def test_damage_that_the_other_sides_log_makes_up_for_is_no_doubt(judge):
    log = ended(quoting().sent(0, "35=0|58=spoil"))
    assert judge(log, log, spoil=b"spoil", round_trip=True) == ("pass", "100.00", None, None)


def test_one_direction_cut_off_in_a_file_of_its_own(judge):
    whole, sent, received = ended(quoting()), Log(), Log()
    sent.messages = [m for m in whole.messages if re.search(b"49=MM", m)][:-1]
    received.messages = [m for m in whole.messages if re.search(b"49=PHLX", m)]
    assert judge(sent, received)[0] == "inconclusive"


def test_a_connection_that_dropped_at_an_unknown_time(judge):
    log = quoting().sent(0, "35=0").received(0, "35=0")
    log.sent(4 * HOUR, "35=A").received(4 * HOUR, "35=A").quote(4 * HOUR)
    assert judge(ended(log), round_trip=True) == ("inconclusive", "100.00", "38.46", "100.00")


def test_a_capture_that_starts_in_mid_session(judge, tmp_path):
    assert judge(ended(Log().quote(4 * HOUR, number=500)), round_trip=True)[0] == "inconclusive"
    assert [finding["kind"] for finding in findings_in(tmp_path / "out")] == ["late_start"]


def test_the_older_duty_has_bounds_too(judge, tmp_path):
    (tmp_path / "session").mkdir()
    (tmp_path / "session" / "session.toml").write_text('rulebook = "phlx-1014"')
    assert judge(alive(quoting(), 5 * HOUR)) == ("inconclusive", "100.00", 0, "100.00")


def test_the_feed_is_not_blamed_for_a_quote_that_the_capture_lost(judge, tmp_path):
    (tmp_path / "session").mkdir()
    blocks = [
        block(time, n + 1, short_quote(bid, 10, 200, 10))
        for n, (time, bid) in enumerate([(OPEN, 100), (10, 105), (20, 110)])
    ]
    write_pcap(tmp_path / "session" / "feed", blocks)
    judge(ended(quoting().sent(20, f"35=S|{SERIES}|132=1.1|133=2|134=10|135=10", number=4)))
    (day,) = replay(tmp_path / "session")
    assert (day.findings, day.dissemination.verdict) == (
        {"gap": 1, "unverifiable": 1},
        "inconclusive",
    )
