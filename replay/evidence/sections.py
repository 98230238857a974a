"""What the evidence leaves of the feed's verdict and the opening's."""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from msgspec.structs import replace

from firmquote.codecs.events import NEVER, Kind
from firmquote.codecs.jit import Rows, grown
from ..book.state import BookState, Subject
from ..feed.coverage import UNHEARD, Coverage
from ..text import shown_percent
from ..verdicts import Dissemination, Opening
from .evidence import OF_A_BADGE, OF_STATUS, Evidence
from .lacks import Lack, lack_of
from .links import FEED_KINDS, Link
from .losses import Cause, Loss
from .statistics import has_carried

_OF_THE_BOOK = (*OF_A_BADGE, Subject.UNOPENED_CLASS)
_UNSURE = Lack(
    "some updates cannot be verified, as findings.csv shows",
    "add a capture of the feed for the whole day, with both streams",
)
_NO_ROLES = Lack("there is no assignments.csv to name each specialist", "add assignments.csv")


def absent_classes(evidence: Evidence) -> dict[str, str]:
    """The classes that lack an assigned member's quotes, each with that member."""
    settings = evidence.market.settings
    if settings.book == "partial" or settings.stated.all_members_captured:
        return {}
    return {
        name: member for member in reversed(evidence.absent) for name in evidence.classes_of(member)
    }


def _absence(member: str) -> Lack:
    cure = 'add its captures, set book = "partial", or state all_members_captured'
    return Lack(f"nothing is captured of {member}, which is assigned", cure)


def coverage(evidence: Evidence, book: BookState) -> Coverage:
    market = evidence.market
    heard, gaps = {}, {}
    for link in evidence.links:
        for line, way in link.heard.items():
            if link.has_feed and has_carried(way, *FEED_KINDS):
                heard[line] = int(way["first"]), int(way["last"])
                # A garbled block is followed by a copy, a gap or the capture's end.
                losses = evidence.losses.on(line)
                gaps[line] = [
                    loss[2:4] for loss in losses if loss.cause not in (Cause.GARBLED, Cause.CLOCK)
                ]
    since, absent = np.full(len(market.classes), NEVER), np.zeros(len(market.classes), np.bool_)
    absent[[market.classes.number(name) for name in absent_classes(evidence)]] = True
    for name, time in _unaccounted(evidence):
        where = slice(None) if name is None else market.classes.number(name)
        since[where] = np.minimum(since[where], time)
    classes = book.series["option_class"][: book.cursor.series]
    named = evidence.captured.series
    lines = named["line"].copy()
    if all(link.is_channel for link in evidence.links if link.has_feed):
        channels = np.where(np.isin(named["channel"], list(heard)), named["channel"], UNHEARD)
        lines = np.where(lines, lines, channels)
    lines = grown(lines, len(classes))
    free = tuple(
        at for link in evidence.links if not link.connection.is_mitigated for at in link.heard
    )
    return Coverage(
        heard, gaps, lines, book.log.doubt_spells, since[classes], absent[classes], free
    )


def _unaccounted(evidence: Evidence) -> Iterator[tuple[str | None, int]]:
    """Each class (None for all) whose book is in doubt until the close, and from when."""
    market = evidence.market
    yield from ((None, cast.doubt.since) for cast in evidence.lost_orders)
    yield from ((None, 0) for _ in evidence.clocks)
    for subject, name, since, _ in {cast.doubt for cast in evidence.casts}:
        classes = evidence.classes_of(market.member_of(name))
        if subject == Subject.UNOPENED_CLASS:
            yield name, since
        elif subject in OF_A_BADGE and not classes:
            yield None, since
        elif subject in OF_A_BADGE:
            # The accounts follow a badge's doubt only in its member's own classes.
            quoted = {where for badge, where in evidence.quoted_classes if badge == name}
            elsewhere = quoted if subject == Subject.ONE_DIRECTION else quoted - set(classes)
            yield from ((where, since) for where in elsewhere)


def feed_verdict(feed: Dissemination, evidence: Evidence, unverifiable: int) -> Dissemination:
    """`feed` has the verdict of its findings alone."""
    if feed.verdict == "not_checked":
        return feed
    allowed, lacks = evidence.market.settings.stated.feed_loss_percent, []
    lines = [link for link in evidence.links if link.has_shown(Kind.DISSEMINATED)]
    losses = [(loss, link) for link in lines for loss in _lost_messages(link, evidence)]
    missing = sum(loss.missing or 1 for loss, _ in losses)
    uncounted = [pair for pair in losses if not pair[0].missing and pair[0].cause != Cause.GARBLED]
    if uncounted:
        lacks.append(lack_of(uncounted[0][0], uncounted[0][1].name))
    elif losses:
        numbers = sum(int(way["numbers"]) + 1 for link in lines for way in link.heard.values())
        lost = Fraction(100 * missing, max(numbers, feed.observed + missing))
        feed = replace(feed, checked_percent=shown_percent(100 - lost, 100 - allowed))
        if lost > allowed:
            loss, link = max(losses, key=lambda pair: pair[0].missing)
            cure = "add the other stream or the retransmissions, or state feed_loss_percent"
            checked = f"so {feed.checked_percent:f}% of the feed was checked"
            lacks.append(Lack(f"{lack_of(loss, link.name).missing}, {checked}", cure))
    if feed.captured != "feed_alone":
        casts = [
            *evidence.lost_orders,
            *(cast for cast in evidence.casts if cast.doubt.subject in _OF_THE_BOOK),
        ]
        in_book = [min(casts, key=lambda cast: (cast.doubt.since, cast.lack)).lack] if casts else []
        lacks = [*(lack for _, lack in evidence.clocks), *in_book, *lacks]
    if unverifiable > missing:
        lacks += [*map(_absence, absent_classes(evidence).values()), _UNSURE]
    if feed.verdict == "fail" and not feed.missing:
        return feed
    if feed.missing:
        return replace(feed, verdict="inconclusive")
    return (
        replace(feed, verdict="inconclusive", **lacks[0]._asdict())
        if lacks
        else replace(feed, verdict="pass")
    )


def _lost_messages(link: Link, evidence: Evidence) -> Iterator[Loss]:
    """An announced reset is no gap, and nor is a damaged block that a later one accounts for."""
    for loss in link.losses:
        way = link.directions.get(loss.connection)
        is_feed = way is not None and has_carried(way, Kind.DISSEMINATED)
        is_announced = loss.cause in (Cause.RESET, Cause.LATE_START) and not link.connection.peer
        in_hours = loss.until >= evidence.opens and loss.since < evidence.bell
        if is_feed and in_hours and not is_announced and loss.cause != Cause.CLOCK:
            yield loss


class OpeningDoubt:
    """Which openings rest on something that the captures may lack."""

    def __init__(self, evidence: Evidence) -> None:
        self._evidence = evidence
        self._absent = {name: _absence(who) for name, who in absent_classes(evidence).items()}
        for member in (
            () if evidence.market.settings.stated.all_members_captured else evidence.assigned
        ):
            if lack := evidence.unseen_quotes(member, set()):
                self._absent |= dict.fromkeys(evidence.classes_of(member), lack)
        lost = (
            cast
            for cast in evidence.casts
            if cast.doubt.subject in OF_STATUS and cast.doubt.until >= evidence.opens
        )
        self._status = min(lost, key=lambda cast: (cast.doubt.since, cast.lack), default=None)

    def of_times(self, times: Rows) -> Rows:
        """Whether each open, or its underlying's, may really have come at another time."""
        since = 0 if self._evidence.clocks else self._status.doubt.since if self._status else NEVER
        return times >= since

    def of_classes(self, classes: Rows) -> Rows:
        return np.isin(
            classes, [self._evidence.market.classes.number(name) for name in self._absent]
        )

    def verdict(self, opening: Opening, unsure: bool, all_opened: bool) -> Opening:
        """`unsure` is whether any opening that was judged is in doubt."""
        evidence, status = self._evidence, self._status
        has_underlying = evidence.captured.count(Kind.UNDERLYING) > 0
        hides_all = (
            status
            and status.doubt.subject == Subject.STATUS
            and status.doubt.since <= evidence.opens
        )
        hides_some = status and (has_underlying or hides_all) and not all_opened
        if opening.verdict == "fail" or not (unsure or hides_some):
            return opening
        quotes = evidence.first_of(*OF_A_BADGE, Subject.UNDERLYING)
        lacks = [lack for _, lack in evidence.clocks]
        lacks += [
            cast.lack
            for cast in sorted(filter(None, (status, quotes)), key=lambda cast: cast.doubt.since)
        ]
        lacks += [*self._absent.values(), _NO_ROLES]
        return replace(opening, verdict="inconclusive", **lacks[0]._asdict())
