"""From captures to the events that applied: order, copies, gaps, rejections and logouts."""

import pytest
from support.writing import OTHER_SERIES, SERIES, Log, brief, decoded, write_table

ENTRIES = (
    f"35=i|50=B1|117=Q|296=2|302=a|295=1|299=1|{SERIES}|132=1|134=1"
    f"|302=b|295=2|299=1|{OTHER_SERIES}|132=2|134=1|299=2|{SERIES}|132=3|134=1"
)


@pytest.fixture
def story(tmp_path):
    def tell(*logs, columns=("bid", "size", "condition")):
        paths = [log.write(tmp_path / f"{number}.log") for number, log in enumerate(logs)]
        return brief(decoded(*paths), *columns)

    return tell


def test_ties_go_by_file_name_then_position(story):
    first, second = (
        Log("A").sent(0, "35=A").quote(1, "1", number=3).quote(1, "2").quote(0, "0", number=2),
        Log("B").quote(0, "3").quote(1, "4"),
    )
    assert story(first, second) == [f"quote {bid}.00" for bid in "03124"]


def test_a_line_later_than_the_look_ahead_is_reported(story):
    log, late = Log().quote(0, "1").quote(20, "2"), Log("OTHER").quote(10, "3")
    log.messages += late.messages
    assert story(log) == ["quote 1.00", "damage out_of_order", "quote 3.00", "quote 2.00"]


def test_a_timestamp_never_moves_a_message_before_one_with_a_lower_number(story):
    assert story(Log().quote(1, "1").quote(0, "2")) == ["quote 1.00", "quote 2.00"]


def test_a_table_may_be_in_any_order(tmp_path):
    rows = [(seconds, "purge", {"badge": str(seconds)}) for seconds in (90_000, 5, 900, 0)]
    rows = decoded(write_table(tmp_path / "table", rows))
    assert [row["badge"] for row in rows] == ["0", "5", "900", "90000"]


def test_a_rejection_unmakes_the_latest_message_of_that_name(story):
    log = Log().quote(0, "1").quote(1, "2").received(2, "35=b|117=Q|297=5").quote(3, "3")
    assert story(log) == ["quote 1.00", "rejected 2.00", "quote 3.00"]


@pytest.mark.parametrize(
    ("answer", "kinds"),
    [
        ("57=B1|117=Q|297=0|296=1|302=b|295=1|299=1|368=8", "quote rejected quote"),
        ("117=Q|297=0|296=1|302=b|295=2|299=1|299=2|1167=5", "quote quote rejected"),
        ("57=B1|117=Q|297=5", "rejected rejected rejected"),
        ("57=B2|117=Q|297=5", "quote quote quote damage"),
    ],
)
def test_a_rejection_names_a_badge_a_set_and_an_entry(story, answer, kinds):
    assert story(Log().sent(0, ENTRIES).received(1, f"35=b|{answer}"), columns=()) == kinds.split()


def test_a_rejection_may_come_first_from_another_file(story):
    assert story(Log().received(0, "35=b|117=Q|297=5"), Log().quote(0)) == ["rejected 1.00"]


def test_a_rejection_after_the_look_ahead_is_reported(story):
    assert story(Log().quote(0).received(5, "35=b|117=Q|297=5")) == ["rejected 1.00"]
    assert story(Log().quote(0).received(5.1, "35=b|117=Q|297=5")) == [
        "quote 1.00",
        "damage late_rejection",
    ]


@pytest.mark.parametrize("delay", [0.2, 60])
def test_the_answer_to_a_cancel_does_not_purge_the_next_quote(story, delay):
    log = Log().sent(0, "35=Z|117=C|298=4").quote(0.1).received(delay, "35=b|117=C|297=4")
    log.received(70, "35=b|117=RISK|297=4")
    assert story(log) == ["purge", "quote 1.00", "purge"]


def test_a_logout_or_a_new_logon_disconnects_the_badges_that_quoted(story):
    log = Log().sent(0, "35=A").quote(1, more="50=B1|").quote(2, more="50=B2|")
    log.received(3, "35=5").sent(3, "35=5").sent(4, "35=A").quote(5, more="50=B1|").sent(9, "35=A")
    told = story(log, Log("OTHER").quote(0), columns=["badge"])
    assert told[3:] == ["disconnect B2", "disconnect B1", "quote B1", "disconnect B1"]


def test_each_number_applies_once_whichever_copy_comes_first(story):
    log = Log().quote(0, "1").quote(2, "2", more="43=Y|").quote(1, "2", number=2)
    log.quote(3, "4", number=4).quote(4, "3", number=3, more="43=Y|").quote(5, "4", more="43=Y|")
    assert story(log) == [f"quote {bid}.00" for bid in "1234"]


def test_a_missing_number_is_a_gap_unless_it_is_filled(story):
    log = Log().quote(0).quote(1, number=5)
    assert story(log) == ["quote 1.00", "gap 3", "quote 1.00"]
    assert story(log.sent(2, "35=4|43=Y|123=Y|36=5", number=2)) == ["quote 1.00"] * 2


def test_numbers_start_again_at_a_logon_or_a_reset_and_otherwise_with_a_finding(story):
    log = Log().sent(0, "35=A").sent(1, "35=0").sent(2, "35=A|141=Y", number=1).quote(3)
    log.sent(4, "35=4|36=90").quote(5, number=90).quote(6, number=3)
    assert story(log, columns=["condition"]) == [
        "reset",  # No logout shows where the first numbers ended.
        "quote",
        "quote",
        "damage sequence_restart",
        "quote",
    ]


def test_both_sides_logs_of_one_connection_give_its_events_once(story):
    log = Log().sent(0, "35=A").quote(1).sent(2, "35=5").sent(2, "35=A", number=1).quote(3, "2")
    longer = Log()
    longer.messages = [*log.messages, *Log().sent(9, "35=0", number=3).messages]
    assert story(log, longer) == story(log) == ["quote 1.00", "disconnect", "quote 2.00"]


def test_two_different_messages_with_one_number_both_apply(story):
    told = story(
        Log().quote(0, "1", more="50=B1|"), Log().quote(0, "1", more="50=B2|"), columns=["badge"]
    )
    assert told == ["quote B1", "damage", "quote B2"]


def test_a_cancel_is_not_answered_on_a_later_day(story):
    log = Log().sent(0, "35=Z|117=7|298=4").quote(86_400).received(86_500, "35=b|117=7|297=4")
    assert story(log) == ["purge", "quote 1.00", "purge"]


def test_a_purge_or_fill_with_no_badge_means_those_of_its_connection(story):
    fill = f"35=8|150=F|{SERIES}|54=1|31=1|32=1"
    log = Log().quote(0, more="50=B1|").received(1, fill).quote(2, more="50=B2|")
    log.received(3, "35=b|297=4").received(4, fill)
    told = story(log, columns=["badge", "condition"])
    assert told[1:6] == ["fill B1", "quote B2", "purge MM", "purge B2", "purge B1"]
    assert told[6:] == ["fill MM", "damage ambiguous_badge"]


def test_an_execution_reported_twice_fills_once(story):
    fill = f"35=8|57=B1|17=E1|150=F|{SERIES}|54=1|31=1|32=4"
    log = Log().received(0, fill).received(1, f"{fill}|97=Y").received(2, fill.replace("E1", "E2"))
    assert story(log, Log("DROP").received(0.1, fill)) == ["fill 4", "fill 4"]


def test_damage_is_booked_to_its_own_day(tmp_path):
    log = Log().quote(0).quote(86_400, "1.50").quote(86_460).write(tmp_path / "log")
    log.write_bytes(log.read_bytes().replace(b"1.50", b"1.51"))
    assert brief(decoded(log), "time")[1] == "damage 2018-06-15T14:00:00.000000000Z"


def test_rotated_files_apply_in_order_of_number_whatever_their_names(story):
    older, newer = Log().quote(0).quote(1, "2"), Log().sent(1, "35=Z|298=4", number=3)
    assert story(newer, older)[-2:] == ["quote 2.00", "purge"]


@pytest.mark.parametrize("reject", ["35=3|45=2", "35=j|45=2|372=S|380=0"])
def test_a_reject_names_a_quote_by_its_number(story, reject):
    assert story(Log().quote(0).quote(1, "2").received(1, reject)) == [
        "quote 1.00",
        "rejected 2.00",
    ]


def test_a_reset_does_not_hide_a_gap_and_an_unreadable_number_is_damage(story):
    assert story(Log().quote(0).sent(1, "35=4|36=9", number=3)) == ["quote 1.00", "gap 1"]
    assert story(Log().quote(0, number=10**19)) == ["damage bad_field"]


def test_two_quotes_with_one_number_time_and_checksum_are_not_copies(story):
    log = Log().quote(0, "1.05", number=1).quote(0, "1.50", number=1)
    assert story(log) == ["quote 1.05", "damage sequence_restart", "quote 1.50"]
