"""The signs of loss in a day's events: gaps, resets, and messages that could not be used."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from enum import IntEnum
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from firmquote.codecs.events import NO_SOURCE, NONE, SECOND, Flag, Flaw, Kind
from firmquote.codecs.jit import Record, Rows, selected
from ..findings import Finding, Findings
from ..market.calendar import clock_text
from ..market.market import Market
from ..text import counted

_LENIENT = "--lenient reads a whole FIX message whose length or checksum is wrong"
_DETAILS = {
    Flaw.UNSTATED: "a message here could not be read",
    Flaw.BODY_LENGTH: f"the message does not end where its BodyLength says; {_LENIENT}",
    Flaw.CHECKSUM: f"the checksum is wrong; {_LENIENT}",
    Flaw.CUT_SHORT: f"the message or packet is cut short; {_LENIENT}",
    Flaw.NO_START: "a message ends here, and its start is missing",
    Flaw.BAD_FIELD: (
        "a field is not tag=value, or MsgType does not come first; "
        "--lenient reads a data field whose stated length is wrong"
    ),
    Flaw.BAD_GROUP: "the number of entries or messages is not the number stated",
    Flaw.BAD_TIME: "the timestamp cannot be read",
    Flaw.BAD_SERIES: "the instrument is not a whole, valid option series",
    Flaw.BAD_PRICE: "a price is not a number from 0 to 99,999,999.999999999",
    Flaw.BAD_SIZE: "a size is not a whole number from 0 to 999,999,999",
    Flaw.BAD_NAME: "a name is over 256 bytes",
    Flaw.MISSING_FIELD: "a field that this message needs is missing",
    Flaw.TOO_LARGE: f"the stated length is over the limit of 4 MiB; {_LENIENT}",
    Flaw.BAD_BLOCK: "the packet is not a block of its stated size",
    Flaw.UNKNOWN_CATEGORY: "an unknown category or BBO indicator hides the rest of the block",
    Flaw.OUT_OF_ORDER: "the message is further out of time order than the look-ahead allows",
    Flaw.LATE_REJECTION: "the rejection names no quote within the look-ahead; it was not applied",
    Flaw.LATE_RETRANSMISSION: "the lost quote came after the look-ahead, so it was not used",
    Flaw.SEQUENCE_RESTART: "the sequence number was used before, with no logon or reset between",
    Flaw.AMBIGUOUS_BADGE: "a fill or purge names no badge, and several quote on its connection",
    Flaw.UNKNOWN_TYPE: "the message is of a type that is neither applied nor known to be harmless",
    Flaw.UNKNOWN_VALUE: "a status or type has a value that is neither applied nor harmless",
    Flaw.WILD_TIME: "the connection's later messages contradict this message's time",
    Flaw.CLOCK: "the message's time is 15 minutes or more from its packet's",
    Flaw.UNKNOWN_INSTRUMENT: "no list of this date says which one series the message names",
    Flaw.REPEATED_TAG: "a tag comes twice, with different values",
    Flaw.NO_SIZE: "a side has a price and no size",
    Flaw.UNKNOWN_SESSION: "a trading session or segment that is not known halts or closes",
    Flaw.UNKNOWN_MARKET: "the market data does not show what this market quoted",
    Flaw.UNKNOWN_ENTRY: "the market data changes an entry that is not known",
    Flaw.RESERVE_ORDER: "it is not known how much of this order is displayed",
    Flaw.UNKNOWN_ORDER: "it is not known which order the report's ClOrdID names",
    Flaw.NAMED_PURGE: "it removes the quotes of one message, and which those are is not known",
    Flaw.NO_REPLY: "this request got no reply, so the server may have dropped a purge too",
    Flaw.UNDECIDED_REPLY: "the reply does not say whether this quote or purge stands",
    Flaw.UNSUBSCRIBED: "the firm asks not to be told of purges or of executions",
    Flaw.BAD_LENGTH: "the message does not have the length of its type",
    Flaw.UNKNOWN_STATUS: "whether the series trades now depends on a message that is lost",
    Flaw.NO_HALTS: "the firm asks not to be told of halts",
    Flaw.LAGGING_TIME: "the sent time is over half of max_delay from the packet's",
    Flaw.BAD_RECORD: "a packet record has an impossible length, so the rest of the file is lost",
}
# These messages are whole, so each flaw is a kind of finding by itself.
_NOT_DAMAGE = {Flaw.OUT_OF_ORDER, Flaw.LATE_REJECTION, Flaw.LATE_RETRANSMISSION}
_NOT_DAMAGE |= {Flaw.SEQUENCE_RESTART, Flaw.WILD_TIME, Flaw.CLOCK}
_KINDS = [flaw.name.lower() if flaw in _NOT_DAMAGE else "damaged" for flaw in Flaw]
_USUAL_HEARTBEAT = 30  # seconds
_MOST_LOSSES = 1_000  # of one cause on one connection; any more lengthen the last


class Cause(IntEnum):
    GAP = 0
    GARBLED = 1  # a message with no number to go by
    UNUSABLE = 2  # one that took its number, and could not be applied as it came
    UNKNOWN = 3  # one whose meaning is not known
    LATE_REJECTION = 4
    LATE_START = 5  # the day's first number is above 1
    RESET = 6  # numbers that start again, with no telling where the old ones ended
    RESTART = 7  # the same, with no logon or reset to announce it
    DROPPED = 8  # a connection that ended some time before it logged on again
    CUT_OFF = 9
    NO_DIRECTION = 10  # nothing of this direction was captured
    CLOCK = 11  # `since` is the packet's time, and `until` the message's
    WILD_TIME = 12
    OUT_OF_ORDER = 13
    NO_LOGON = 14  # nothing of this direction was captured from one of the other's logons on
    QUOTE = 15  # a quote whose series is known, and not its prices or its fate
    INSTRUMENT = 16
    SESSION = 17  # a status for everything, of what may be another trading session
    DISPLAY = 18  # something that bears only on what the feed should show
    NO_REPLY = 19
    UNSUBSCRIBED = 20
    NO_HALTS = 21
    LAGGING_TIME = 22


_CAUSES = {
    **dict.fromkeys((Flaw.UNKNOWN_MARKET, Flaw.RESERVE_ORDER, Flaw.UNKNOWN_ORDER), Cause.DISPLAY),
    Flaw.UNKNOWN_INSTRUMENT: Cause.INSTRUMENT,
    Flaw.UNKNOWN_SESSION: Cause.SESSION,
    Flaw.NO_REPLY: Cause.NO_REPLY,
    Flaw.NO_HALTS: Cause.NO_HALTS,
    Flaw.LAGGING_TIME: Cause.LAGGING_TIME,
    Flaw.UNSUBSCRIBED: Cause.UNSUBSCRIBED,
    **dict.fromkeys(
        (Flaw.BODY_LENGTH, Flaw.CHECKSUM, Flaw.CUT_SHORT, Flaw.NO_START), Cause.GARBLED
    ),
    **dict.fromkeys((Flaw.BAD_FIELD, Flaw.TOO_LARGE, Flaw.BAD_BLOCK), Cause.GARBLED),
    **dict.fromkeys((Flaw.UNKNOWN_TYPE, Flaw.UNKNOWN_VALUE), Cause.UNKNOWN),
    Flaw.LATE_RETRANSMISSION: Cause.GARBLED,  # Its gap has been reported already.
    Flaw.LATE_REJECTION: Cause.LATE_REJECTION,
    Flaw.SEQUENCE_RESTART: Cause.RESTART,
    Flaw.CLOCK: Cause.CLOCK,
    Flaw.WILD_TIME: Cause.WILD_TIME,
    Flaw.OUT_OF_ORDER: Cause.OUT_OF_ORDER,
}
_OF_ONE_MESSAGE = (Cause.UNUSABLE, Cause.UNKNOWN, Cause.OUT_OF_ORDER, Cause.INSTRUMENT, Cause.QUOTE)


class Loss(NamedTuple):
    cause: Cause
    connection: int
    since: int
    until: int
    source: int = NO_SOURCE
    offset: int = 0
    missing: int = 0  # how many messages, or 0 if that is not known
    badge: int = NONE  # the only one that it touches, if that is known


TELLING = (Kind.GAP, Kind.DAMAGE, Kind.RESET, Kind.DISCONNECT, Kind.LOGON, Kind.LOGOUT)


class Losses:
    """Collects the signs of loss from a day's events, in bounded memory."""

    def __init__(self, market: Market) -> None:
        self._market = market
        self._losses: dict[int, dict[Cause, list[Loss]]] = defaultdict(dict)  # by connection
        self._counts: Counter[tuple[str, int]] = Counter()  # by kind, and connection if unknown
        self._kept: dict[tuple[str, int], list[tuple[int, Record]]] = defaultdict(list)
        self.heartbeats: dict[int, int] = {}  # by connection: the interval that it logged on with
        self.logons: dict[int, list[int]] = defaultdict(list)  # This and the next two are times.
        self.logouts: dict[int, list[int]] = defaultdict(list)
        self.attempts: dict[int, set[int]] = defaultdict(set)  # logons that only another followed
        self.earlier_date: Record | None = None

    @property
    def connections(self) -> set[int]:
        return set(self._losses)

    def on(self, connection: int) -> list[Loss]:
        found = self._losses.get(connection, {})
        return [loss for cause in sorted(found) for loss in found[cause]]

    def push(self, events: Rows) -> None:
        for event in selected(events, np.isin(events["kind"], TELLING)):
            kind, connection, time = event["kind"], int(event["connection"]), int(event["time"])
            if kind == Kind.LOGON:
                self.logons[connection].append(time)
                self.attempts[connection].add(int(event["other_time"]))
                self.heartbeats[connection] = int(event["size"][0]) * SECOND
            elif kind == Kind.LOGOUT:
                self.logouts[connection].append(time)
            elif not (kind == Kind.GAP and self._is_only_heartbeats(event)):
                self._add(event, connection, time)

    def _is_only_heartbeats(self, gap: Record) -> bool:
        if gap["flags"] & Flag.MULTICAST or not self._market.settings.stated.heartbeats_removed:
            return False
        interval = self.heartbeats.get(int(gap["connection"]), _USUAL_HEARTBEAT * SECOND)
        return bool(0 < int(gap["size"][0]) * interval <= gap["time"] - gap["other_time"])

    def _add(self, event: Record, connection: int, time: int) -> None:
        kind, since, missing = event["kind"], int(event["other_time"]), int(event["size"][0])
        if kind == Kind.DAMAGE:
            flaw = Flaw(event["condition"])
            is_quote = event["series"] != NONE and event["badge"] != NONE
            cause = Cause.QUOTE if is_quote else _CAUSES.get(flaw, Cause.UNUSABLE)
            missing = 1 if cause in _OF_ONE_MESSAGE else missing
            if cause not in (Cause.NO_HALTS, Cause.LAGGING_TIME):  # Neither is a fault in itself.
                self._keep(_KINDS[flaw], connection if cause == Cause.UNKNOWN else NONE, event)
            if flaw == Flaw.EARLIER_DATE and self.earlier_date is None:
                self.earlier_date = event
        elif kind == Kind.GAP:
            cause = Cause.GAP
            self._keep("gap", NONE, event)
        elif kind == Kind.RESET and since < time:
            cause = (
                Cause.LATE_START if since <= self._market.day.start + 3600 * SECOND else Cause.RESET
            )
        elif kind == Kind.DISCONNECT and since:
            cause = Cause.DROPPED
        else:
            return
        place = int(event["source"]), int(event["offset"])
        loss = Loss(cause, connection, since or time, time, *place, missing)
        if cause == Cause.NO_REPLY:
            loss = loss._replace(until=loss.since, badge=int(event["badge"]))
        earlier = self._losses[connection].setdefault(cause, [])
        if len(earlier) >= _MOST_LOSSES:
            last = earlier.pop()
            missing = last.missing and missing and last.missing + missing
            loss = last._replace(
                since=min(last.since, loss.since), until=time, missing=missing, badge=NONE
            )
        earlier.append(loss)

    def _keep(self, kind: str, connection: int, event: Record) -> None:
        self._counts[kind, connection] += 1
        if self._counts[kind, connection] <= self._market.settings.max_findings:
            is_of_request = event["kind"] == Kind.DAMAGE and event["condition"] == Flaw.NO_REPLY
            time = int(event["other_time" if is_of_request else "time"])
            self._kept[kind, connection].append((time, event.copy()))

    def report(self, findings: Findings, heeded: Collection[int]) -> Iterator[str]:
        """Add the findings, and yield notices. Unknown messages count on `heeded` connections."""
        catalog, counts = self._market.catalog, Counter[str]()
        kept: dict[str, list[tuple[int, Record]]] = defaultdict(list)
        for kind, connection in sorted(self._counts, key=lambda key: catalog.name(key[1])):
            count = self._counts[kind, connection]
            if connection == NONE or connection in heeded:
                counts[kind] += count
                kept[kind] += self._kept[kind, connection]
            else:
                yield (
                    f"{counted(count, 'unknown message')} on {catalog.name(connection)} cast no "
                    "doubt, since it carries no quotes, orders or status."
                )
        for kind, rows in kept.items():
            for time, row in sorted(rows, key=itemgetter(0))[: findings.tally(kind, counts[kind])]:
                place = findings.place(row["source"], row["offset"])
                findings.keep(Finding(time, kind, None, None, *place, self._detail(row)))

    def _detail(self, event: Record) -> str:
        if event["kind"] == Kind.DAMAGE:
            return _DETAILS[Flaw(event["condition"])]
        missing = counted(int(event["size"][0]), "sequence number")
        missing = missing if event["size"][0] else "bytes"
        connection = self._market.catalog.name(event["connection"])
        return f"{missing} missing on {connection} since {clock_text(int(event['other_time']))}"
