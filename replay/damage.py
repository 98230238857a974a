"""What the captures lack: gaps in their numbering, and messages that could not be used."""

from collections import defaultdict

import numpy as np

from ..codecs.catalog import Catalog
from ..codecs.compiled import Record, Rows
from ..codecs.events import Flaw, Kind
from ..codecs.rows import selected
from ..configs.errors import InputError
from .calendar import clock_text
from .findings import Finding, Findings
from .text import counted

_DETAILS = {
    Flaw.UNSTATED: "the table marks damage here",
    Flaw.BODY_LENGTH: "the message does not end where its BodyLength says",
    Flaw.CHECKSUM: "the checksum is wrong",
    Flaw.CUT_SHORT: "the message or packet is cut short",
    Flaw.NO_START: "a message ends here, and its start is missing",
    Flaw.BAD_FIELD: "a field is not tag=value, or MsgType does not come first",
    Flaw.BAD_GROUP: "the number of entries or messages is not the number stated",
    Flaw.BAD_TIME: "the timestamp cannot be read",
    Flaw.BAD_SERIES: "the instrument is not a whole, valid option series",
    Flaw.BAD_PRICE: "a price is negative, too large or not a number",
    Flaw.BAD_SIZE: "a size is negative, too large or not a whole number",
    Flaw.BAD_NAME: "a name is too long",
    Flaw.MISSING_FIELD: "a field that this message needs is missing",
    Flaw.TOO_LARGE: "the stated length is over the limit",
    Flaw.BAD_BLOCK: "the packet is not an OPRA block of its stated size",
    Flaw.UNKNOWN_CATEGORY: "an unknown category or BBO indicator hides the rest of the block",
    Flaw.OUT_OF_ORDER: "the message is further out of time order than the look-ahead allows",
    Flaw.LATE_REJECTION: "the rejection names no quote within the look-ahead; it was not applied",
    Flaw.LATE_RETRANSMISSION: "the lost quote came after the look-ahead, so it was not used",
    Flaw.SEQUENCE_RESTART: "the sequence number was used before, with no logon or reset between",
    Flaw.AMBIGUOUS_BADGE: "a fill names no badge, and several quote on its connection",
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


class Damage:
    def __init__(self, catalog: Catalog, findings: Findings) -> None:
        self._catalog, self._findings = catalog, findings
        self.losses: dict[int, list[tuple[int, int]]] = defaultdict(list)  # by connection

    def push(self, events: Rows) -> None:
        for reset in selected(events, events["kind"] == Kind.RESET):
            self.losses[int(reset["connection"])].append(
                (int(reset["reference"]), int(reset["time"]))
            )
        events = selected(events, (events["kind"] == Kind.GAP) | (events["kind"] == Kind.DAMAGE))
        for event in selected(events, events["condition"] == Flaw.EARLIER_DATE)[:1]:
            source, offset = self._findings.place(event["source"], event["offset"])
            raise InputError(
                f"{source}: offset {offset}: this message is from an earlier date than one before "
                "it; put each date in a file of its own, or remove the message with the wrong time"
            )
        is_gap = events["kind"] == Kind.GAP
        kinds = np.where(is_gap, "gap", np.take(_KINDS, events["condition"]))
        for kind in np.unique(kinds).tolist():
            rows = selected(events, kinds == kind)
            for row in rows[: self._findings.tally(kind, len(rows))]:
                place = self._findings.place(row["source"], row["offset"])
                self._findings.keep(
                    Finding(int(row["time"]), kind, None, None, *place, self._detail(row))
                )
        lost = is_gap | ~np.isin(events["condition"], _UNNUMBERED)
        since = np.where(is_gap, events["reference"], events["time"])
        for connection, *spell in np.stack([events["connection"], since, events["time"]])[
            :, lost
        ].T.tolist():
            self.losses[connection].append((spell[0], spell[1]))

    def _detail(self, event: Record) -> str:
        if event["kind"] == Kind.DAMAGE:
            return _DETAILS[Flaw(event["condition"])]
        missing = counted(int(event["size"][0]), "sequence number")
        connection = self._catalog.name(event["connection"])
        return f"{missing} missing on {connection} since {clock_text(int(event['reference']))}"
