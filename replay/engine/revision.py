"""Whether a day's pass assumed anything that its events went on to disprove."""

from dataclasses import replace
from datetime import time
from typing import Any

import numpy as np
import polars as pl

from firmquote.codecs.events import Closing, Kind, Tick
from firmquote.codecs.symbols import root_of
from ..book.state import BookState, LastWord
from ..evidence.evidence import Evidence
from ..evidence.links import FEED_KINDS
from ..evidence.quoted_classes import unquoted_classes
from ..evidence.statistics import CaptureStatistics
from ..feed.coverage import Coverage
from ..feed.dissemination import DisseminationCheck
from ..market.market import Market
from ..market.reference import ClassTerms
from .assumptions import Assumptions


def revised_assumptions(
    used: Assumptions, evidence: Evidence, book: BookState
) -> Assumptions | None:
    """Return the assumptions for another pass, or None if the events bore these out."""
    market, captured, settings = evidence.market, evidence.captured, evidence.market.settings
    has_book = captured.count(Kind.QUOTE, Kind.ORDER) > 0
    has_feed = (
        any(link.has_feed for link in evidence.links) or captured.count(Kind.DISSEMINATED) > 0
    )
    has_feed &= settings.mitigation_percent is not None
    listed = with_listings(used, market, captured)
    feeds = {link.connection.feed for link in evidence.links if link.has_shown(*FEED_KINDS)}
    feed = used.feed or ("opra" if {"opra", "top"} <= feeds else "")
    basis = listed.classes_of_roots, listed.class_terms, feed
    if basis != (used.classes_of_roots, used.class_terms, used.feed):
        # What was said of a class may have missed its series, so nothing else can be trusted.
        return Assumptions(
            has_book=has_book,
            has_feed=has_feed,
            classes_of_roots=basis[0],
            class_terms=basis[1],
            feed=feed,
        )
    unquoted = unquoted_classes(evidence)
    if used.runs_late is not None:  # Only now are the assignments sure, on which doubt depends.
        seen = replace(used, doubts=evidence.doubts, unlisted=evidence.unlisted, unquoted=unquoted)
        return None if seen == used else seen

    judges_time = has_book or bool(market.roles)
    seen = replace(
        listed,
        has_book=has_book,
        has_feed=has_feed,
        open_assumed=judges_time and not book.cursor.saw_opening,
        doubts=evidence.doubts,
        unlisted=evidence.unlisted,
        unquoted=unquoted,
    )
    if not has_feed:
        seen = replace(seen, has_book=used.has_book)
    overran = (
        judges_time and not book.rules.closes_known and _ran_past_schedule(market, book, captured)
    )
    if seen == replace(used, open_assumed=bool(book.rules.open_assumed)) and not overran:
        return None
    return replace(seen, runs_late=_running_late(book))


def revised_for_feed(
    used: Assumptions, feed: DisseminationCheck, coverage: Coverage
) -> Assumptions | None:
    """A feed with very many faults must know its gaps beforehand, and any fault must be retried."""
    if feed.overflowed:
        return replace(used, coverage=coverage)
    suspects = feed.to_reorder()
    return replace(used, reordered=suspects) if suspects and not used.reordered else None


def settled_assumptions(used: Assumptions, book: BookState) -> Assumptions:
    """After a pass that stands, fill in what it left to reading ahead."""
    late = _running_late(book) if used.runs_late is None else used.runs_late
    return replace(used, open_assumed=bool(book.rules.open_assumed), runs_late=late)


def with_listings(used: Assumptions, market: Market, captured: CaptureStatistics) -> Assumptions:
    """Add to `used` the series, classes and assignments that the captures have shown so far."""
    roots = (
        captured.roots_quoted() | captured.permissions()
        if market.reference.assignments is None
        else ()
    )
    quoted = frozenset((market.member_of(badge), root) for badge, root in roots)
    return replace(
        used,
        classes_of_roots=_classes_of_roots(market, captured),
        more_series=_more_series(market, captured) if market.roles or quoted else frozenset(),
        added=frozenset(market.catalog.symbols(np.flatnonzero(captured.series["added"]))),
        roots_quoted=quoted,
        class_terms=_class_terms(market, captured),
        noon_closes=frozenset(np.flatnonzero(captured.series["closing"] == Closing.NOON).tolist()),
    )


def _running_late(book: BookState) -> frozenset[int]:
    return frozenset(
        np.flatnonzero(book.series["status"]["last_word"] != LastWord.NOTHING).tolist()
    )


def _classes_of_roots(market: Market, captured: CaptureStatistics) -> dict[str, str]:
    """What the captures say that the reference files do not, and that a root does not imply."""
    numbers = np.flatnonzero(captured.series["underlying"])
    said = pl.DataFrame(
        {"series": market.catalog.symbols(numbers), "name": captured.series["underlying"][numbers]}
    )
    pairs = said.select(root_of(pl.col("series")), "name").unique().iter_rows()
    named = sorted(
        (root, market.setup.spellings.of(market.catalog.name(name).strip().upper()))
        for root, name in pairs
    )
    return {
        root: underlying
        for root, underlying in named
        if root not in market.setup.stated_roots and not market.implies(root, underlying)
    }


def _class_terms(market: Market, captured: CaptureStatistics) -> dict[str, ClassTerms]:
    """The ticks and late closes that a directory gives, where classes.csv does not speak."""
    series = captured.series
    numbers = np.flatnonzero((series["tick"] > Tick.NICKEL) | (series["closing"] == Closing.LATE))
    said = market.describe(numbers).with_columns(
        tick=series["tick"][numbers], is_late=series["closing"][numbers] == Closing.LATE
    )
    found: dict[str, ClassTerms] = {}
    for name, tick, is_late in (
        said.group_by("underlying").agg(pl.col("tick", "is_late").max()).iter_rows()
    ):
        own = market.reference.classes.get(name) or ClassTerms()
        given: dict[str, Any] = {"tick": Tick(tick).name.lower(), "closes": time(16, 15 * is_late)}
        terms = replace(own, **{key: given[key] for key in given.keys() - own.stated})
        found |= {name: terms} if terms != own else {}
    return found


def _more_series(market: Market, captured: CaptureStatistics) -> frozenset[int]:
    field = "seen" if market.reference.series is None else "listed"
    return frozenset(captured.series_beyond(market.setup.given_series["number"], field).tolist())


def _ran_past_schedule(market: Market, book: BookState, captured: CaptureStatistics) -> bool:
    """Whether a series that no captured close ends was left open through events after its time."""
    known, status = captured.series_of(market), book.series["status"]
    closes = book.classes["closes"][book.series["option_class"][known]]
    left_open = status["is_open"][known] | status["close_assumed"][known]
    return bool((left_open & (closes <= captured.last)).any())
