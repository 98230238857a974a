"""From what each link has lost to what is in doubt: whatever the lost messages could have said."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from firmquote.codecs.events import NEVER, SECOND, Kind
from firmquote.codecs.protocol import Carries
from firmquote.codecs.registry import connection_named
from ..book.state import Subject
from ..engine.assumptions import Doubt
from ..market.market import Market
from .lacks import Lack, lack_of
from .links import Link
from .lists import classes_of
from .losses import Cause, Loss, Losses
from .statistics import ACKED, FILLED, QUOTED, CaptureStatistics

OVERRUN = 300 * SECOND  # A close that came after the capture stopped is taken to be this near.
_NEAR_A_BELL = 900 * SECOND
_ONLY_OF_QUOTES = (Cause.LATE_REJECTION, Cause.DROPPED)


class Cast(NamedTuple):
    doubt: Doubt
    lack: Lack


class Doubts:
    def __init__(
        self, market: Market, captured: CaptureStatistics, losses: Losses, links: list[Link]
    ) -> None:
        self._market, self._captured, self._losses, self._links = market, captured, losses, links
        self._assigned = {member for member, _ in market.roles}
        self._quoting = {
            badge for link in links for badge, bits in link.badges.items() if bits & QUOTED
        }
        self._senders = {badge for link in links for badge in link.senders}
        self.present = {
            market.member_of(name)
            for link in links
            for name in (*link.badges, *link.connection.parties)
        }
        self.opens = min(market.day.opens, captured.first_of(Kind.OPEN))
        self.bell = max(market.last_close, captured.last_of(Kind.CLOSE))  # the day's last
        self.most_classes = 0  # that the lost status messages of known number can have touched
        self.orders: list[Cast] = []  # losses that may have held an order; only the feed minds
        self.casts = [*self._cast_all(), *self._unexplained_badges(), *self._unexplained_purges()]

    def _cast_all(self) -> Iterator[Cast]:
        for link in self._links:
            for loss in link.losses:
                if loss.cause == Cause.CLOCK or (
                    loss.cause == Cause.UNKNOWN and not self.heeds(link)
                ):
                    continue
                name = self._market.catalog.name(loss.connection) or missing_direction(
                    link, self._market
                )
                lack = lack_of(loss, name)
                until = min(max(loss.until, loss.since + 1), self._market.day.end - 1)
                loss = loss._replace(since=max(loss.since, self._market.day.start), until=until)
                yield from (Cast(doubt, lack) for doubt in self._cast(link, loss, lack))

    @staticmethod
    def heeds(link: Link) -> bool:
        """Whether a message that is not understood matters on this link."""
        return bool(
            link.has_quotes
            or link.senders
            or link.has_shown(Kind.ORDER)
            or (Carries.STATUS in link.carries and not link.is_quiet)
        )

    def _cast(self, link: Link, loss: Loss, lack: Lack) -> Iterator[Doubt]:
        if loss.cause == Cause.QUOTE:
            yield from (
                Doubt(Subject.QUOTE, badge, loss.since, loss.until) for badge in link.senders
            )
            return
        if loss.cause == Cause.NO_REPLY:
            badges = {self._market.catalog.name(loss.badge)} if loss.badge else link.senders
            for badge in badges if loss.since < self.bell else ():
                yield Doubt(Subject.BADGE, badge, loss.since, loss.until)
            return
        if loss.cause == Cause.UNSUBSCRIBED:
            for badge in () if self._market.settings.stated.one_direction else link.senders:
                yield Doubt(
                    Subject.ONE_DIRECTION, badge, self._market.day.start, self._market.day.end - 1
                )
            return
        if loss.cause == Cause.NO_HALTS:
            whole_day = loss._replace(since=self._market.day.start, until=self.bell)
            if not (self._channels_cover_all or self._has_whole_twin(link)):
                yield from self._of_status(link, whole_day)
            return
        if loss.cause in (Cause.DISPLAY, Cause.LAGGING_TIME):
            self.orders.append(Cast(Doubt(Subject.STATUS, "", loss.since, NEVER), lack))
            return
        inbound, outbound = loss.connection in link.inbound, loss.connection in link.outbound
        if loss.cause == Cause.NO_DIRECTION:
            inbound, outbound = (
                bool(ways & set(link.heard)) for ways in (link.outbound, link.inbound)
            )
        elif loss.cause in (Cause.GARBLED, Cause.DROPPED):  # Its direction is not known.
            inbound = outbound = True
        is_absence = loss.cause in (Cause.NO_DIRECTION, Cause.NO_LOGON, Cause.CUT_OFF)
        inbound &= not (is_absence and self._market.settings.stated.one_direction)
        of_more = inbound and loss.cause not in _ONLY_OF_QUOTES
        has_status = Carries.STATUS in link.carries and not self._is_said_elsewhere(link, loss)
        if of_more and (has_status or loss.cause == Cause.SESSION):
            yield from self._of_status(link, loss)
        if loss.since >= self.bell:
            return
        if of_more and link.carries & (Carries.ORDERS | Carries.STATUS):
            since = self._status_doubt_from(loss) if Carries.STATUS in link.carries else loss.since
            self.orders.append(Cast(Doubt(Subject.STATUS, "", since, NEVER), lack))
        if of_more and (self._market.settings.fix.directed_tag or link.has_shown(Kind.DIRECTED)):
            for member in (
                link.members | set(map(self._market.member_of, link.badges))
            ) & self._assigned:
                yield Doubt(Subject.DIRECTED, member, loss.since, loss.until)
        if outbound and Carries.QUOTES in link.connection.carries:
            yield from self._of_requests(link, loss)
        if inbound and loss.cause != Cause.DROPPED:
            yield from self._of_answers(link, loss)

    def _is_said_elsewhere(self, link: Link, loss: Loss) -> bool:
        """After the opening, a session's status messages only repeat those of a feed's channels."""
        is_late = loss.since > self.opens + _NEAR_A_BELL and not link.has_shown(Kind.UNDERLYING)
        is_on_feed = bool(link.connection.peer) and is_late and self._channels_cover_all
        return is_on_feed or self._has_whole_twin(link)

    def _has_whole_twin(self, link: Link) -> bool:
        """Whether another session is told the same status, and was there all day with no loss."""
        ways = [at for other in self._links if other.is_told_all_status for at in other.directions]
        listed = int(np.isin(self._captured.series["listed_on"], ways).sum()) or 1
        return link.is_told_all_status and any(
            other.is_told_all_status
            and sum(way["listings"] for way in other.heard.values()) >= listed
            and not other.losses
            and max(way["last"] for way in other.heard.values()) >= self._market.last_close
            for other in self._links
        )

    @cached_property
    def _channels_cover_all(self) -> bool:
        carried = classes_of(self._market, np.flatnonzero(self._captured.series["channel"]))
        assigned = {name for _, name in self._market.roles}
        return bool(assigned) and assigned <= carried

    def _of_requests(self, link: Link, loss: Loss) -> Iterator[Doubt]:
        """The member's direction may have lost a quote or a cancel."""
        market, parties = self._market, set(link.connection.parties)
        members = link.members | set(map(market.member_of, link.senders))
        if link.connection.peer and link.senders and not link.members:
            members |= self._assigned - self.present
        shows_its_use = loss.cause == Cause.NO_DIRECTION and not link.is_quiet
        if link.connection.peer and not (members & self._assigned or link.senders or shows_its_use):
            members |= self._assigned  # Nothing says whose session it is.
        badges = link.senders | {
            badge for member in members for badge in self.silent_badges(member)
        }
        if link.members:
            badges |= {badge for badge, bits in link.badges.items() if bits & ACKED} & self._senders
            badges |= parties & self._quoting if loss.cause != Cause.NO_DIRECTION else set()
        # A lost quote's rejection may have been laid on an earlier quote with the same QuoteID.
        slack = market.settings.look_ahead.rejection.ns
        is_gap = loss.cause == Cause.GAP and link.has_shown(Kind.REJECTED)
        for badge in badges:
            yield from self._of_badge(link, badge, loss.since, loss.until)
            if is_gap:
                yield Doubt(Subject.ACKS, badge, loss.since - slack, loss.since)
            yield Doubt(Subject.CANCELS, badge, loss.since, loss.until + slack)

    def _of_answers(self, link: Link, loss: Loss) -> Iterator[Doubt]:
        """The exchange's direction may have lost a fill, a purge, or a quote's rejection."""
        if loss.cause == Cause.NO_DIRECTION:
            yield from (
                Doubt(Subject.ONE_DIRECTION, badge, loss.since, loss.until)
                for badge in link.senders
            )
            return
        hides_acks = bool(link.connection.peer) and loss.cause != Cause.LATE_REJECTION
        slack = self._market.settings.look_ahead.rejection.ns
        # A quote with the very time of the loss's end may have come before it, but no logout.
        until = loss.until + (hides_acks and loss.cause != Cause.CUT_OFF)
        for badge in self._quoting.intersection(link.badges):
            yield from self._of_badge(link, badge, loss.since, until)
            if hides_acks:
                yield Doubt(Subject.ACKS, badge, loss.since - slack, loss.since)

    def _of_badge(self, link: Link, badge: str, since: int, until: int) -> Iterator[Doubt]:
        if not any(
            badge in other.senders
            for other in self._links
            if other is not link and other.connection.peer
        ):
            yield Doubt(Subject.BADGE, badge, since, until)
            return
        yield Doubt(Subject.BADGE, badge, since, until + 1)
        # The loss also hides whether the link's next logout purges what it quotes elsewhere.
        later = [
            at
            for way in link.directions
            for at in (*self._losses.logons.get(way, ()), *self._losses.logouts.get(way, ()))
            if at >= until
        ]
        if later and min(later) < self.bell:
            yield Doubt(Subject.BADGE, badge, min(later), min(later) + 1)

    def _of_status(self, link: Link, loss: Loss) -> Iterator[Doubt]:
        market, captured = self._market, self._captured
        if loss.since > self.bell + _NEAR_A_BELL:
            return
        since = self._status_doubt_from(loss)
        hides_bell = captured.last_of(Kind.CLOSE) < market.day.closes() - _NEAR_A_BELL <= loss.until
        is_limited = bool(loss.missing) and not hides_bell
        is_limited &= not any(way["for_everything"] for way in link.directions.values())
        self.most_classes += loss.missing * is_limited
        yield Doubt(Subject(Subject.STATUS + is_limited), "", since, loss.until)
        if market.settings.halt_purges and loss.until >= self.opens:
            yield Doubt(
                Subject(Subject.HALT_PURGES + is_limited),
                "",
                max(loss.since, self.opens),
                loss.until,
            )
        if loss.until > market.first_close:
            until = min(loss.until, max(captured.last, self.bell) + OVERRUN)
            yield Doubt(
                Subject(Subject.OVERTIME + is_limited), "", loss.since, max(until, loss.since)
            )
        if link.has_shown(Kind.UNDERLYING) or not captured.count(Kind.UNDERLYING):
            yield Doubt(Subject.UNDERLYING, "", loss.since, loss.until)

    def _status_doubt_from(self, loss: Loss) -> int:
        """An opening may be lost, or what seems the opening may only end a halt that was."""
        first_open = self._captured.first_of(Kind.OPEN)
        bears_on_opening = loss.since <= (first_open % NEVER or self.opens + _NEAR_A_BELL)
        return min(loss.since, self.opens) if bears_on_opening else loss.since

    def has_quoted(self, member: str) -> bool:
        return member in map(self._market.member_of, self._quoting)

    def silent_badges(self, member: str) -> set[str]:
        """The member's badges whose quotes are in no capture."""
        return set(self._market.setup.badges.get(member, [member])) - self._quoting

    def _unexplained_badges(self) -> Iterator[Cast]:
        """An ack or a fill shows that a badge quoted, even if none of its quotes was captured."""
        day = self._market.day
        for link in self._links:
            for badge, bits in sorted(link.badges.items() if link.connection.peer else ()):
                fills, logon = link.first("fills"), link.first("logged_on")
                if bits & FILLED and badge in self._quoting and fills < logon < NEVER:
                    missing = f"{link.name} replays fills of {badge} from before its first login"
                    lack = Lack(missing, "add the capture of the earlier connection")
                    yield Cast(Doubt(Subject.BADGE, badge, day.start, logon), lack)
                is_link = badge in link.connection.parties and bool(link.senders)
                unseen = (bits & FILLED and badge not in self._quoting) or (
                    bits & ACKED and badge not in self._senders
                )
                if unseen and not is_link and self._market.member_of(badge) in self._assigned:
                    missing = (
                        f"{link.name} acks or fills quotes of {badge}, which are in no capture"
                    )
                    lack = Lack(missing, f"add the capture of the quotes that {badge} sent")
                    yield Cast(Doubt(Subject.BADGE, badge, day.start, day.end - 1), lack)

    def _unexplained_purges(self) -> Iterator[Cast]:
        """A purge under a SubID that is nobody's badge may be meant for the whole session."""
        market, purges = self._market, self._captured.purges()
        for link in self._links:
            for name in sorted(link.badges.keys() & purges.keys() - self._quoting):
                is_known = name in market.reference.members or name in self._assigned
                if is_known or name in link.connection.parties or not link.connection.peer:
                    continue
                missing = (
                    f"{link.name} purges the quotes of {name}, which has none and is nobody's badge"
                )
                lack = Lack(
                    missing, f"give the member of {name} in badges.csv, or correct fix.badge"
                )
                for badge in (
                    self._quoting.intersection(link.badges) if purges[name][0] < self.bell else ()
                ):
                    yield Cast(
                        Doubt(Subject.BADGE, badge, purges[name][0], purges[name][1] + 1), lack
                    )


def missing_direction(link: Link, market: Market) -> str:
    return connection_named(market.catalog.name(next(iter(link.heard)))).peer or ""
