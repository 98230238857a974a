"""Wording that the terminal and the reports share."""

from collections.abc import Iterator

from ..replay.text import milliseconds
from ..replay.verdicts import Dissemination, WhatIf


def feed_figures(feed: Dissemination) -> Iterator[str]:
    if feed.verdict == "not_checked":
        yield f"{feed.expected:,} updates due"
    elif feed.matched is None:
        beside = "alone" if feed.captured == "feed_alone" else "beside a partial book"
        yield f"{feed.observed:,} quotes sent, judged {beside}"
    else:
        yield f"{feed.expected:,} updates due, {feed.observed:,} sent, {feed.matched:,} matched"
    if feed.held_back_percent is not None:
        yield f"{feed.held_back_percent}% of changes held back"
    delays = {"median": feed.median_delay_ns, "p99": feed.p99_delay_ns, "max": feed.max_delay_ns}
    if known := [f"{name} {milliseconds(ns)}" for name, ns in delays.items() if ns is not None]:
        yield f"delay {', '.join(known)}"


def what_if_cells(row: WhatIf) -> tuple[str, ...]:
    counts = f"{row.messages:,}", f"{row.peak_messages:,}"
    return f"{row.percent:f}", *counts, row.peak_second or "", f"{row.understated_seconds:,f}"
