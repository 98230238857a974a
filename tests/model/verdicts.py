"""From a day's ledger to its verdicts: by seconds (Rule 1081, NOM) or by series (Rule 1014)."""

from collections import defaultdict
from decimal import Decimal
from fractions import Fraction
from math import ceil
from typing import NamedTuple


class Verdict(NamedTuple):
    quoted_ns: int
    eligible_ns: int
    required_percent: Decimal | None  # None where it only restates needed over counted
    verdict: str
    covered: int | None = None
    needed: int | None = None
    counted: int | None = None
    classes_short: int = 0


def verdicts(day, ledger, since_first_quote):
    roles = {row[:2] for row, times in ledger.items() if times["eligible"]}
    return {
        (member, role): verdict(
            day, role, by_class(ledger, member, role), by_class(since_first_quote, member, role)
        )
        for member, role in roles
    }


def by_class(ledger, member, role):
    """For each class, the times of its series that have eligible time."""
    classes = defaultdict(list)
    for row, times in ledger.items():
        if row[:2] == (member, role) and times["eligible"]:
            classes[row[2]].append(times)
    return list(classes.values())


def verdict(day, role, classes, since_first_quote):
    series = [times for of_class in classes for times in of_class]
    quoted, eligible = (sum(times[name] for times in series) for name in ("quoted", "eligible"))
    required = day.setting(f"roles.{role}.required_percent")
    if day.setting("counting.covered_percent") is None:
        passes = quoted >= share(required, eligible)
        return Verdict(quoted, eligible, required, "pass" if passes else "fail")
    covered, whole, short = count_covered(day, series), len(series), 0
    if role == "specialist":
        whole = sum(class_need(day, of_class) for of_class in classes)
    elif role == "directed":
        covered, whole = sum(has_its_need(day, of_class) for of_class in classes), len(classes)
        short = sum(not has_its_need(day, of_class) for of_class in since_first_quote)
    needed = ceil(share(required, whole))
    word = "pass" if covered >= needed and not short else "fail"
    counted = len(classes if role == "directed" else series)
    stated = None if role == "specialist" else required
    return Verdict(quoted, eligible, stated, word, covered, needed, counted, short)


def share(percent, whole):
    return Fraction(percent) * whole / 100


def count_covered(day, series):
    percent = day.setting("counting.covered_percent")
    return sum(times["quoted"] >= share(percent, times["eligible"]) for times in series)


def class_need(day, series):
    by_share = ceil(share(day.setting("counting.class_percent"), len(series)))
    return max(min(by_share, len(series) - day.setting("counting.class_allowance")), 0)


def has_its_need(day, series):
    return count_covered(day, series) >= class_need(day, series)
