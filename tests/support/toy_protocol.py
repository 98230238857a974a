"""A toy protocol over TCP. Each message is TOY, its sender, a type letter and a time."""

import struct

import polars as pl

from firmquote.codecs.events import DOLLAR, Flag, Kind, blank_events
from firmquote.codecs.protocol import Carries, Counts, Protocol
from support.writing import CALL, PUT

_MESSAGE = struct.Struct(">3s2scq")
_KINDS = {"A": Kind.LOGON, "Z": Kind.LOGOUT, "H": Kind.HEARTBEAT, "C": Kind.QUOTE, "P": Kind.QUOTE}


def message(sender, kind, time):
    return _MESSAGE.pack(b"TOY", sender.encode(), kind.encode(), time)


class ToyDecoder:
    is_idle = False

    def __init__(self, catalog):
        self._catalog, self._offset = catalog, 0
        self.unread, self.counts = b"", Counts()

    def decode(self, piece, *, final=False):
        data = self.unread + bytes(piece)
        events = blank_events(len(data) // _MESSAGE.size)
        whole, self.unread = (
            data[: len(events) * _MESSAGE.size],
            data[len(events) * _MESSAGE.size :],
        )
        for event, (_, sender, letter, time) in zip(
            events, _MESSAGE.iter_unpack(whole), strict=True
        ):
            self._read(event, sender.decode(), letter.decode(), time)
        return events

    def _read(self, event, sender, letter, time):
        numbers = self._catalog.session_numbers("TOY MM>EX", "TOY EX>MM")
        event["connection"] = numbers[int(sender == "EX")]
        event["kind"], event["time"], event["offset"] = _KINDS[letter], time, self._offset
        self._offset += _MESSAGE.size
        self.counts.intact += 1
        self.counts.messages[letter] += 1
        if event["kind"] == Kind.QUOTE:
            series = pl.Series([CALL if letter == "C" else PUT])
            event["series"] = self._catalog.series_numbers(series)[0]
            event["badge"] = self._catalog.name_numbers(pl.Series([sender]))[0]
            event["price"], event["size"], event["flags"] = (DOLLAR, 2 * DOLLAR), 10, Flag.REQUEST


TOY = Protocol(
    name="Toy",
    carries=Carries.QUOTES,
    prefix="TOY ",
    mark=b"TOY",
    prepare=lambda catalog, _settings, _participant: lambda: ToyDecoder(catalog),
)
