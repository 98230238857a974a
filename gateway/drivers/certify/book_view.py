"""The member's quotes as a run's log shows them, kept by the replay's own engine."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from firmquote.codecs.catalog import Catalog
from firmquote.codecs.events import NONE, Kind, blank_events
from firmquote.codecs.fix.decoder import FixDecoder
from firmquote.codecs.fix.profile import compile_profile
from firmquote.codecs.jit import Rows, selected
from firmquote.configs.load import load_settings
from firmquote.replay.engine.assumptions import Assumptions
from firmquote.replay.engine.live import LiveDay
from firmquote.replay.engine.pipeline import Start
from firmquote.replay.market.calendar import TradeDay, trade_date
from firmquote.replay.market.setup import Setup
from ...inputs.reference import read_reference
from .capture import LOG, Message, Plan
from .folder import class_of

QUOTING = ("S", "i", "Z")
ANSWERS = ("b", "AI")
_ACTS = (Kind.FILL, Kind.OPEN, Kind.HALT, Kind.CLOSE)
_ANSWERED = re.compile(r"MsgSeqNum (\d+) ")
_MOST_UNANSWERED = 10_000


class Quote(NamedTuple):
    bid: int
    bid_size: int
    ask: int
    ask_size: int
    standing: str
    valid_width: bool

    @property
    def top(self) -> tuple[int, int, int, int]:
        return self.bid, self.bid_size, self.ask, self.ask_size


class Applied(NamedTuple):
    """What changed the book, and the message that it came in."""

    message: Message
    events: Rows


class BookView:
    """A quote or cancel applies when the exchange accepts it, so a rejected one is never firm."""

    def __init__(self, folder: Path, plan: Plan) -> None:
        self.member = plan.member
        self.settings = load_settings(None, folder / "session.toml")
        reference = read_reference(
            {name: folder / name for name in ("series.csv", "assignments.csv")}
        )
        self.catalog = Catalog()
        setup = Setup(self.settings, reference, self.catalog, [LOG])
        self.listed: dict[int, str] = dict(setup.given_series["number", "series"].iter_rows())
        self._decoder = FixDecoder(self.catalog, compile_profile(self.settings))
        self._badge = int(self.catalog.name_numbers(pl.Series([plan.member]))[0])
        assumed = Assumptions(has_book=True, has_feed=False, open_assumed=False)
        self.day = LiveDay(setup, Start(TradeDay(trade_date(plan.time)), assumed, {}))
        self.unanswered: dict[int, Applied] = {}  # by MsgSeqNum
        self.quoted_by: dict[str, Message] = {}  # by series
        self.logons: list[Message] = []  # the member's latest, and the reply to it
        self._quotes: dict[str, Quote] | None = None

    def is_members(self, message: Message) -> bool:
        return message.get(49) == self.member

    def take(self, message: Message) -> Applied | None:
        from_member = self.is_members(message)
        if message.type in ("A", "5"):
            self.disconnect(message.time)
            if message.type == "A":
                self.logons = [message] if from_member else [*self.logons, message]
        elif from_member and message.type in QUOTING:
            self.unanswered[message.sequence] = Applied(message, self._decode(message))
            if len(self.unanswered) > _MOST_UNANSWERED:
                del self.unanswered[next(iter(self.unanswered))]
        elif not from_member and not message.is_copy:
            return self._take_exchanges(message)
        return None

    def disconnect(self, time: int) -> None:
        purge = blank_events(1)
        purge["kind"], purge["time"], purge["badge"] = Kind.PURGE, time, self._badge
        self._push(purge)

    def quotes(self) -> dict[str, Quote]:
        """By series, those that have both sides."""
        if self._quotes is None:
            rows = self.day.quotes().select("series", *Quote._fields).iter_rows()
            quotes = {series: Quote(*rest) for series, *rest in rows}
            self._quotes = {
                series: quote for series, quote in quotes.items() if quote.bid_size * quote.ask_size
            }
        return self._quotes

    def unquoted(self, root: str = "") -> list[str]:
        return [series for series in self.series_in(root) if series not in self.quotes()]

    def not_valid_width(self) -> list[str]:
        valid = {series for series, quote in self.quotes().items() if quote.valid_width}
        return [series for series in self.listed.values() if series not in valid]

    def series_in(self, root: str = "") -> list[str]:
        return [series for series in self.listed.values() if root in ("", class_of(series))]

    def _take_exchanges(self, message: Message) -> Applied | None:
        events = self._decode(message)
        if message.type not in ANSWERS:
            acts = selected(events, np.isin(events["kind"], _ACTS))
            self._push(acts)
            return Applied(message, acts)
        named = _ANSWERED.match(message.get(58))
        asked = self.unanswered.pop(int(named[1]), None) if named else None
        refused = events["entry"][events["kind"] == Kind.REJECTION]
        if asked is None or NONE in refused:
            return None
        accepted = selected(asked.events, ~np.isin(asked.events["entry"], refused))
        self._push(accepted)
        for number in accepted["series"][accepted["kind"] == Kind.QUOTE].tolist():
            self.quoted_by[self.listed.get(number, "")] = asked.message
        return Applied(asked.message, accepted)

    def _decode(self, message: Message) -> Rows:
        events = self._decoder.decode(message.raw, final=True)
        return selected(events, events["kind"] != Kind.VOID)

    def _push(self, events: Rows) -> None:
        if len(events):
            self.day.push(events)
            self._quotes = None
