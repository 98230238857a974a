"""Accepting or rejecting a quote or cancel. One that is only too wide or one-sided is firm."""

from firmquote.codecs.events import NONE, Flaw, Kind
from firmquote.codecs.jit import Record
from .book_view import Applied, BookView
from .capture import Message
from .messages import Outgoing, Refusal, ack

_UNKNOWN_SYMBOL, _BAD_SPREAD, _BAD_PRICE = 1, 7, 8


def ack_of(asked: Applied, book: BookView, version: str) -> Outgoing:
    refusals = [_refusal(event, book) for event in asked.events]
    first, names = next(filter(None, refusals), None), _entry_names(asked.message)
    # An entry can be rejected alone only if it has a name of its own.
    by_entry = len(names) == len(set(names)) == len(refusals) and all(map(all, names))
    if first and asked.message.type == "i" and by_entry and not all(refusals):
        entries = {name: why for name, why in zip(names, refusals, strict=True) if why}
        return ack(asked.message, version, None, entries)
    return ack(asked.message, version, first, {})


def _refusal(event: Record, book: BookView) -> Refusal | None:
    kind, series = event["kind"], int(event["series"])
    if kind == Kind.DAMAGE:
        flaw = Flaw(event["condition"])
        reason = _UNKNOWN_SYMBOL if flaw == Flaw.BAD_SERIES else _BAD_PRICE
        return Refusal(reason, flaw.name.lower().replace("_", " "))
    if kind not in (Kind.QUOTE, Kind.PURGE):
        return Refusal(_UNKNOWN_SYMBOL, "it names no option series")
    if series != NONE and series not in book.listed:
        return Refusal(_UNKNOWN_SYMBOL, "the series is not listed")
    if kind == Kind.QUOTE and book.day.judge(event) == "crossed":
        return Refusal(_BAD_SPREAD, "the bid is not below the offer")
    return None


def _entry_names(message: Message) -> list[tuple[str, str]]:
    names, set_id = [], ""
    for tag, value in message.pairs:
        if tag == 302:
            set_id = value
        elif tag == 299:
            names.append((set_id, value))
    return names
