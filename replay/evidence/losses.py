"""What the captures lack: gaps in their numbering, and messages that could not be used."""

from collections import defaultdict
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from firmquote.codecs.catalog import Catalog
from firmquote.codecs.events import Flaw, Kind
from firmquote.codecs.jit import Record, Rows, selected
from firmquote.configs.errors import InputError
from ..findings import Finding, Findings
from ..market.calendar import clock_text
from ..text import counted

_DETAILS = {
    Flaw.UNSTATED: "a message here could not be read",
    Flaw.BODY_LENGTH: "the message does not end where its BodyLength says",
    Flaw.CHECKSUM: "the checksum is wrong",
    Flaw.CUT_SHORT: "the message or packet is cut short",
    Flaw.NO_START: "a message ends here, and its start is missing",
    Flaw.BAD_FIELD: "a field is not tag=value, or MsgType does not come first",
    Flaw.BAD_GROUP: "the number of entries or messages is not the number stated",
    Flaw.BAD_TIME: "the timestamp cannot be read",
    Flaw.BAD_SERIES: "the instrument is not a whole, valid option series",
    Flaw.BAD_PRICE: "a price is not a number from 0 to 99,999,999.999999999",
    Flaw.BAD_SIZE: "a size is not a whole number from 0 to 999,999,999",
    Flaw.BAD_NAME: "a name is over 256 bytes",
    Flaw.MISSING_FIELD: "a field that this message needs is missing",
    Flaw.TOO_LARGE: "the stated length is over the limit of 4 MiB",
    Flaw.BAD_BLOCK: "the packet is not an OPRA block of its stated size",
    Flaw.UNKNOWN_CATEGORY: "an unknown category or BBO indicator hides the rest of the block",
    Flaw.OUT_OF_ORDER: "the message is further out of time order than the look-ahead allows",
    Flaw.LATE_REJECTION: "the rejection names no quote within the look-ahead; it was not applied",
    Flaw.LATE_RETRANSMISSION: "the lost quote came after the look-ahead, so it was not used",
    Flaw.SEQUENCE_RESTART: "the sequence number was used before, with no logon or reset between",
    Flaw.AMBIGUOUS_BADGE: "a fill names no badge, and several quote on its connection",
    Flaw.UNKNOWN_TYPE: "the message is of a type that is neither applied nor known to be harmless",
    Flaw.UNKNOWN_VALUE: "a status or type has a value that is neither applied nor harmless",
    Flaw.WILD_TIME: "the connection's later messages contradict this message's time",
    Flaw.CLOCK: "the message's time is 15 minutes or more from its packet's",
    Flaw.BAD_RECORD: "a packet record has an impossible length, so the rest of the file is lost",
}
# These messages are whole, so each flaw is a kind of finding by itself.
_NOT_DAMAGE = (
    Flaw.OUT_OF_ORDER,
    Flaw.LATE_REJECTION,
    Flaw.LATE_RETRANSMISSION,
    Flaw.SEQUENCE_RESTART,
)
# A message with one of these takes no sequence number: if no copy comes, a gap tells of the loss.
_UNNUMBERED = (
    Flaw.BODY_LENGTH,
    Flaw.CHECKSUM,
    Flaw.CUT_SHORT,
    Flaw.NO_START,
    Flaw.BAD_FIELD,
    Flaw.TOO_LARGE,
    Flaw.BAD_BLOCK,
    Flaw.LATE_RETRANSMISSION,
)
_KINDS = ["damaged" if flaw not in _NOT_DAMAGE else flaw.name.lower() for flaw in Flaw]


class Cause(IntEnum):
    GAP = 0
    GARBLED = 1  # a message with no number to go by
    UNUSABLE = 2  # one that took its number, and could not be applied as it came
    UNKNOWN_START = 3  # numbers that start with no telling what came just before
    DROPPED = 4  # a connection that ended some time before it logged on again
    CUT_OFF = 5


class Loss(NamedTuple):
    cause: Cause
    connection: int
    since: int
    until: int
    source: int
    offset: int
    missing: int = 0


TELLING = (Kind.GAP, Kind.DAMAGE, Kind.RESET, Kind.DISCONNECT)


class Damage:
    def __init__(self, catalog: Catalog, findings: Findings) -> None:
        self._catalog, self._findings = catalog, findings
        self.losses: dict[int, list[Loss]] = defaultdict(list)  # by connection

    def push(self, events: Rows) -> None:
        events = selected(events, np.isin(events["kind"], TELLING))
        self._report(selected(events, np.isin(events["kind"], (Kind.GAP, Kind.DAMAGE))))
        fields = ["kind", "condition", "connection", "other_time", "time", "source", "offset"]
        for (kind, flaw, connection, since, time, *place), missing in zip(
            events[fields].tolist(), events["size"][:, 0].tolist(), strict=True
        ):
            if (cause := _cause(kind, flaw, since)) is not None:
                loss = Loss(cause, connection, since or time, time, place[0], place[1], missing)
                self.losses[connection].append(loss)

    def blind_spells(self, line: int) -> list[tuple[int, int]]:
        """On the feed, a garbled block is followed by a copy, a gap or the capture's end."""
        losses = self.losses.get(line, ())
        return [(loss.since, loss.until) for loss in losses if loss.cause != Cause.GARBLED]

    def _report(self, events: Rows) -> None:
        for event in selected(events, events["condition"] == Flaw.EARLIER_DATE)[:1]:
            source, offset = self._findings.place(event["source"], event["offset"])
            raise InputError(
                f"{source}: offset {offset}: this message is from an earlier date than one before "
                "it; put each date in a file of its own, or remove the message with the wrong time"
            )
        kinds = np.where(events["kind"] == Kind.GAP, "gap", np.take(_KINDS, events["condition"]))
        for kind in np.unique(kinds).tolist():
            rows = selected(events, kinds == kind)
            for row in rows[: self._findings.tally(kind, len(rows))]:
                place, detail = (
                    self._findings.place(row["source"], row["offset"]),
                    self._detail(row),
                )
                self._findings.keep(Finding(int(row["time"]), kind, None, None, *place, detail))

    def _detail(self, event: Record) -> str:
        if event["kind"] == Kind.DAMAGE:
            return _DETAILS[Flaw(event["condition"])]
        missing = counted(int(event["size"][0]), "sequence number")
        connection = self._catalog.name(event["connection"])
        return f"{missing} missing on {connection} since {clock_text(int(event['other_time']))}"


def _cause(kind: int, flaw: int, since: int) -> Cause | None:
    if kind == Kind.DISCONNECT:
        return Cause.DROPPED if since else None
    if kind != Kind.DAMAGE:
        return Cause.GAP if kind == Kind.GAP else Cause.UNKNOWN_START
    if flaw == Flaw.SEQUENCE_RESTART:  # every message was applied
        return None
    return Cause.GARBLED if flaw in _UNNUMBERED else Cause.UNUSABLE
