"""Wording that the terminal and the reports share."""

import re
from collections.abc import Iterator
from decimal import Decimal
from fractions import Fraction
from math import floor

from firmquote.replay.text import counted, milliseconds, rounded, seconds
from firmquote.replay.verdicts import Dissemination, Verdict, WhatIf

_SINGULARS = {"classes": "class"}
CAUSE_NAMES = {
    "never_quoted_ns": "never quoted",
    "purged_ns": "cancelled or purged",
    "cancelled_ns": "cancelled by the firm",
    "exchange_purged_ns": "purged by the exchange",
    "expired_ns": "expired",
    "exhausted_ns": "exhausted by a fill",
    "too_wide_ns": "too wide",
    "undersized_ns": "undersized",
    "one_sided_ns": "one-sided",
    "crossed_ns": "crossed",
    "halt_purged_ns": "purged by a halt",
    "disconnected_ns": "disconnected",
}


def seconds_text(value: Decimal) -> str:
    """Rounded to the millisecond. Time that was there never reads as none."""
    shown = rounded(Fraction(value), 3)
    return "under 0.001" if value and not shown else f"{shown:,f}".rstrip("0").rstrip(".")


def ns_text(ns: int) -> str:
    return seconds_text(seconds(ns))


def delay_text(ns: int) -> str:
    """A feed's delays are often under a millisecond, so they keep their microseconds."""
    return milliseconds(round(ns, -3) or ns)


def to_the_millisecond(text: str) -> str:
    """Cuts each time of day in a stored sentence, as a clock would show it."""
    return re.sub(r"(\d\d:\d\d:\d\d\.\d{3})\d+", r"\1", text)


def bounds_text(verdict: Verdict) -> str:
    low, high = verdict.percent_low, verdict.percent_high
    return "" if low is None or high is None else f" ({low:f} to {high:f})"


def amount_text(amount: int, unit: str | None) -> str:
    """`unit` is a plural, or None for nanoseconds."""
    if unit is None:
        return f"{ns_text(amount)} s"
    return counted(amount, _SINGULARS.get(unit, unit), unit)


def margin_text(verdict: Verdict) -> str:
    if not verdict.eligible_seconds:
        return "no eligible time seen"
    earned, owed, _, unit = verdict.score
    spare = floor(earned - owed)
    text = f"{amount_text(abs(spare), unit)} {'short' if spare < 0 else 'to spare'}"
    if verdict.classes_short:
        text += f", but {amount_text(verdict.classes_short, unit)} quoted and not covered"
    return text


def feed_figures(feed: Dissemination) -> Iterator[str]:
    if feed.verdict == "not_checked" or not (feed.captured or feed.observed):
        yield f"{counted(feed.expected, 'update')} due"
    elif feed.matched is None:
        beside = "alone" if feed.captured == "feed_alone" else "beside a partial book"
        yield f"{feed.observed:,} quotes sent, judged {beside}"
    else:
        due = counted(feed.expected, "update")
        yield f"{due} due, {feed.observed:,} sent, {feed.matched:,} matched"
    if feed.checked_percent is not None:
        yield f"{feed.checked_percent:f}% of its messages checked"
    if feed.held_back_percent is not None:
        yield f"{feed.held_back_percent}% of changes held back"
    delays = {"median": feed.median_delay_ns, "p99": feed.p99_delay_ns, "max": feed.max_delay_ns}
    if known := [f"{name} {delay_text(ns)}" for name, ns in delays.items() if ns is not None]:
        yield f"delay {', '.join(known)}"


def what_if_cells(row: WhatIf) -> tuple[str, ...]:
    counts = f"{row.messages:,}", f"{row.peak_messages:,}"
    return f"{row.percent:f}", *counts, row.peak_second or "", seconds_text(row.understated_seconds)
