"""What each kind of step asks for, and whether a capture shows it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from firmquote.codecs.events import NONE, Kind
from firmquote.configs.script import Check, Step
from firmquote.replay.text import counted, quote_text, some_of
from .book_view import Applied, BookView
from .capture import Message
from .folder import compact


class Showing(NamedTuple):
    passed: bool
    why: str
    proof: Iterable[Message] = ()


_NOTHING = Showing(False, "nothing came")


@dataclass
class Trial:
    """Holds what has happened so far in one step of the script."""

    step: Step
    target: str
    since: int  # when the member's time began to run
    sent: list[Message] = field(default_factory=list)  # by the exchange, but for its acks
    refusals: list[Message] = field(default_factory=list)
    recovery: list[Message] = field(default_factory=list)  # the member's requests and copies
    applied: list[Applied] = field(default_factory=list)  # its accepted quotes and cancels
    opened: bool = False
    showing: Showing = _NOTHING

    def sent_of(self, kind: str) -> list[Message]:
        return [message for message in self.sent if message.type == kind]


def _names(series: Iterable[str]) -> str:
    return some_of([compact(one) for one in series])


def _logon(_trial: Trial, book: BookView) -> Showing:
    if len(book.logons) < 2:
        return Showing(False, "the capture holds no Logon and reply", book.logons)
    return Showing(True, f"logged on with {book.logons[0].get(8)}", book.logons)


def _gap_recovery(trial: Trial, _book: BookView) -> Showing:
    first = int(trial.target)
    for message in trial.recovery:
        end = message.number(16)
        if message.type == "2" and message.number(7) <= first and (end == 0 or end >= first):
            return Showing(True, f"asked for the missing messages from {first}", [message])
    return Showing(False, f"no ResendRequest covered the missing number {first}", trial.recovery)


def _resend(trial: Trial, _book: BookView) -> Showing:
    first, last = map(int, trial.target.split("-"))
    missing = set(range(first, last + 1))
    for message in trial.recovery:
        own = message.number(34)
        if message.type == "4" and message.get(123) == "Y":
            missing = {number for number in missing if not own <= number < message.number(36)}
        elif message.is_copy and message.type != "4" and message.get(122):
            missing.discard(own)
    if missing:
        numbers = some_of([str(number) for number in sorted(missing)])
        return Showing(False, f"no copy or gap fill came for MsgSeqNum {numbers}", trial.recovery)
    return Showing(True, f"resent or gap-filled {first} to {last}", trial.recovery)


def _two_sided(book: BookView, root: str = "") -> Showing:
    series, lacking = book.series_in(root), book.unquoted(root)
    proof = [book.quoted_by[one] for one in lacking or series if one in book.quoted_by]
    if lacking:
        return Showing(False, f"no two-sided quote in {_names(lacking)}", proof)
    return Showing(True, f"two-sided in all {len(series)} series", proof)


def _valid_width(trial: Trial, book: BookView) -> Showing:
    if not trial.opened:
        return Showing(False, "the series have not opened")
    lacking, quotes = book.not_valid_width(), book.quotes()
    proof = [book.quoted_by[one] for one in lacking or quotes if one in book.quoted_by]
    if not lacking:
        return Showing(True, f"Valid Width Quotes in all {len(quotes)} series at the open", proof)
    shown = quote_text(quotes[lacking[0]].top) if lacking[0] in quotes else "not two-sided"
    why = f"no Valid Width Quote at the open in {_names(lacking)}; the first was {shown}"
    return Showing(False, why, proof)


def _refresh(trial: Trial, book: BookView) -> Showing:
    fills = trial.sent_of("8")
    if not fills:
        return Showing(False, "there was no two-sided quote large enough to trade against")
    series, latest = compact(trial.target), book.quoted_by.get(trial.target)
    after = f"after a fill of {counted(fills[0].number(32), 'contract')}"
    if latest and latest.offset > fills[0].offset and trial.target in book.quotes():
        return Showing(True, f"quoted {series} again {after}", [latest])
    return Showing(False, f"no new two-sided quote in {series} {after}", [latest] if latest else [])


def _halt(trial: Trial, book: BookView) -> Showing:
    return _two_sided(book, trial.target) if trial.opened else Showing(False, "still halted")


def _cancel(trial: Trial, book: BookView) -> Showing:
    wanted = compact(trial.target) or "everything"
    others = {}
    for message, events in trial.applied:
        for event in events:
            if event["kind"] == Kind.PURGE or not event["size"].any():
                if event["series"] != NONE:
                    scope = compact(book.listed.get(int(event["series"]), ""))
                else:
                    scope = book.catalog.name(event["underlying"]).upper() or "everything"
                if scope == wanted:
                    return Showing(True, f"cancelled {wanted}", [message])
                others[scope] = message
    instead = f", only of {some_of(list(others))}" if others else ""
    return Showing(False, f"no cancel of {wanted} was accepted{instead}", others.values())


def _reconnect(trial: Trial, book: BookView) -> Showing:
    if not trial.sent_of("A"):
        return Showing(False, "the member did not log on again")
    proof = [book.quoted_by[series] for series in book.quotes()]
    why = "logged on and quoted again" if proof else "logged on again, but sent no two-sided quote"
    return Showing(bool(proof), why, [*book.logons, *proof])


def _hold(trial: Trial, book: BookView) -> Showing:
    """Only collects the evidence. A replay of the whole capture decides this step later."""
    changes = [applied.message for applied in trial.applied]
    return Showing(False, "", [*changes[:1], *book.quoted_by.values()])


class Demand(NamedTuple):
    title: str
    words: str  # what the member is told; {target} is the step's series or class
    judge: Callable[[Trial, BookView], Showing]


CHECKS: dict[Check, Demand] = {
    "logon": Demand("Logon", "", _logon),
    "gap_recovery": Demand(
        "Recovery from a gap", "Send a ResendRequest for the gap that follows", _gap_recovery
    ),
    "resend": Demand("Answering a resend request", "Answer the ResendRequest", _resend),
    "mass_quote": Demand(
        "Two-sided quotes in every series",
        "Quote both sides of every listed series",
        lambda _trial, book: _two_sided(book),
    ),
    "valid_width": Demand(
        "Valid Width Quotes before the open",
        "Have a Valid Width Quote in every series",
        _valid_width,
    ),
    "partial_fill": Demand(
        "Refresh after a partial fill", "Quote {target} again after its fill", _refresh
    ),
    "exhaustion": Demand(
        "Refresh after exhaustion", "Quote {target} again after its fill", _refresh
    ),
    "halt": Demand("Quoting again after a halt", "Quote all of {target} when it reopens", _halt),
    "cancel_series": Demand("Cancel by series", "Cancel your quote in {target}", _cancel),
    "cancel_class": Demand("Cancel by class", "Cancel your quotes in class {target}", _cancel),
    "cancel_all": Demand("Cancel all", "Cancel all your quotes", _cancel),
    "reconnect": Demand("Reconnecting", "When the line is cut, log on and quote again", _reconnect),
    "hold": Demand("Holding the role's percentage", "Keep a legal quote in every series", _hold),
}
