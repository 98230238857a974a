"""A month's totals, and candidate minor-rule violations, from the verdicts of single days."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from msgspec import Struct

from firmquote.codecs.events import SECOND
from firmquote.configs.settings import Counting, Duty, MinorViolations
from ..market.calendar import months_after
from ..text import seconds, shown_percent
from ..verdicts import Day, Outcome, Verdict
from .formula import Formula
from .formulas import formula_of

_GRAVITY = ("not_checked", "pass", "inconclusive", "fail")  # a day counts once, at its worst


class Terms(Struct, frozen=True, kw_only=True):
    """The settings that a day was judged under, as far as a month's arithmetic needs them."""

    book: str
    roles: dict[str, Duty | None]
    counting: Counting | None = None
    minor_violations: MinorViolations | None = None


class Judged(NamedTuple):
    day: Day
    terms: Terms


class Unsettled(Struct, frozen=True):
    """What one day's captures lack. A day of the first release does not say."""

    date: date
    missing: str | None
    settled_by: str | None


class Total(Struct, frozen=True, kw_only=True, omit_defaults=True):
    rulebook: str
    member: str
    role: str
    days: tuple[date, ...]
    quoted_seconds: Decimal
    eligible_seconds: Decimal
    percent: Decimal | None = None  # None where the formula counts things, and not time
    required_percent: Decimal
    covered: int | None = None
    needed: int | None = None
    unit: str | None = None
    verdict: Outcome
    failing_days: tuple[date, ...]
    inconclusive_days: tuple[date, ...]
    days_without_verdict: tuple[date, ...] = ()  # Their rulebook judges by the month alone.
    assumed: tuple[str, ...] = ()  # on any of its days
    stated: tuple[str, ...] = ()
    unsettled: tuple[Unsettled, ...] = ()  # the days that are inconclusive, or that make it so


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


class StoredDay(Struct, frozen=True, kw_only=True):
    date: date
    rulebook: str
    dissemination: Outcome
    opening: Outcome
    assumptions: int
    notices: int
    version: str
    sha256: str  # of its verdicts.json
    stated: tuple[str, ...] = ()
    unsettled: dict[str, Unsettled] = {}  # by part: dissemination, opening, or the whole day


class Month(Struct, frozen=True, kw_only=True):
    month: str
    report: str  # the page's name in the results folder
    verdicts: list[Total]
    violations: list[Violation] | None  # None where no rulebook counts them
    days: list[StoredDay]
    missing_days: list[date]
    unjudged_days: list[date] = []  # stored, though nothing could be judged
    notices: list[str]

    @property
    def outcomes(self) -> set[Outcome]:
        found = {outcome for day in self.days for outcome in (day.dissemination, day.opening)}
        found |= {total.verdict for total in self.verdicts}
        if any(total.failing_days for total in self.verdicts):
            found.add("fail")
        if self.unjudged_days or any(total.inconclusive_days for total in self.verdicts):
            found.add("inconclusive")
        return found


def totals(days: Sequence[Judged]) -> list[Total]:
    """Days are added up only where the rulebook and the requirement are the same."""
    groups: dict[tuple[object, ...], tuple[Formula, dict[date, Verdict]]] = {}
    for day, terms in days:
        for row in day.verdicts:
            formula = formula_of(row.role, terms)
            duty = type(formula), formula.duty.required_percent, terms.counting
            _, rows = groups.setdefault((day.rulebook, row.member, row.role, duty), (formula, {}))
            rows[day.date] = row
    found = [_total(str(key[0]), *group) for key, group in groups.items()]
    return sorted(found, key=lambda total: (total.rulebook, total.member, total.role, total.days))


def _total(rulebook: str, formula: Formula, by_date: dict[date, Verdict]) -> Total:
    rows, required = list(by_date.values()), formula.duty.required_percent
    earned, whole = sum(row.score.earned for row in rows), sum(row.score.whole for row in rows)
    share = Fraction(100 * earned, whole or 1)
    counts = any(row.score.unit for row in rows)  # A day with no eligible time may name no unit.
    verdict = formula.judge_month(rows) if whole else "inconclusive"
    return Total(
        rulebook=rulebook,
        member=rows[0].member,
        role=rows[0].role,
        days=tuple(by_date),
        quoted_seconds=_sum(row.quoted_seconds for row in rows),
        eligible_seconds=_sum(row.eligible_seconds for row in rows),
        percent=None if counts else shown_percent(share, required),
        required_percent=required,
        covered=earned if counts else None,
        needed=int(sum(row.score.owed for row in rows)) if counts else None,
        unit=next((row.unit for row in rows if row.unit), None),
        verdict=verdict,
        failing_days=tuple(day for day, row in by_date.items() if row.verdict == "fail"),
        inconclusive_days=tuple(
            day for day, row in by_date.items() if row.verdict == "inconclusive"
        ),
        days_without_verdict=tuple(
            day for day, row in by_date.items() if row.verdict == "not_checked"
        ),
        assumed=tuple(dict.fromkeys(phrase for row in rows for phrase in row.assumed)),
        stated=tuple(dict.fromkeys(phrase for row in rows for phrase in row.stated)),
        unsettled=tuple(
            Unsettled(day, row.missing, row.settled_by)
            for day, row in by_date.items()
            if row.verdict == "inconclusive"
            or (verdict == "inconclusive" and row.percent_low is not None)
        ),
    )


def _sum(times: Iterable[Decimal]) -> Decimal:
    return seconds(int(sum(map(Fraction, times)) * SECOND))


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
            if terms.book == "complete" and not day.missing:  # so one with no row owed nothing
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
