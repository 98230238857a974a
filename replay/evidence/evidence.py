"""All that one day's captures lack, put together for the verdicts that must allow for it."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import polars as pl

from firmquote.codecs.events import NEVER, SECOND, Kind
from firmquote.codecs.protocol import Carries
from ..book.state import BookState, Subject
from ..engine.assumptions import Doubt
from ..findings import Finding, Findings
from ..market.calendar import trade_date
from ..market.directed import Directed, directed_in_doubt
from ..market.market import Market
from .clocks import wrong_clock
from .doubt import OVERRUN, Cast, Doubts, missing_direction
from .lacks import Lack, lack_of
from .links import Link, find_links
from .lists import NO_ASSIGNMENTS, or_review, unlisted_series, unopened_classes, unseen_classes
from .losses import Cause, Loss, Losses
from .statistics import CaptureStatistics

OF_A_BADGE = (Subject.BADGE, Subject.ONE_DIRECTION, Subject.QUOTE)
OF_STATUS = (Subject.STATUS, Subject.SOME_STATUS)
_FROM_THEN_ON = (Cause.CUT_OFF, Cause.NO_LOGON)
_FINDINGS = {
    Cause.CUT_OFF: "cut_off",
    Cause.DROPPED: "dropped",
    Cause.RESET: "dropped",
    Cause.LATE_START: "late_start",
    Cause.NO_DIRECTION: "one_direction",
    Cause.NO_LOGON: "one_direction",
}


class Evidence:
    def __init__(
        self,
        market: Market,
        captured: CaptureStatistics,
        losses: Losses,
        book: BookState,
        carried: Directed,
        now: int = NEVER,
    ) -> None:
        """On a day that is still going on at `now`, a capture that has not ended is not cut off."""
        self.market, self.captured, self.losses = market, captured, losses
        self.links = find_links(market, captured, losses)
        for link in self.links if now != NEVER else ():
            link.losses = [
                loss
                for loss in link.losses
                if loss.cause not in _FROM_THEN_ON or self._is_silent(link, loss, now)
            ]
        self._doubts = Doubts(market, captured, losses, self.links)
        self.assigned = sorted({member for member, _ in market.roles})
        self.absent = [member for member in self.assigned if member not in self._doubts.present]
        self.most_classes, self.lost_orders = self._doubts.most_classes, self._doubts.orders
        self.opens, self.bell = self._doubts.opens, self._doubts.bell
        self.unlisted = unlisted_series(market, captured)
        self.casts = [*self._doubts.casts, *self._carried(carried)]
        if now > market.day.opens + OVERRUN:
            self.casts += self._unopened(book)
        if "directed" not in market.role_names:
            self.casts = [cast for cast in self.casts if cast.doubt.subject != Subject.DIRECTED]

    def _is_silent(self, link: Link, loss: Loss, now: int) -> bool:
        interval = self.losses.heartbeats.get(loss.connection, 0)
        return link.has_shown(Kind.HEARTBEAT) and 0 < 3 * interval < now - loss.since

    def _carried(self, carried: Directed) -> Iterator[Cast]:
        start = self.market.day.start
        doubted = directed_in_doubt(self.market, carried)
        for member, time in sorted({(member, time) for (member, _), time in doubted.items()}):
            if member not in self.assigned:
                continue
            missing = f"a Directed Order may have been lost on {trade_date(time)}"
            if carried[member].directed and carried[member].time_ns == time:
                missing = f"the class of the Directed Order of {trade_date(time)} was not stored"
            cure = (
                "replay that date from whole captures, or give the member's state in directed.csv"
            )
            yield Cast(Doubt(Subject.DIRECTED, member, start, start), Lack(missing, cure))

    def _unopened(self, book: BookState) -> Iterator[Cast]:
        day = self.market.day
        for name in unopened_classes(self.market, book, self.captured):
            lack = Lack(
                f"the captures hold no open for {name}", "add the capture that has its status"
            )
            yield Cast(Doubt(Subject.UNOPENED_CLASS, name, day.opens, day.end - 1), lack)

    @cached_property
    def doubts(self) -> tuple[Doubt, ...]:
        """What the book must be told in order to keep the bounds."""
        found = {cast.doubt for cast in self.casts}
        end = self.market.day.end - 1
        last = min(max(self.captured.last, self.market.last_close) + OVERRUN, end)
        return tuple(sorted(found | {Doubt(Subject.DAY, "", last, last)} if found else ()))

    def first_of(self, *subjects: Subject) -> Cast | None:
        found = (cast for cast in self.casts if cast.doubt.subject in subjects)
        return min(found, key=lambda cast: (cast.doubt.since, cast.lack), default=None)

    def lack_about(self, subject: Subject, name: str) -> Lack | None:
        found = (cast.lack for cast in self.casts if cast.doubt[:2] == (subject, name))
        return min(found, default=None)

    def has_lost_quotes(self, member: str) -> bool:
        lossy = (
            cast.doubt.name
            for cast in self.casts
            if cast.doubt.subject in (Subject.BADGE, Subject.QUOTE)
        )
        return member in map(self.market.member_of, lossy)

    @cached_property
    def clocks(self) -> list[tuple[Link, Lack]]:
        return [(link, why) for link in self.links if (why := wrong_clock(link, self.market))]

    @cached_property
    def _unseen(self) -> dict[str, Lack]:
        lost = self.first_of(*OF_STATUS)
        whole = [at for link in self.links if not link.losses for at in link.directions]
        return unseen_classes(
            self.market, self.captured, lost.doubt.since if lost else NEVER, whole
        )

    @cached_property
    def quoted_classes(self) -> set[tuple[str, str]]:
        """Each tracked badge, with each class in which it quoted."""
        return {
            (badge, self.market.class_of_root(root)) for badge, root in self.captured.roots_quoted()
        }

    @cached_property
    def permitted(self) -> set[str]:
        """The members whose classes are known only from the permissions in the captures."""
        badges = self.captured.permissions() if self.market.reference.assignments is None else ()
        return {self.market.member_of(badge) for badge, _ in badges}

    def classes_of(self, member: str) -> dict[str, str]:
        """The member's role in each of its classes."""
        return self.market.classes_of.get(member, {})

    def unseen_series(self, member: str, role: str) -> Lack | None:
        """Why the member may owe, in this role, series that nothing names."""
        stated = (
            self.market.reference.assignments is not None
            or self.market.settings.stated.all_series_quoted
        )
        if not stated and member not in self.permitted:
            return or_review("assignments.csv", self.market, NO_ASSIGNMENTS)
        for name, own in self.classes_of(member).items():
            if self.market.is_excused(member, name, role):
                continue
            if name in self._unseen and role in (own, "directed" if own != "specialist" else own):
                return self._unseen[name]
        return None

    def wrong_clock(self, member: str) -> Lack | None:
        for link, lack in self.clocks:
            members = link.members | set(map(self.market.member_of, link.badges))
            if member in members or Carries.STATUS in link.carries:
                return lack
        return None

    def unseen_quotes(self, member: str, shown_on_feed: set[str]) -> Lack | None:
        """Why the member may have quoted more than the captures lay to it."""
        market, classes = self.market, self.classes_of(member)
        own = {badge for link in self.links if member in link.members for badge in link.senders}
        never_quoted = not self._doubts.has_quoted(member)
        vouched = market.settings.stated.all_members_captured and member in self.absent
        strays = sorted(
            badge
            for badge, name in self.quoted_classes
            if name in classes and market.member_of(badge) not in market.classes_of
            if never_quoted or (badge in own and badge not in market.reference.members)
        )
        if strays and not vouched:
            missing = f"{strays[0]} quotes in its classes, and is the badge of no assigned member"
            return Lack(missing, f"give the member of {strays[0]} in badges.csv")
        if member in self.absent and not vouched and shown_on_feed & set(classes):
            missing = (
                "nothing of it is captured, and the feed shows more in its classes than the book"
            )
            return Lack(missing, "add its captures, or state all_members_captured")
        return None

    def unheard(self) -> set[str]:
        """The members for which a file that went unread could hold a badge, or a time offline."""
        if self.market.settings.stated.all_members_captured:
            return set()
        found = {member for member in self.assigned if self._doubts.silent_badges(member)}
        for link in self.links:
            breaks = (self.losses.logons, self.losses.logouts)
            times = (at for way in link.directions for each in breaks for at in each.get(way, ()))
            if any(self.opens < at < self.market.first_close for at in times):
                found |= set(map(self.market.member_of, link.senders))
        return found

    def chief_lack(self, member: str) -> Lack | None:
        """Of all that puts the member's time in doubt, the one that covers most of the day."""
        market, classes = self.market, self.classes_of(member)

        def concerns(doubt: Doubt) -> bool:
            if doubt.subject == Subject.UNOPENED_CLASS:
                return doubt.name in classes
            if doubt.subject == Subject.DIRECTED:
                return doubt.name == member
            return doubt.subject in OF_STATUS or (
                doubt.subject in OF_A_BADGE and market.member_of(doubt.name) == member
            )

        def weight(cast: Cast) -> tuple[int, Lack]:
            # A lost status message is seldom made good, while a quote is soon replaced.
            until = NEVER if cast.doubt.subject in OF_STATUS else cast.doubt.until
            return min(until, market.last_close) - max(cast.doubt.since, self.opens), cast.lack

        casts = [cast for cast in self.casts if concerns(cast.doubt)]
        return max(casts, key=weight).lack if casts else self.stale_list(member)

    def stale_list(self, member: str) -> Lack | None:
        found = self.market.describe(np.array(sorted(self.unlisted), np.int64))
        found = found.filter(pl.col("underlying").is_in(list(self.classes_of(member))))
        missing = f"series.csv lacks {len(found):,} series of its classes that the captures name"
        if self.market.reference.series is None:
            missing = f"{len(found):,} series of its classes may be exempt as quarterly"
        return Lack(missing, "use that date's series.csv") if len(found) else None

    def report(self, findings: Findings) -> Iterator[str]:
        """Add a finding for each loss, and yield the notices."""
        heeded = {at for link in self.links if self._doubts.heeds(link) for at in link.directions}
        yield from self.losses.report(findings, heeded)
        used = {cast.lack for cast in (*self.casts, *self.lost_orders)}
        for link in self.links:
            self._report_link(link, used, findings)
        for _, (missing, settled_by) in self.clocks:
            yield f"{missing[0].upper()}{missing[1:]}; {settled_by}."

    def _report_link(self, link: Link, used: set[Lack], findings: Findings) -> None:
        market, told = self.market, set[tuple[str, int]]()
        members = sorted(
            (link.members | set(map(market.member_of, link.badges))) & set(self.assigned)
        )
        for loss in sorted(link.losses, key=lambda loss: (loss.cause, -loss.since)):
            if not (kind := _FINDINGS.get(loss.cause)):
                continue
            lack = lack_of(
                loss, market.catalog.name(loss.connection) or missing_direction(link, market)
            )
            time = loss.since if loss.cause in _FROM_THEN_ON else loss.until
            if loss.cause == Cause.NO_DIRECTION:  # It points to the other direction's last message.
                time = max(int(way["last"]) for way in link.heard.values())
            # A session's two directions usually stop or start together, which is one finding.
            key = kind, time // (60 * SECOND) if kind == "dropped" else loss.source
            if lack in used and key not in told and loss.since < self.bell:
                told.add(key)
                place = findings.place(loss.source, loss.offset)
                for member in [*members, None][: findings.tally(kind, len(members) or 1)]:
                    findings.keep(Finding(time, kind, None, member, *place, lack.missing))
