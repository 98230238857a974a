"""The bodies of what the exchange sends, in each version's own fields and order."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from firmquote.codecs.events import DOLLAR
from firmquote.replay.text import dollars
from .capture import Message
from .folder import class_of, compact

Body = list[tuple[int, str | int | bytes]]
OPENS, HALTS, RESUMES = 17, 2, 3  # SecurityTradingStatus


class Outgoing(NamedTuple):
    type: str
    body: Body


class Refusal(NamedTuple):
    reason: int  # QuoteRejectReason, or QuoteEntryRejectReason
    text: str


def instrument(series: str, version: str) -> Body:
    expiry, call = f"20{series[6:12]}", series[12] == "C"
    names: Body = [(55, class_of(series)), (48, compact(series)), (22, 8)]
    right, strike = (201, int(call)), (202, dollars(int(series[13:]) * DOLLAR // 1000))
    if version == "4.2":
        return [*names, (167, "OPT"), (200, expiry[:6]), (205, expiry[6:]), right, strike]
    terms: Body = [(461, f"O{series[12]}XXXX"), (167, "OPT"), (200, expiry[:6]), (541, expiry)]
    return [*names, *terms, *((right, strike) if version == "4.4" else (strike, right))]


def listing(listed: Sequence[str], version: str, request: Message | None) -> Iterator[Outgoing]:
    asked = (320, _echo(request.get(320) if request else "") or "UNSOLICITED")
    if version != "4.2" and not (request and request.type == "c"):
        entries = [pair for series in listed for pair in instrument(series, version)]
        count = len(listed)
        yield Outgoing("y", [asked, (322, "L"), (560, 0), (393, count), (146, count), *entries])
        return
    kind: Body = [(323, 4), (393, len(listed))] if version == "4.2" else [(323, 1)]
    for number, series in enumerate(listed, 1):
        yield Outgoing("d", [asked, (322, f"D{number}"), *kind, *instrument(series, version)])


def news(headline: str, text: str) -> Outgoing:
    return Outgoing("B", [(148, headline), (33, 1), (58, text)])


def status(root: str, state: int) -> Outgoing:
    return Outgoing("f", [(55, root), (325, "Y"), (326, state)])


def close() -> Outgoing:
    return Outgoing("h", [(336, 1), (325, "Y"), (340, 3)])


def fill(
    series: str, version: str, *, name: str, buys: bool, price: int, size: int, left: int
) -> Outgoing:
    state = 1 if left else 2
    kind: Body = [(20, 0), (150, state)] if version == "4.2" else [(150, "F")]
    ids: Body = [(37, f"Q{name}"), (17, f"E{name}"), *kind, (39, state)]
    trade: Body = [(54, 1 if buys else 2), (38, size + left), (32, size), (31, dollars(price))]
    totals: Body = [(151, left), (14, size), (6, dollars(price))]
    return Outgoing("8", [*ids, *instrument(series, version), *trade, *totals])


def ack(
    asked: Message, version: str, whole: Refusal | None, entries: dict[tuple[str, str], Refusal]
) -> Outgoing:
    """Builds the ack of a quote or cancel. `entries` has refusals by set ID and entry ID."""
    outcome = f"rejected: {whole.text}" if whole else "accepted"
    if entries:
        outcome += f", but for {len(entries)}: {next(iter(entries.values())).text}"
    named: Body = [(117, _echo(asked.get(117)))] if asked.get(117) else []
    state, text = (297, 5 if whole else 0), (58, f"MsgSeqNum {asked.sequence} {outcome}")
    if asked.type == "S" and version != "4.2" and named:
        return Outgoing("AI", [*named, (55, _echo(asked.get(55)) or "[N/A]"), state, text])
    reason: Body = [(300, whole.reason)] if whole else []
    return Outgoing("b", [*named, state, *reason, text, *_refused_sets(entries)])


def _refused_sets(entries: dict[tuple[str, str], Refusal]) -> Body:
    sets: dict[str, Body] = {}
    for (set_id, entry_id), refusal in entries.items():
        sets.setdefault(set_id, []).extend([(299, _echo(entry_id)), (368, refusal.reason)])
    body: Body = [(296, len(sets))] if sets else []
    for set_id, pairs in sets.items():
        body += [(302, _echo(set_id)), (304, len(pairs) // 2), (295, len(pairs) // 2), *pairs]
    return body


def _echo(value: str) -> bytes:
    """Turns text from the member's message back into the bytes that the member sent."""
    return value.encode("latin-1")
