"""Whose time the losses in a day's captures put in doubt, and from when."""

from collections.abc import Iterator
from typing import NamedTuple

from firmquote.codecs.events import NEVER
from firmquote.codecs.jit import Record
from firmquote.codecs.registry import connection_named
from ..engine.assumptions import Doubt
from ..findings import Finding, Findings
from ..market.calendar import clock_text
from ..market.market import Market
from .losses import Cause, Damage, Loss
from .statistics import CaptureStatistics, has_logged_out


class _Link(NamedTuple):
    """Both directions of a connection, as far as they were heard."""

    heard: dict[int, Record]  # by number
    is_session: bool
    members: set[str]


class Doubts:
    def __init__(
        self, market: Market, captured: CaptureStatistics, damage: Damage, closes: int
    ) -> None:
        """Nothing after `closes` can matter."""
        self._market, self._captured, self._damage, self._closes = market, captured, damage, closes
        self._links = list(self._find_links())

    def spells(self, judged: set[str]) -> tuple[Doubt, ...]:
        found = {
            Doubt(member, max(loss.since, self._market.day.start), loss.until)
            for link in self._links
            for loss in self._losses(link)
            for member in link.members & judged
        }
        return tuple(sorted(found))

    def report(self, judged: set[str], findings: Findings) -> Iterator[str]:
        """Adds a finding where a member's capture stops early or starts late. Yields notices."""
        for link in self._links:
            losses = list(dict.fromkeys(self._losses(link)))
            name = self._market.catalog.name(min(link.heard, key=self._market.catalog.name))
            for loss in losses:
                if loss.cause in _FINDINGS:
                    self._report_loss(loss, sorted(link.members & judged), findings)
            tells_status = any(way["tells_status"] for way in link.heard.values())
            if tells_status and any(loss.cause not in _FINDINGS for loss in losses):
                yield f"{name} has lost messages. If one was an open or a halt, no bound shows it."

    def _report_loss(self, loss: Loss, members: list[str], findings: Findings) -> None:
        kind, what = _FINDINGS[loss.cause]
        name = self._market.catalog.name(loss.connection)
        time = loss.since if loss.cause == Cause.CUT_OFF else loss.until
        detail = f"the capture of {name} {what.format(clock_text(time))}"
        for member in members[: findings.tally(kind, len(members))]:
            place = findings.place(loss.source, loss.offset)
            findings.keep(Finding(time, kind, None, member, *place, detail))

    def _find_links(self) -> Iterator[_Link]:
        market, captured = self._market, self._captured
        badges = captured.badges()
        for numbers in captured.sessions(self._damage.losses):
            name = market.catalog.name(numbers[0])
            connection = connection_named(name)
            parties = {*(connection.parties or [name]), *(b for at in numbers for b in badges[at])}
            heard = {number: captured.names[number] for number in numbers}
            yield _Link(heard, bool(connection.peer), set(map(market.member_of, parties)))

    def _losses(self, link: _Link) -> Iterator[Loss]:
        losses = [loss for number in link.heard for loss in self._damage.losses.get(number, ())]
        garbled = sorted(loss.since for loss in losses if loss.cause == Cause.GARBLED)
        for loss in [*losses, *self._cut_off(link)]:
            if loss.cause == Cause.GAP:
                # If the missing messages are there, though garbled, they tell when the loss began.
                inside = [time for time in garbled if loss.since <= time <= loss.until]
                loss = loss._replace(since=inside[0]) if 0 < loss.missing <= len(inside) else loss
            if loss.since < self._closes and self._matters(loss, link):
                yield loss._replace(until=max(loss.until, loss.since + 1))

    def _matters(self, loss: Loss, link: _Link) -> bool:
        if loss.cause == Cause.UNKNOWN_START:
            logged_on = any(0 < way["logged_on"] <= loss.until for way in link.heard.values())
            return not logged_on and loss.until > self._market.day.opens
        if loss.cause == Cause.GARBLED and link.is_session and len(link.heard) == 2:
            # With good messages on both sides, either a gap tells of it or a copy made up for it.
            return not all(
                0 < way["first"] <= loss.since < way["last"] for way in link.heard.values()
            )
        return True

    def _cut_off(self, link: _Link) -> Iterator[Loss]:
        """A direction is as alive as its file: it may fall silent while the other goes on."""
        ways = {number: way for number, way in link.heard.items() if way["last"]}
        if not link.is_session or not ways:
            return
        for source in sorted({int(way["last_source"]) for way in ways.values()}):
            in_file = {number: way for number, way in ways.items() if way["last_source"] == source}
            number = max(in_file, key=lambda number: in_file[number]["last"])
            last = in_file[number]
            if not has_logged_out(
                self._captured.names[list(in_file)], self._captured.names[list(ways)]
            ):
                yield Loss(
                    Cause.CUT_OFF,
                    number,
                    int(last["last"]),
                    NEVER,
                    source,
                    int(last["last_offset"]),
                )


_FINDINGS = {
    Cause.CUT_OFF: ("cut_off", "stops at {} with no logout"),
    Cause.DROPPED: ("dropped", "has a logon at {} with no logout before it"),
    Cause.UNKNOWN_START: ("late_start", "starts at {}, in mid-session"),
}
