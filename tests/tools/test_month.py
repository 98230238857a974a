"""Months and minor-rule violations: the arithmetic, then the command."""

import json
import shutil
from datetime import date, timedelta
from decimal import Decimal

import msgspec
import pytest

from firmquote.configs.load import as_plain, load_settings
from firmquote.gateway import replay
from firmquote.gateway.inputs.trading_days import trade_day
from firmquote.replay.duty.month import Judged, Terms, totals, violations
from firmquote.replay.verdicts import Day, Dissemination, Opening, Verdict

DATES = [
    day
    for day in (date(2018, 6, 1) + timedelta(days) for days in range(760))
    if trade_day(day).is_trading_day
]


def row(quoted, eligible=100, required=60, **more):
    fields = {
        "member": "MM",
        "role": "market_maker",
        "quoted_seconds": Decimal(quoted),
        "eligible_seconds": Decimal(eligible),
        "percent": round(100 * Decimal(quoted) / eligible, 2),
        "required_percent": Decimal(required),
        "verdict": "pass" if 100 * Decimal(quoted) >= required * eligible else "fail",
    }
    return Verdict(**fields | more)


def judged(when, *rows, rulebook="nom", **overrides):
    day = Day(
        date=when,
        rulebook=rulebook,
        verdicts=rows,
        dissemination=Dissemination(verdict="not_checked", expected=0, observed=0),
        opening=Opening(verdict="not_checked"),
        findings={},
        assumptions=(),
        notices=(),
    )
    return Judged(day, msgspec.convert(as_plain(load_settings(rulebook, None, overrides)), Terms))


def month_of(*rows, **options):
    (total,) = totals([judged(day, row, **options) for day, row in zip(DATES, rows, strict=False)])
    return total


def candidates(pattern, fines=(), **options):
    """A letter for each trade date: fail, pass, inconclusive, no row, or not stored."""
    rows = {"F": [row(0)], "p": [row(60)], "?": [row(60, verdict="inconclusive")], "0": []}
    dates = DATES[: len(pattern)]
    days = [
        judged(day, *rows[letter], **options)
        for day, letter in zip(dates, pattern, strict=True)
        if letter != "-"
    ]
    return violations(days, dates, fines)


def test_a_month_is_a_total_and_not_the_mean_of_its_days():
    total = month_of(row(0), row(700, 1000))
    assert (total.percent, total.verdict) == (Decimal("63.64"), "pass")
    assert total.failing_days == (DATES[0],)


def test_one_nanosecond_fails_a_month_of_any_size():
    total = month_of(row(6 * 10**10, 10**11), row("59999999999.999999999", 10**11))
    assert total.verdict == "fail" and total.percent < 60
    assert total.quoted_seconds == Decimal("119999999999.999999999")


@pytest.mark.parametrize(("other", "verdict"), [(600, "inconclusive"), (660, "pass"), (0, "fail")])
def test_an_inconclusive_day_matters_only_if_it_could_turn_the_month(other, verdict):
    total = month_of(row(70, verdict="inconclusive"), row(other, 1000))
    assert (total.verdict, total.inconclusive_days) == (verdict, (DATES[0],))


@pytest.mark.parametrize(("other", "verdict"), [(60, "pass"), (50, "inconclusive"), (39, "fail")])
def test_doubt_on_a_passing_day_can_leave_the_month_inconclusive(other, verdict):
    bounds = {"percent_low": Decimal("60.00"), "percent_high": Decimal("80.00")}
    doubtful = msgspec.structs.replace(row(75), **bounds)
    assert month_of(doubtful, row(other)).verdict == verdict


def test_the_older_duty_adds_up_series_whatever_each_day_s_share_was():
    older = {"role": "specialist", "counted": 10}
    days = (
        row(0, required=80, covered=7, needed=8, **older),
        row(0, required=60, covered=7, needed=6, verdict="pass", **older),
    )
    total = month_of(*days, rulebook="phlx-1014")
    assert (total.covered, total.needed, total.percent, total.verdict) == (14, 14, None, "pass")


def test_days_of_a_run_after_the_fifteenth_are_not_fined():
    found = candidates("p" + "F" * 17 + "pF", fines=[100, 200, 500])
    assert [each.number for each in found] == list(range(1, 19))
    assert [each.fine for each in found] == [100, 200, *[500] * 13, None, None, 500]
    assert [each.day_of_run for each in found if each.past_limit] == [16, 17]
    assert all(each.day_of_run_at_most == each.day_of_run for each in found)


@pytest.mark.parametrize(
    ("pattern", "book", "last"),
    [
        ("pF-F", "complete", (2, 3, 1, 3)),
        ("pF?F", "complete", (2, 3, 1, 3)),
        ("pF0F", "complete", (2, 2, 1, 1)),
        ("pF0F", "partial", (2, 3, 1, 3)),
        ("p-pF", "complete", (1, 2, 1, 1)),
        ("FF", "complete", (2, 2, 2, None)),
    ],
)
def test_an_unknown_day_bounds_the_count_and_the_run(pattern, book, last):
    found = candidates(pattern, book=book)[-1]
    assert (found.number, found.number_at_most, found.day_of_run, found.day_of_run_at_most) == last
    assert found.fine is None


def test_a_violation_drops_out_after_24_months():
    failing = date(2018, 6, 4), date(2020, 6, 3), date(2020, 6, 4)
    found = violations([judged(day, row(0)) for day in failing], DATES)
    assert [each.number for each in found] == [1, 2, 2]


def test_the_command_s_fines_replace_the_rulebook_s():
    stored = {"minor_violations": {"fines": [7]}}
    assert candidates("F", **stored)[0].fine == 7
    assert candidates("F", [9], **stored)[0].fine == 9
    assert candidates("F", rulebook="phlx-1081") == []


def store(out, day, quoted_from, toml='rulebook = "nom"'):
    session = out.parent / day
    session.mkdir()
    (session / "session.toml").write_text(f"{toml}\n[stated]\nall_series_quoted = true")
    (session / "events.csv").write_text(
        "time,kind,series,badge,bid,bid_size,ask,ask_size\n"
        f"{day}T09:30:00,open,,,,,,\n"
        f"{day}T{quoted_from}:00,quote,XYZ180921C00050000,MM,1,1,2,1\n"
        f"{day}T16:00:00,close,,,,,,\n"
    )
    replay(session, out=out)


def test_two_months_of_replays(tmp_path, firmquote):
    out = tmp_path / "out"
    for day, start in (("06-28", "09:30"), ("06-29", "13:00"), ("07-02", "13:00")):
        store(out, f"2018-{day}", start)
    ran = firmquote("month", out, "--json", "--fines", "100,250.50")
    assert ran.returncode == 1, ran.stderr
    printed = json.loads(ran.stdout, parse_float=Decimal)
    june, july = printed["months"]
    (total,) = june["verdicts"]
    assert (printed["format"], total["verdict"]) == (1, "pass")
    assert (total["quoted_seconds"], total["eligible_seconds"]) == (34200, 46800)
    assert total["failing_days"] == ["2018-06-29"]
    assert len(june["missing_days"]) == 19 and "2018-07-04" not in july["missing_days"]
    (second,) = july["violations"]
    assert (second["number"], second["day_of_run"], second["fine"]) == (2, 2, Decimal("250.50"))
    assert "$250.50" in (out / "report-2018-07.html").read_text()
    assert str(out / "report-2018-06.html") in firmquote("month", out).stdout


def test_unlike_days_are_kept_apart_and_it_says_so(tmp_path, firmquote):
    out = tmp_path / "out"
    store(out, "2018-06-12", "09:30")
    store(out, "2018-06-13", "09:30", "")
    store(out, "2018-06-14", "09:30", "[roles.market_maker]\nrequired_percent = 70")
    ran = firmquote("month", out)
    assert ran.returncode == 0, ran.stderr
    assert ran.stdout.count("100.00%") == 3
    for words in ("different rulebooks", "requirement changed", "settings: roles"):
        assert words in ran.stdout

    path = out / "2018-06-12" / "verdicts.json"
    path.write_text(path.read_text().replace('"pass"', '"inconclusive"'))
    assert firmquote("month", out).returncode == 3

    shutil.copytree(out / "2018-06-14", out / "2018-06-15")
    ran = firmquote("month", out)
    assert ran.returncode == 2 and "holds the result of 2018-06-14" in ran.stderr


@pytest.mark.parametrize(
    ("options", "words"),
    [((), "holds no result"), (("--fines", "1,000"), "'1,000'"), (("--fines", "-5"), "'-5'")],
)
def test_a_mistake_gets_one_line(tmp_path, firmquote, options, words):
    ran = firmquote("month", tmp_path, *options)
    assert (ran.returncode, ran.stdout, ran.stderr.count("\n")) == (2, "", 1)
    assert words in ran.stderr and not list(tmp_path.iterdir())


def test_a_day_on_which_nothing_was_judged_is_not_taken_for_a_pass():
    unjudged = judged(DATES[1])
    unjudged = unjudged._replace(day=msgspec.structs.replace(unjudged.day, missing="it is unread"))
    days = [judged(DATES[0], row(0)), unjudged, judged(DATES[2], row(0))]
    assert [found.number_at_most for found in violations(days, DATES[:3])] == [1, 3]
