"""Holds a replay's days to the truth: sound after a loss, and decisive with none.

The truth is a dict of the model's outcomes by date. The days are what the replay returned.
"""

from fractions import Fraction
from typing import NamedTuple

from .session import SECOND

ROUNDING = Fraction(1, 100)
WRONG, OUTSIDE, BLAMED, UNDECIDED = "wrong verdict", "outside bounds", "blamed", "not decisive"


class Fault(NamedTuple):
    kind: str
    words: str


def true_percent(true):
    if true.counted is None:
        return Fraction(100 * true.quoted_ns, true.eligible_ns)
    return Fraction(100 * true.covered, true.counted)


def bounds(row):
    low, high = (row.percent if b is None else b for b in (row.percent_low, row.percent_high))
    return Fraction(low), Fraction(high)


def is_within(percent, row):
    low, high = bounds(row)
    return low - ROUNDING <= percent <= high + ROUNDING


def worst(verdicts):
    return min(verdicts, key=["fail", "inconclusive", "pass"].index, default=None)


def rows_of(day):
    return {(row.member, row.role): row for row in day.verdicts} if day else {}


def each_date(truth, days):
    """Yields each date on either side, with its true rows and its replayed day, if any."""
    replayed = {day.date: day for day in days}
    for today in sorted(truth.keys() | replayed.keys()):
        yield today, truth[today].verdicts if today in truth else {}, replayed.get(today)


def compared(today, key, true, row):
    truly = f"{true.verdict} at {float(true_percent(true)):.2f}" if true else "no row"
    given = f"{row.verdict} at {row.percent}" if row else "no row"
    if row and (row.percent_low, row.percent_high) != (None, None):
        given += f" ({row.percent_low} to {row.percent_high})"
    return f"{today} {' '.join(key)}: {given}, truly {truly}"


def unsound(truth, days):
    for today, true_rows, day in each_date(truth, days):
        rows = rows_of(day)
        for key in sorted(true_rows.keys() | rows.keys()):
            true, row = true_rows.get(key), rows.get(key)
            words = compared(today, key, true, row)
            if not true or not row:
                if not may_differ_in_rows(key[0], true_rows, day):
                    yield Fault(WRONG, words)
                continue
            if row.verdict not in (true.verdict, "inconclusive"):
                yield Fault(WRONG, words)
            if not is_within(true_percent(true), row):
                yield Fault(OUTSIDE, words)
        for section in ("dissemination", "opening"):
            if day and getattr(day, section).verdict == "fail":
                yield Fault(BLAMED, f"{today} {section}: fail, with findings {day.findings}")


def may_differ_in_rows(member, true_rows, day):
    """A day that says that nothing could be judged is inconclusive for every member."""
    given = [row.verdict for (who, _), row in rows_of(day).items() if who == member]
    true = [row.verdict for (who, _), row in true_rows.items() if who == member]
    return bool(day and day.missing) or "inconclusive" in given or worst(given) == worst(true)


def indecisive(truth, days, has_feed):
    for today, true_rows, day in each_date(truth, days):
        if not day or today not in truth:
            yield Fault(UNDECIDED, f"{today}: only {'the replay' if day else 'the truth'} has it")
            continue
        rows = rows_of(day)
        for key in sorted(true_rows.keys() | rows.keys()):
            true, row = true_rows.get(key), rows.get(key)
            if not true or not row or not is_exact(true, row):
                why = f"; missing: {row.missing}" if row and row.missing else ""
                yield Fault(UNDECIDED, compared(today, key, true, row) + why)
        feed = "pass" if has_feed else "not_checked"
        for section, true in (("dissemination", feed), ("opening", truth[today].opening)):
            if (given := getattr(day, section)).verdict != true:
                words = f"{given.verdict}, truly {true}; missing: {given.missing}; {day.findings}"
                yield Fault(UNDECIDED, f"{today} {section}: {words}")
        if day.missing:
            yield Fault(UNDECIDED, f"{today}: missing: {day.missing}")


def is_exact(true, row):
    return (
        (row.percent_low, row.percent_high, row.verdict) == (None, None, true.verdict)
        and row.quoted_seconds * SECOND == true.quoted_ns
        and row.eligible_seconds * SECOND == true.eligible_ns
        and (row.covered, row.needed, row.counted) == (true.covered, true.needed, true.counted)
    )
