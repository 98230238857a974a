"""A month's totals, and candidate minor-rule violations, from the verdicts of single days."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date
from decimal import Decimal
from fractions import Fraction
from math import ceil, floor
from typing import NamedTuple

from msgspec import Struct

from firmquote.codecs.events import SECOND
from firmquote.configs.settings import Counting, MinorViolations, Role, Roles
from ..market.calendar import months_after
from ..text import seconds
from ..verdicts import Day, Outcome, Verdict
from .formulas import shown_percent

_GRAVITY = ("not_checked", "pass", "inconclusive", "fail")  # a day counts once, at its worst


class Terms(Struct, frozen=True, kw_only=True):
    """The settings that a day was judged under, as far as a month's arithmetic needs them."""

    book: str
    roles: Roles
    counting: Counting | None = None
    minor_violations: MinorViolations | None = None


class Judged(NamedTuple):
    day: Day
    terms: Terms


class Total(Struct, frozen=True, kw_only=True, omit_defaults=True):
    rulebook: str
    member: str
    role: Role
    days: tuple[date, ...]
    quoted_seconds: Decimal
    eligible_seconds: Decimal
    percent: Decimal | None = None  # of time, which the older duty does not judge
    required_percent: Decimal
    covered: int | None = None
    needed: int | None = None
    verdict: Outcome
    failing_days: tuple[date, ...]
    inconclusive_days: tuple[date, ...]


class Violation(Struct, frozen=True, kw_only=True):
    rulebook: str
    member: str
    date: date
    number: int  # within the rolling months
    number_at_most: int  # had every unknown day since the first stored one failed
    day_of_run: int
    day_of_run_at_most: int | None  # None: the run may have begun before the first stored day
    past_limit: bool
    fine: Decimal | None


def totals(days: Sequence[Judged]) -> list[Total]:
    """Days are added up only where the rulebook and the requirement are the same."""
    groups = defaultdict(list)
    for day, terms in days:
        for row in day.verdicts:
            required = getattr(terms.roles, row.role).required_percent
            groups[day.rulebook, row.member, row.role, required, terms.counting].append(
                (day.date, row)
            )
    found = [_total(key[0], key[3], dict(rows)) for key, rows in groups.items()]
    return sorted(found, key=lambda total: (total.rulebook, total.member, total.role, total.days))


def _total(rulebook: str, required: Decimal, by_date: dict[date, Verdict]) -> Total:
    rows = list(by_date.values())
    quoted = sum(_ns(row.quoted_seconds) for row in rows)
    eligible = sum(_ns(row.eligible_seconds) for row in rows)
    older = rows[0].covered is not None
    owed = sum(map(_owed, rows))
    low, high = map(sum, zip(*map(_bounds, rows), strict=True))
    return Total(
        rulebook=rulebook,
        member=rows[0].member,
        role=rows[0].role,
        days=tuple(by_date),
        quoted_seconds=seconds(quoted),
        eligible_seconds=seconds(eligible),
        percent=None if older else shown_percent(Fraction(100 * quoted, eligible), required),
        required_percent=required,
        covered=sum(row.covered or 0 for row in rows) if older else None,
        needed=int(owed) if older else None,
        verdict="pass" if low >= owed else "fail" if high < owed else "inconclusive",
        failing_days=tuple(day for day, row in by_date.items() if row.verdict == "fail"),
        inconclusive_days=tuple(
            day for day, row in by_date.items() if row.verdict == "inconclusive"
        ),
    )


def _ns(time: Decimal) -> int:
    return int(Fraction(time) * SECOND)


def _owed(row: Verdict) -> Fraction:
    if row.needed is not None:
        return Fraction(row.needed)
    return _ns(row.eligible_seconds) * Fraction(row.required_percent) / 100


def _bounds(row: Verdict) -> tuple[int, int]:
    """The least and the most that a day can have earned: nanoseconds, series or classes."""
    earned = _ns(row.quoted_seconds) if row.covered is None else row.covered
    whole = _ns(row.eligible_seconds) if row.counted is None else row.counted
    least, most = row.percent_low, row.percent_high
    if least is None or most is None:
        return (0, whole) if row.verdict == "inconclusive" else (earned, earned)
    # The stored bounds are rounded, so each is widened by one in its last place.
    low = max(0, ceil(whole * (Fraction(least) - _last_place(least)) / 100))
    high = min(whole, floor(whole * (Fraction(most) + _last_place(most)) / 100))
    if row.verdict == "pass":
        low = max(low, ceil(_owed(row)))
    elif row.verdict == "fail" and not row.classes_short:
        high = min(high, ceil(_owed(row)) - 1)
    return min(low, earned), max(high, earned)


def _last_place(percent: Decimal) -> Fraction:
    return Fraction(10) ** min(-2, int(percent.as_tuple().exponent))


def violations(
    days: Sequence[Judged], trade_dates: Sequence[date], fines: Sequence[Decimal] = ()
) -> list[Violation]:
    """`trade_dates` spans the stored days. `fines` replaces the stored schedules."""
    rules: dict[str, dict[date, MinorViolations]] = defaultdict(dict)
    complete: dict[str, dict[date, Outcome]] = defaultdict(dict)
    outcomes: dict[tuple[str, str], dict[date, Outcome]] = defaultdict(dict)
    for day, terms in days:
        if terms.minor_violations:
            rules[day.rulebook][day.date] = terms.minor_violations
            if terms.book == "complete":  # so a member that has no row owed nothing
                complete[day.rulebook][day.date] = "pass"
            for row in sorted(day.verdicts, key=lambda row: _GRAVITY.index(row.verdict)):
                outcomes[day.rulebook, row.member][day.date] = row.verdict
    found = [
        violation
        for (rulebook, member), own in outcomes.items()
        for violation in _of_member(
            rulebook, member, complete[rulebook] | own, rules[rulebook], trade_dates, fines
        )
    ]
    return sorted(found, key=lambda found: (found.rulebook, found.member, found.date))


def _of_member(
    rulebook: str,
    member: str,
    outcomes: dict[date, Outcome],
    rules: dict[date, MinorViolations],
    trade_dates: Sequence[date],
    fines: Sequence[Decimal],
) -> Iterator[Violation]:
    failed: list[date] = []
    not_passed: list[date] = []
    run = 0
    longest: int | None = None
    for day in sorted({*trade_dates, *(day for day in outcomes if outcomes[day] == "fail")}):
        if outcomes.get(day) == "pass":
            run = longest = 0
            continue
        not_passed.append(day)
        longest = None if longest is None else longest + 1
        if outcomes.get(day) != "fail":
            run = 0
            continue
        failed.append(day)
        run += 1
        rule = rules[day]
        before = months_after(day, -rule.months)
        number = len(failed) - bisect_right(failed, before)
        schedule, past_limit = fines or rule.fines, run > rule.consecutive_days
        yield Violation(
            rulebook=rulebook,
            member=member,
            date=day,
            number=number,
            number_at_most=len(not_passed) - bisect_right(not_passed, before),
            day_of_run=run,
            day_of_run_at_most=longest,
            past_limit=past_limit,
            fine=schedule[:number][-1] if schedule and not past_limit else None,
        )
