"""Each row of docs/evidence.md, as a small day. Times are seconds from 10:00."""

from decimal import Decimal

import pytest
from support.writing import Log, block, control, short_quote, write_pcap, write_table

from firmquote.gateway import InputError, replay

OPEN, HOUR, CLOSE = -1800, 3600, 6 * 3600
DAY = CLOSE - OPEN
CLASSES = ["XYZ", "AAA", "BBB", "CCC"]


def terms(root="XYZ", strike=50):
    return f"55={root}|541=20180720|201=1|202={strike}"


def osi(root="XYZ", strike=50):
    return f"{root}180720C{strike * 1000:08}"


class Session(Log):
    def __init__(self, member="MM", start=OPEN - 60, interval=0):
        super().__init__(member)
        self.both(start, f"35=A|108={interval}")

    def both(self, seconds, fields="35=0"):
        return self.sent(seconds, fields).received(seconds, fields)

    def ended(self, seconds=CLOSE + 60):
        return self.both(seconds, "35=5")

    def bid(self, seconds, root="XYZ", strike=50, more="", bid=1, ask=2, name="Q"):
        return self.sent(
            seconds,
            f"35=S|{more}117={name}|{terms(root, strike)}|132={bid}|133={ask}|134=10|135=10",
        )

    def cancel(self, seconds, more=""):
        return self.sent(seconds, f"35=Z|{more}117=C|298=4")

    def status(self, seconds, value, root="XYZ"):
        return self.received(seconds, f"35=f|55={root}|326={value}")

    def lose(self):
        self.messages.pop()
        return self

    def only(self, sender):
        self.messages = [each for each in self.messages if f"\x0149={sender}\x01".encode() in each]
        return self


@pytest.fixture
def day(tmp_path):
    def run(*logs, series=("XYZ",), assigned=None, toml="", **files):
        files["series"] = series and "\n".join(
            ["series", *(name if len(name) > 6 else osi(name) for name in series)]
        )
        assigned = [f"MM,{name},MM" for name in series or ["XYZ"]] if assigned is None else assigned
        files["assignments"] = assigned and "\n".join(["member,underlying,role", *assigned])
        for name, text in files.items():
            if text:
                (tmp_path / f"{name}.csv").write_text(text)
        (tmp_path / "session.toml").write_text(toml)
        for number, log in enumerate(logs):
            log.write(tmp_path / f"{number}.log")
        return replay(tmp_path)[-1]

    return run


def row(day, at=0):
    found = day.verdicts[at]
    assert bool(found.missing) == (found.percent_low is not None)
    assert bool(found.settled_by) == (found.verdict == "inconclusive")
    bounds = () if found.percent_low is None else (found.percent_low, found.percent_high)
    return found.verdict, *(float(percent) for percent in (found.percent, *bounds))


def percent(part, whole=DAY):
    return float(round(Decimal(100 * part) / whole, 2))


def all_day(member="MM", roots=("XYZ",)):
    log = Session(member)
    for root in roots:
        log.bid(OPEN - 1, root)
    return log


def opened(roots=("XYZ",)):
    log = Session("OPS")
    for root in roots:
        log.status(OPEN, 17, root)
    return log


def test_with_no_list_a_fail_stands_and_a_pass_does_not(day):
    assert row(day(all_day().ended(), series=None)) == ("inconclusive", 100, 0, 100)
    assert row(day(all_day().cancel(0).ended(), series=None)) == ("fail", 7.69, 0, 7.69)
    stated = day(all_day().ended(), series=None, toml="stated.all_series_quoted = true")
    assert row(stated) == ("pass", 100)
    assert stated.verdicts[0].stated == stated.stated == ("all_series_quoted = true",)
    assert "open at 09:30" in stated.verdicts[0].assumed


@pytest.mark.parametrize("listing", [f"35=f|{terms()}|326=17", f"35=y|146=1|{terms()}"])
def test_the_captures_can_be_the_list(day, listing):
    assert row(day(all_day().received(OPEN, listing).ended(), series=None)) == ("pass", 100)


def test_with_no_assignments_other_classes_cannot_be_seen(day):
    assert row(day(all_day().ended(), assigned=())) == ("inconclusive", 100, 0, 100)


def test_a_day_with_no_quotes_and_no_lists_is_not_a_success(day):
    idle = day(Session().ended(), series=None, assigned=())
    assert (idle.verdicts, idle.settled_by) == ((), "add assignments.csv and series.csv")
    assert "inconclusive" in idle.outcomes


def test_a_class_that_the_list_lacks_matters_only_if_it_is_quoted(day):
    assigned = ["MM,XYZ,MM", "MM,AAA,MM"]
    assert row(day(all_day().ended(), assigned=assigned)) == ("pass", 100)
    assert row(day(all_day(roots=CLASSES[:2]).ended(), assigned=assigned))[::2] == (
        "inconclusive",
        0,
    )


def test_a_stale_list_is_bounded_by_leaving_out_and_by_counting(day):
    log = all_day().bid(OPEN + DAY // 2, strike=55).ended()
    assert row(day(log)) == ("pass", 100, percent(DAY, DAY + DAY // 2), 100)


@pytest.mark.parametrize("root", ["BRK.B", "BRK/B", "BRK-B", "BRK B"])
def test_spellings_of_a_root_and_a_class_are_one(day, root):
    log = all_day(roots=[root]).sent(0, "35=Z|298=3|295=1|55=BRK/B").ended()
    found = day(log, series=["BRKB"], assigned=["MM,BRK.B,MM"])
    assert row(found) == ("fail", 7.69)
    assert {"BRK.B is taken to be the class BRKB.", f"The root {root} is taken to be BRKB."} <= {
        *found.notices
    }


def test_two_spellings_in_one_list_are_two_classes(day):
    assert row(day(all_day(roots=["A.B"]).ended(), series=["A.B", "AB"])) == ("fail", 50)


def test_a_cancel_for_a_class_that_nothing_names_gets_a_notice(day):
    found = day(all_day().sent(0, "35=Z|298=3|295=1|55=XYX").ended())
    assert "names classes that nothing else does: XYX." in " ".join(found.notices)


def test_a_class_that_never_opens_is_in_doubt_unless_it_is_said_to_be_shut(day):
    member = all_day().ended()
    assert row(day(member, opened().ended(), series=CLASSES[:2])) == ("inconclusive", 100, 50, 100)
    halted = Session("OPS").status(OPEN - 1, 2, "AAA").status(OPEN, 17).ended()
    assert row(day(member, halted, series=CLASSES[:2])) == ("pass", 100)


def test_one_lost_status_message_touches_one_class(day):
    member = all_day(roots=CLASSES).ended()

    def status():
        return opened(CLASSES).both(0).status(1, 2).lose().both(2)

    assert row(day(member, status().ended(), series=CLASSES)) == (
        "pass",
        100,
        percent(3 * DAY + 1800, 4 * DAY),
        100,
    )
    for_all = status().received(CLOSE, "35=h|340=3").ended()
    assert row(day(member, for_all, series=CLASSES)) == ("inconclusive", 100, 7.69, 100)


def test_a_later_status_and_a_later_quote_end_the_doubt(day):
    status = opened().both(0).status(10, 2).lose().status(100, 17).ended()
    assert row(day(all_day().bid(200).ended(), status)) == ("pass", 100, percent(DAY - 200), 100)


def test_a_series_may_have_stayed_open_if_its_close_was_lost(day):
    status = opened(CLASSES[:2]).status(CLOSE, 18, "AAA").status(CLOSE + 30, 18).lose().ended()
    member = all_day(roots=CLASSES[:2]).ended(CLOSE + 1)
    assert row(day(member, status, series=CLASSES[:2])) == (
        "pass",
        100,
        percent(2 * DAY, 2 * DAY + 60),
        100,
    )


def test_a_wide_quote_is_in_doubt_until_the_next_underlying_quote(day):
    stock = "35=W|55=XYZ|268=2|269=0|270=50|269=1|270=50.01"

    def judged(stock_at):
        status = (
            Session("OPS")
            .received(OPEN - 50, stock)
            .both(OPEN - 40)
            .received(OPEN - 30, stock)
            .lose()
            .both(OPEN - 20)
        )
        for seconds, fields in sorted([(stock_at, stock), (OPEN, "35=f|55=XYZ|326=17")]):
            status.received(seconds, fields)
        return row(day(Session().bid(OPEN - 1, ask=7).ended(), status.ended()))

    assert judged(OPEN - 10) == ("fail", 0)
    assert judged(OPEN + 10) == ("inconclusive", 0, 0, 100)


@pytest.mark.parametrize(
    ("until", "verdict"), [(CLOSE, "pass"), (4 * HOUR, "inconclusive"), (HOUR, "fail")]
)
def test_a_lost_directed_order_matters_if_the_directed_duty_differs(day, until, verdict):
    log = all_day().both(0).received(1, "35=0").lose().both(2).bid(3).cancel(until).ended()
    assert row(day(log, toml="fix.directed_tag = 9001"))[0] == verdict


def test_a_lost_directed_order_is_carried_to_the_next_day(day):
    monday = all_day().both(0).received(1, "35=0").lose().both(2).bid(3).ended()
    night = 24 * HOUR
    tuesday = (
        Session(start=night + OPEN - 60)
        .bid(night + OPEN)
        .cancel(night + 4 * HOUR)
        .ended(night + CLOSE)
    )
    found = day(monday, tuesday, toml="fix.directed_tag = 9001")
    assert (row(found)[0], found.verdicts[0].missing) == (
        "inconclusive",
        "a Directed Order may have been lost on 2018-06-14",
    )
    told = "member,start,end\nMM,2018-06-14 17:00,2018-06-14 17:01"
    assert row(day(monday, tuesday, toml="fix.directed_tag = 9001", directed=told)) == (
        "pass",
        69.23,
    )


def test_only_the_badges_own_quote_ends_its_doubt(day):
    first = all_day("B1").both(0).cancel(1).lose().both(2).ended()
    second = Session("B2").bid(HOUR).cancel(2 * HOUR).ended()
    found = day(first, second, badges="badge,member\nB1,MM\nB2,MM")
    assert row(found) == ("inconclusive", 100, percent(1800 + HOUR), 100)


def test_a_late_rejection_is_in_doubt_from_when_its_quote_was_sent(day):
    log = Session().bid(0, name="LATE").received(HOUR, "35=AI|117=LATE|297=5").bid(HOUR + 1).ended()
    assert row(day(log)) == ("pass", 92.31, percent(CLOSE - HOUR - 1), 92.31)


def test_a_lost_rejection_may_be_of_a_quote_from_just_before_the_gap(day):
    log = Session().bid(0).both(3).received(4, "35=AI|117=Q|297=5").lose().both(5).bid(100).ended()
    assert row(day(log)) == ("pass", 92.31, percent(CLOSE - 100), 92.31)


def test_the_ack_of_a_lost_cancel_is_not_a_sure_purge(day):
    log = all_day().both(0).cancel(1).lose().bid(2).received(3, "35=b|117=C|297=4").ended()
    assert row(day(log))[::3] == ("inconclusive", 100)


def test_with_only_the_members_direction_an_illegal_quote_may_have_been_rejected(day):
    log = Session().bid(OPEN, ask=9).bid(0).bid(HOUR, ask=9).cancel(2 * HOUR).ended().only("MM")
    assert row(day(log)) == ("fail", percent(HOUR), 0, percent(2 * HOUR))
    assert row(day(log, toml="stated.one_direction = true")) == ("fail", percent(HOUR))


def test_a_direction_that_stops_while_the_other_goes_on_is_cut_off(day):
    log = all_day().both(0).sent(HOUR, "35=0").sent(CLOSE + 1, "35=5")
    assert row(day(log)) == ("inconclusive", 100, 7.69, 100)
    assert row(day(all_day().both(0).sent(CLOSE + 1, "35=5"))) == ("pass", 100)


def test_acks_on_a_drop_copy_show_a_badge_that_is_in_no_capture(day):
    drop = Session("DROP").received(0, "35=b|57=B2|117=Q|297=0").ended()
    found = day(all_day("B1").cancel(0).ended(), drop, badges="badge,member\nB1,MM\nB2,MM")
    assert row(found) == ("inconclusive", 7.69, 7.69, 100)


def test_a_fill_of_a_resting_order_shows_no_quote(day):
    order = f"35=8|37=O|{terms()}|54=1"
    log = Session().received(0, f"{order}|150=0|44=1|151=5").received(1, f"{order}|150=F|31=1|32=5")
    assert row(day(log.ended())) == ("fail", 0)


def test_a_session_with_another_counterparty_is_harmless(day):
    broker = Session().both(0).lose().both(1)
    broker.messages = [fix.replace(b"PHLX", b"XLHP") for fix in broker.messages]
    assert row(day(all_day().ended(), broker)) == ("pass", 100)


@pytest.mark.parametrize(
    ("start", "first", "is_whole"),
    [
        (OPEN - 60, "A", True),
        (OPEN - 60, "0", False),
        (OPEN + 60, "A", False),
        (-7 * HOUR, "0", True),
    ],
)
def test_a_first_number_above_one(day, start, first, is_whole):
    log = Session()
    log.messages.clear()
    assert (len(row(day(log.both(start, f"35={first}").bid(0).ended()))) == 2) == is_whole


def test_a_reconnect_of_the_status_log_loses_nothing_if_its_numbers_run_on(day):
    assert row(day(all_day().ended(), opened().both(0).both(100, "35=A").ended())) == ("pass", 100)
    reset = opened().both(0)
    reset.numbers.clear()
    assert row(day(all_day().ended(), reset.both(100, "35=A").ended()))[0] == "inconclusive"


def test_an_absent_member_fails_unless_its_quotes_may_be_elsewhere(day, tmp_path):
    assigned = ["MM,XYZ,MM", "NN,XYZ,MM"]
    assert row(day(all_day().ended(), assigned=assigned), 1) == ("fail", 0)
    (tmp_path / "more.zip").write_bytes(b"PK\3\4" + bytes(50))
    found = day(all_day().ended(), assigned=assigned)
    assert (row(found), row(found, 1)) == (("pass", 100), ("inconclusive", 0, 0, 100))
    assert "more.zip" in found.verdicts[1].missing
    for toml in ("stated.all_members_captured = true", 'ignore = ["*.zip"]'):
        assert row(day(all_day().ended(), assigned=assigned, toml=toml), 1) == ("fail", 0)


def test_a_badge_that_badges_csv_lacks_may_be_the_members(day):
    found = day(Session().bid(OPEN, more="50=B7|").ended())
    assert (row(found), found.verdicts[0].settled_by) == (
        ("inconclusive", 0, 0, 100),
        "give the member of B7 in badges.csv",
    )


def test_a_partial_book_with_no_assigned_member_judges_nothing(day):
    assert row(day(Session("NN").ended(), toml='book = "partial"'))[0] == "inconclusive"


def test_only_the_heartbeats_that_were_due_are_excused(day):
    for number, is_whole in ((3 + 60, True), (3 + 61, False)):
        log = Session(interval=30).bid(OPEN).sent(0, "35=0", number=number).ended()
        assert (len(row(day(log, toml="stated.heartbeats_removed = true"))) == 2) == is_whole


def test_the_offset_in_the_notice_mends_a_clock(day):
    log = (
        Log().sent(OPEN - 60 - 4 * HOUR, "35=A").received(OPEN - 60, "35=A").quote(OPEN - 4 * HOUR)
    )
    log.sent(CLOSE - 4 * HOUR, "35=5").received(CLOSE, "35=5")
    found = day(log)
    assert row(found)[::2] == ("inconclusive", 0)
    assert '"MM>PHLX" = "+4h"' in found.verdicts[0].settled_by
    assert row(day(log, toml='[clocks]\n"MM>PHLX" = "+4h"')) == ("pass", 100)


def test_a_run_of_wrong_times_is_in_doubt_from_the_message_before_it(day):
    log = all_day().both(0).cancel(5 * HOUR).sent(5 * HOUR, "35=0").sent(5 * HOUR, "35=0").both(60)
    assert row(day(log.both(120).ended()))[::2] == ("inconclusive", 7.69)


@pytest.mark.parametrize(("start", "end"), [(10 * HOUR, 11 * HOUR), (-2 * HOUR, -HOUR)])
def test_a_session_outside_trading_hours_makes_no_result(day, start, end):
    with pytest.raises(InputError, match="no event falls in a trading day"):
        day(Session(start=start).bid(start).cancel(start).ended(end))


def test_a_captured_open_overrides_the_calendar(day, tmp_path):
    saturday = 2 * 24 * HOUR
    write_table(tmp_path / "events", [(saturday, "open", {})])
    assert str(day().date) == "2018-06-16"


def feed(tmp_path, *quotes, lost=()):
    blocks = [block(OPEN - 10, 0, control("C"))]
    blocks += [
        block(at, n, short_quote(*top)) for n, (at, *top) in enumerate(quotes, 1) if n not in lost
    ]
    write_pcap(tmp_path / "feed.pcap", [*blocks, block(CLOSE + 99, len(quotes), control("N"))])


def test_a_feed_with_a_gap_passes_only_within_the_stated_loss(day, tmp_path):
    feed(tmp_path, *((at, 100 + at % 2, 10, 200, 10) for at in range(199)), lost=(50, 51))
    found = day(series=None, assigned=()).dissemination
    assert (found.verdict, found.checked_percent) == ("inconclusive", Decimal("99.00"))
    for allowed, verdict in ((0.5, "inconclusive"), (1.1, "pass")):
        toml = f"stated.feed_loss_percent = {allowed}"
        assert day(series=None, assigned=(), toml=toml).dissemination.verdict == verdict


def test_a_real_fault_fails_a_feed_that_has_a_gap_elsewhere(day, tmp_path):
    feed(tmp_path, *((at, 100 + max(at, 1), 10, 200, 10) for at in range(9)), lost=(5,))
    assert day(series=None, assigned=()).dissemination.verdict == "fail"


@pytest.mark.parametrize(("shown", "verdict"), [(105, "inconclusive"), (95, "fail")])
def test_an_absent_member_explains_a_better_price_but_no_worse_one(day, tmp_path, shown, verdict):
    feed(tmp_path, (OPEN, 100, 10, 200, 10), (0, shown, 10, 200, 10))
    found = day(all_day().ended(), assigned=["MM,XYZ,MM", "NN,XYZ,MM"])
    assert found.dissemination.verdict == verdict


@pytest.mark.parametrize(
    ("bids", "apart", "verdict"),
    [
        ((110, 120), 0.001, "pass"),
        ((120,), 0.001, "pass"),
        ((120,), 0.02, "fail"),
        ((115, 120), 0.001, "fail"),
        ((110,), 0.001, "fail"),
    ],
)
def test_steps_within_the_skew_may_have_come_in_either_order(day, tmp_path, bids, apart, verdict):
    feed(
        tmp_path,
        (OPEN, 100, 10, 200, 20),
        *((0.03 + at / 1000, bid, 10, 200, 20) for at, bid in enumerate(bids)),
    )
    first, second = (
        all_day().bid(0, bid=1.1),
        Session("NN").bid(OPEN - 1, bid=0.5).bid(apart, bid=1.2),
    )
    found = day(first.ended(), second.ended(), assigned=["MM,XYZ,MM", "NN,XYZ,MM"])
    assert found.dissemination.verdict == verdict


def test_an_opening_that_rests_on_a_lost_quote_is_inconclusive(day):
    stock = "35=W|55=XYZ|268=2|269=0|270=50|269=1|270=50.01"
    status = Session("OPS").received(OPEN, stock).status(OPEN + 1, 17).ended()
    assigned = ["MM,XYZ,specialist"]
    assert (
        day(Session().both(OPEN + 5).ended(), status, assigned=assigned).opening.verdict == "fail"
    )
    lossy = Session().bid(OPEN - 1, ask=1.1).lose().both(OPEN + 5).ended()
    assert day(lossy, status, assigned=assigned).opening.verdict == "inconclusive"


def test_an_unknown_message_casts_doubt_only_where_quotes_or_status_are_carried(day):
    def member():
        return Session().bid(OPEN)

    other = Session("DESK").received(0, "35=U1").ended()
    status = Session("OPS").status(OPEN, 17).ended()
    harmless = day(member().ended(), status, other)
    assert row(harmless) == ("pass", 100) and "cast no doubt" in " ".join(harmless.notices)
    (doubted,) = day(member().received(0, "35=U1").ended(), status).verdicts
    assert doubted.verdict == "inconclusive" and "fix.harmless" in doubted.settled_by
    vouched = day(member().received(0, "35=U1").ended(), status, toml='[fix]\nharmless = ["U1"]')
    assert row(vouched) == ("pass", 100) and vouched.stated == ('harmless "U1"',)


def test_a_directed_order_may_have_come_at_any_moment_of_a_long_loss(day):
    # From either end of the loss the directed duty is met, but not from its middle.
    log = Session().bid(OPEN).cancel(5 * HOUR).bid(5 * HOUR + 1500).ended().only("MM")
    (verdict,) = day(log, toml="[fix]\ndirected_tag = 9001").verdicts
    assert (verdict.verdict, verdict.percent_low) == ("inconclusive", 0)
    log = Session().bid(OPEN).cancel(5 * HOUR).bid(5 * HOUR + 1500)
    log.received(OPEN + 1, "35=0").lose().received(5 * HOUR + 1600, "35=0").bid(5 * HOUR + 1601)
    log.messages.sort(key=lambda message: message.partition(b"\x0152=")[2])
    (verdict,) = day(log.ended(), toml="[fix]\ndirected_tag = 9001").verdicts
    assert verdict.verdict == "inconclusive"


def test_a_loss_on_a_session_that_names_nobody_may_hide_any_silent_badge(day):
    log = Session("PORT").bid(OPEN - 30, more="50=B1|").lose().both(OPEN - 20).status(OPEN, 17)
    assert row(day(log.ended(), badges="badge,member\nB1,MM")) == ("inconclusive", 0, 0, 100)


def test_removed_heartbeats_do_not_excuse_a_damaged_message(day):
    log = Session(interval=60).bid(OPEN).both(HOUR - 1).cancel(HOUR).both(HOUR + 600).ended()
    log.messages[-5] = log.messages[-5].replace(b"298=4", b"298=3")
    assert row(day(log, toml="[stated]\nheartbeats_removed = true"))[0] == "inconclusive"


@pytest.mark.parametrize("kept", ["MM", "PHLX"])
@pytest.mark.parametrize("lost", [0, 1])
def test_one_direction_of_one_of_a_day_s_logons_is_missed(day, kept, lost):
    spells = [(OPEN - 60, 0), (60, 5 * HOUR), (5 * HOUR + 60, CLOSE + 60)]
    logs = [Session(start=start).bid(start + 1).both(end - 1).ended(end) for start, end in spells]
    logs[lost].only(kept)
    (verdict,) = day(*logs).verdicts
    assert verdict.percent_low is not None and "hold nothing of" in verdict.missing
    assert verdict.percent_low <= Decimal("99.47") <= verdict.percent_high


@pytest.mark.parametrize("runs_on", [False, True])
def test_logons_that_go_unanswered_before_the_open_cast_no_doubt(day, runs_on):
    log = Log()
    for minutes in (90, 60, 30):
        log.sent(OPEN - 60 * minutes, "35=A", None if runs_on else 1)
    log.received(OPEN - 1800, "35=A").quote(OPEN).sent(CLOSE, "35=5").received(CLOSE, "35=5")
    assert row(day(log, series=["XYZ", osi(strike=55)], assigned=["MM,XYZ,MM"])) == ("fail", 50)


def test_a_session_that_is_four_hours_early_throughout_is_in_local_time(day):
    log = Session(start=OPEN - 4 * HOUR - 60).bid(OPEN - 4 * HOUR).ended(CLOSE - 4 * HOUR + 60)
    assert row(day(log))[0] == "inconclusive"
    assert row(day(log, toml='[clocks]\n"0.log" = "America/New_York"')) == ("pass", 100)


def test_an_unread_file_may_hold_the_time_after_a_logout(day, tmp_path):
    (tmp_path / "afternoon.zip").write_bytes(b"PK\x05\x06" + bytes(18))
    assert row(day(Session().bid(OPEN).ended(0)))[0] == "inconclusive"
    assert row(day(Session().bid(OPEN).cancel(0).ended()))[0] == "fail"


@pytest.mark.parametrize("assigned", [["MM,XYZ,specialist"], []])
def test_the_opening_is_not_blamed_for_a_missing_list(day, assigned):
    log = Session().bid(OPEN - 30, more="50=B1|", ask="1.1")
    log.received(OPEN, "35=W|55=XYZ|268=2|269=0|270=50|269=1|270=51").status(OPEN + 1, 17).ended()
    assert day(log, assigned=assigned).opening.verdict == "inconclusive"
    known = day(log, assigned=["MM,XYZ,specialist"], badges="badge,member\nB1,MM")
    assert known.opening.verdict == "pass"
