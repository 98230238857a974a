"""Each link with the exchange: whose it is, what it carries, and what it has lost.

A link is both directions of a session, or one multicast line, or one connection of a table.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise, permutations

import numpy as np

from firmquote.codecs.events import NEVER, NONE, SECOND, STATUS_KINDS, Kind
from firmquote.codecs.jit import Record
from firmquote.codecs.protocol import Carries, Connection
from firmquote.codecs.registry import connection_named
from ..market.market import Market
from .losses import Cause, Loss, Losses
from .statistics import PURGED, QUOTED, CaptureStatistics, has_carried, has_logged_out

_STATUS = (*STATUS_KINDS, Kind.UNDERLYING)
FEED_KINDS = (Kind.DISSEMINATED, Kind.FEED_HEARTBEAT)
_QUOTES = (Kind.QUOTE, Kind.REJECTED)
_FROM_THE_EXCHANGE = (*_STATUS, Kind.FILL, Kind.ORDER, Kind.ACK, Kind.DISSEMINATED)
_ANSWER_TIME = 10 * SECOND
_EARLY = 4 * 3600 * SECOND  # Nothing that bears on a day is sent before 04:00.


@dataclass
class Link:
    connection: Connection  # its first direction
    name: str
    directions: dict[int, Record]  # by number
    badges: dict[str, int]  # what it has shown of each
    members: set[str]  # the assigned members that are parties to it
    inbound: set[int] = field(default_factory=set)  # the directions that the exchange sends
    outbound: set[int] = field(default_factory=set)  # Where nothing tells, a direction is both.
    senders: set[str] = field(default_factory=set)  # the badges that quote or cancel on it
    carries: Carries = Carries.QUOTES  # what its lost messages may have held, besides quotes
    losses: list[Loss] = field(default_factory=list)
    logons: dict[int, list[int]] = field(default_factory=dict)  # by direction: those that held

    @property
    def heard(self) -> dict[int, Record]:
        return {number: way for number, way in self.directions.items() if way["last"]}

    def has_shown(self, *kinds: Kind) -> bool:
        return any(has_carried(way, *kinds) for way in self.directions.values())

    @property
    def has_quotes(self) -> bool:
        return self.has_shown(*_QUOTES)

    @property
    def is_channel(self) -> bool:
        """Whether it is a line of a feed that lists its own series and gives their status."""
        return self.connection.carries == Carries.FEED | Carries.STATUS

    @property
    def is_told_all_status(self) -> bool:
        """Whether it is a session of a protocol that tells each the status of every series."""
        return self.connection.carries == Carries.QUOTES | Carries.STATUS

    def first(self, field: str) -> int:
        """The earliest of a time that is kept for each direction, or NEVER."""
        return min(int(np.ravel(way[field])[0]) or NEVER for way in self.directions.values())

    @property
    def has_feed(self) -> bool:
        """A channel with no quote at all may be one that carries only trades."""
        return self.has_shown(*FEED_KINDS[: 1 if self.is_channel else None])

    @property
    def is_quiet(self) -> bool:
        """Whether it has shown nothing but session messages, so that it could carry anything."""
        return not self.has_shown(*_QUOTES, *_FROM_THE_EXCHANGE, Kind.PURGE, Kind.FEED_HEARTBEAT)


def find_links(market: Market, captured: CaptureStatistics, losses: Losses) -> list[Link]:
    assigned, badges, links = {member for member, _ in market.roles}, captured.badges(), []
    for numbers in captured.sessions(losses.connections - {NONE}):
        name, shown = market.catalog.name(numbers[0]), dict[str, int]()
        for badge, bits in (item for number in numbers for item in badges[number].items()):
            shown[badge] = shown.get(badge, 0) | bits
        connection, directions = connection_named(name), {at: captured.names[at] for at in numbers}
        members = set(map(market.member_of, connection.parties)) & assigned
        links.append(Link(connection, name, directions, shown, members))
    exchanges = {party for link in links for party in _exchange_of(link, market)}
    links = [link for link in links if not _is_with_another(link, links, exchanges)]
    has_status = any(link.has_shown(*_STATUS) for link in links)
    for link in links:
        _orient(link, market, exchanges)
        for number in link.outbound:
            link.senders |= {
                badge for badge, bits in badges[number].items() if bits & (QUOTED | PURGED)
            }
        link.carries = _may_carry(link, market, assigned, has_status) & link.connection.carries
        link.logons = {number: _logons(link, number, losses) for number in link.heard}
        link.losses = [*_signed_losses(link, market, losses)]
        link.losses += [*_cut_offs(link, market, captured, losses), *_lone_logons(link)]
    return links


def _exchange_of(link: Link, market: Market) -> Iterator[str]:
    for number, way in link.directions.items():
        if parties := connection_named(market.catalog.name(number)).parties:
            if has_carried(way, *_QUOTES):
                yield parties[-1]
            elif has_carried(way, *_FROM_THE_EXCHANGE):
                yield parties[0]


def _is_with_another(link: Link, links: list[Link], exchanges: set[str]) -> bool:
    """A session with another counterparty is harmless, unless it is all there is of a member."""
    if not exchanges or not link.connection.parties or exchanges & set(link.connection.parties):
        return False
    others = [other for other in links if exchanges & set(other.connection.parties)]
    return link.is_quiet and link.members <= {
        member for other in others for member in other.members
    }


def _orient(link: Link, market: Market, exchanges: set[str]) -> None:
    parties = set(link.connection.parties)
    outsiders = {party for party in parties if market.member_of(party) not in link.members}
    own = set(_exchange_of(link, market)) or parties & exchanges or outsiders
    for number in link.directions:
        ends = connection_named(market.catalog.name(number)).parties
        link.inbound |= {number} if not ends or not own or ends[0] in own else set()
        link.outbound |= {number} if not ends or not own or ends[-1] in own else set()


def _may_carry(link: Link, market: Market, assigned: set[str], has_status: bool) -> Carries:
    """A session that carries no quotes may have lost the only message of its kind."""
    is_open = bool(link.connection.peer) and not link.has_quotes and not link.has_shown(*FEED_KINDS)
    is_drop_copy = bool(link.badges) and set(map(market.member_of, link.badges)) <= assigned
    is_firms = bool(link.members) or is_drop_copy
    unshown_status = (
        (link.is_quiet and not link.members) if has_status else (link.is_quiet or not is_firms)
    )
    carries = Carries.QUOTES
    if link.has_shown(*_STATUS) or (is_open and unshown_status):
        carries |= Carries.STATUS
    if link.has_shown(Kind.ORDER) or (is_open and not (link.members and link.is_quiet)):
        carries |= Carries.ORDERS
    return carries


def _signed_losses(link: Link, market: Market, losses: Losses) -> Iterator[Loss]:
    found, day = [loss for number in link.directions for loss in losses.on(number)], market.day
    garbled = sorted(loss.since for loss in found if loss.cause == Cause.GARBLED)
    gaps = [loss for loss in found if loss.cause == Cause.GAP]
    for loss in found:
        way = link.directions[loss.connection]
        if loss.cause == Cause.GAP:
            # If the missing messages are there, though garbled, they tell when the loss began.
            inside = [time for time in garbled if loss.since <= time <= loss.until]
            missing = sum(
                gap.missing for gap in gaps if gap.since <= loss.until and loss.since <= gap.until
            )
            loss = (
                loss._replace(since=inside[0])
                if loss.missing > 0 and missing <= len(inside)
                else loss
            )
        elif loss.cause == Cause.GARBLED and _is_numbered(link):
            # With good messages on both sides, either a gap tells of it or a copy made up for it.
            is_told = not market.settings.stated.heartbeats_removed
            if (
                is_told
                and link.heard
                and all(w["first"] <= loss.since < w["last"] for w in link.heard.values())
            ):
                continue
        elif loss.cause == Cause.LATE_START:
            is_fresh = way["logged_on"] == loss.until < day.opens
            if is_fresh or loss.until < day.start + _EARLY:
                continue
        elif loss.cause == Cause.SESSION and not day.opens <= loss.since < market.last_close:
            continue  # Outside regular hours, it makes no difference which session is meant.
        elif loss.cause == Cause.RESET and loss.until < day.opens:
            if loss.since in losses.attempts.get(loss.connection, ()):
                continue  # An engine that starts before the exchange listens logs on many times.
        elif loss.cause == Cause.LATE_REJECTION:
            # A rejection of a quote that the capture lost is no further loss.
            slack = market.settings.look_ahead.rejection.ns
            lost = (gap for gap in gaps if gap.connection in link.outbound)
            if any(gap.since <= loss.until <= gap.until + slack for gap in lost):
                loss = loss._replace(since=max(loss.since, loss.until - slack))
        yield loss


def _logons(link: Link, number: int, losses: Losses) -> list[int]:
    """A member's logon that nothing followed may have gone unanswered. The exchange's may not."""
    attempts = losses.attempts.get(number, set()) if number not in link.inbound else set()
    answers = {at for way in link.inbound for at in losses.logons.get(way, ())}
    own = losses.logons.get(number, [])
    return [
        at
        for at, following in pairwise([*own, NEVER])
        if at not in attempts or any(at <= answer < following for answer in answers)
    ]


def _lone_logons(link: Link) -> Iterator[Loss]:
    """A logon in one direction shows that the other had one too."""
    for (number, own), (_, other) in permutations(link.logons.items(), 2):
        told = [loss for loss in link.losses if loss.connection == number]
        for at in other if len(own) < len(other) else ():
            is_answered = any(abs(at - time) < _ANSWER_TIME for time in own)
            if not is_answered and not any(loss.since <= at <= loss.until for loss in told):
                way, until = link.directions[number], min([NEVER, *(t for t in own if t > at)])
                place = int(way["last_source"]), int(way["last_offset"])
                yield Loss(Cause.NO_LOGON, number, at, until, *place)


def _is_numbered(link: Link) -> bool:
    return link.connection.protocol != "table"


def _cut_offs(
    link: Link, market: Market, captured: CaptureStatistics, losses: Losses
) -> Iterator[Loss]:
    """Each direction of a session must be there, and must end with a logout."""
    heard, stated = link.heard, market.settings.stated
    if link.is_channel and Carries.STATUS in link.carries:
        # A line has no logout, but it is never silent for long.
        for number, way in heard.items():
            if way["last"] < market.last_close:
                place = int(way["last_source"]), int(way["last_offset"])
                yield Loss(Cause.CUT_OFF, number, int(way["last"]), NEVER, *place)
    if not (link.connection.peer and heard):
        return
    if len(heard) == 1:
        (way,) = heard.values()
        place = int(way["last_source"]), int(way["last_offset"])
        yield Loss(Cause.NO_DIRECTION, NONE, market.day.start, NEVER, *place)
    session = captured.names[list(heard)]
    for number, way in heard.items():
        if has_logged_out(captured.names[[number]], session):
            continue
        last, until = int(way["last"]), NEVER
        peer = next((other for at, other in heard.items() if at != number), None)
        if peer is not None and has_logged_out(session, session):
            # A logout need not be answered, unless there was time for more that should have come.
            until, interval = int(peer["logged_out"]), losses.heartbeats.get(number, 0)
            went_on = peer["busy"] > last + market.settings.look_ahead.out_of_order.ns
            was_due = not stated.heartbeats_removed and 0 < 2 * interval < until - last
            if until <= last or not (
                went_on or was_due or peer["last_source"] != way["last_source"]
            ):
                continue
        yield Loss(
            Cause.CUT_OFF, number, last, until, int(way["last_source"]), int(way["last_offset"])
        )
