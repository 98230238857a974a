"""Opens, halts and closes, captured or assumed, of a series, a class or everything."""

from enum import IntEnum

import numpy as np

from firmquote.codecs.events import NONE, PURGES
from firmquote.codecs.jit import Record, inner
from ..evidence.tracking import note_halt_purge, note_status
from ..opening.valid_width import note_opening
from .accounts import restate_series
from .quotes import remove
from .state import BookState, LastWord, Move, Standing, Trading
from .steps import take_step


class Signal(IntEnum):
    OPEN = 0  # The first seven are in the order of their Kind. The first five name everything.
    HALT = 1
    CLOSE = 2
    RESUME = 3
    REOPEN = 4
    LIST = 5
    DELIST = 6
    ASSUMED_OPEN = 7
    SCHEDULED_CLOSE = 8
    NAMED_OPEN = 9  # These three name the series or its class.
    NAMED_HALT = 10
    NAMED_REOPEN = 11  # Until the series has opened, it leads to SHUT.


# A row for each Signal and a column for each state give the next state. A dot changes nothing.
# P_ stands for PAUSED_. After REOPEN, what a close of everything shut is as it was before.
_TABLE = """
                SHUT     OPEN     ASSUMED   HALTED   P_SHUT    P_OPEN    P_ASSUMED RETIRED DELISTED
OPEN            OPEN     .        OPEN      .        OPEN      OPEN      OPEN      .       .
HALT            P_SHUT   P_OPEN   P_ASSUMED .        .         .         .         .       .
CLOSE           .        SHUT     SHUT      .        .         P_SHUT    P_SHUT    .       .
RESUME          .        .        .         .        SHUT      OPEN      ASSUMED   .       .
REOPEN          .        .        .         .        SHUT      OPEN      ASSUMED   .       .
LIST            .        .        .         .        .         .         .         .       SHUT
DELIST          DELISTED DELISTED DELISTED  DELISTED DELISTED  DELISTED  DELISTED  .       .
ASSUMED_OPEN    ASSUMED  .        .         .        P_ASSUMED P_ASSUMED .         .       .
SCHEDULED_CLOSE RETIRED  RETIRED  RETIRED   RETIRED  RETIRED   RETIRED   RETIRED   .       RETIRED
NAMED_OPEN      OPEN     .        OPEN      OPEN     OPEN      OPEN      OPEN      .       .
NAMED_HALT      HALTED   HALTED   HALTED    .        HALTED    HALTED    HALTED    .       .
NAMED_REOPEN    .        .        .         OPEN     .         .         .         .       .
"""
_STATES, *_ROWS = (line.split() for line in _TABLE.replace("P_", "PAUSED_").strip().splitlines())
_NEXT = np.array(
    [
        [Trading[state if to == "." else to] for state, to in zip(_STATES, row[1:], strict=True)]
        for row in _ROWS
    ]
)
_OPENED_ANEW, _ENDED_HALT = 1, 2


@inner
def first_in_scope(book: BookState, series: int, option_class: int) -> int:
    if series == NONE and option_class == NONE:
        return 1 if book.cursor.series > 1 else NONE
    return series or int(book.classes[option_class].first_series)


@inner
def next_in_scope(book: BookState, at: int, series: int, option_class: int) -> int:
    if series == NONE and option_class == NONE:
        return at + 1 if at + 1 < book.cursor.series else NONE
    return NONE if series else int(book.series[at].next_in_class)


@inner
def signal_all(book: BookState, signal: int, event: Record) -> None:
    option_class = book.names[event.underlying].option_class if event.series == NONE else NONE
    by_name = event.series != NONE or option_class != NONE
    effects = 0
    if event.series == NONE:
        for number in range(option_class, option_class + 1 if by_name else book.cursor.classes):
            terms = book.classes[number]
            effects |= _transition(book, terms.status, signal, by_name, event.time, terms.closes)
    at = first_in_scope(book, event.series, option_class)
    while at != NONE:
        if signal != Signal.SCHEDULED_CLOSE or not book.series[at].runs_late:
            effects |= _signal_series(book, at, signal, by_name, event)
        at = next_in_scope(book, at, event.series, option_class)
    if signal == Signal.OPEN and effects == _OPENED_ANEW:
        book.cursor.saw_opening = True


@inner
def _transition(
    book: BookState, status: Record, signal: int, by_name: bool, time: int, closes: int
) -> int:
    """Apply a signal to one status. Returns what an open did, if this is one that did anything."""
    after_hours = time >= closes
    before, status.has_opened = status.trading, status.has_opened | status.is_open
    if before == Trading.RETIRED or (signal == Signal.SCHEDULED_CLOSE and not after_hours):
        return 0
    if signal == Signal.DELIST and after_hours:  # The night's clearing of the list is no close.
        return 0
    column = signal + Signal.NAMED_OPEN if by_name and signal <= Signal.HALT else signal
    after = _NEXT[column, before]
    if signal == Signal.REOPEN and by_name:
        after = _NEXT[Signal.NAMED_REOPEN.value, before]
        may_trade = status.has_opened or (book.rules.open_assumed and time >= book.rules.opens)
        after = after if may_trade or after == before else Trading.SHUT.value
    elif signal == Signal.REOPEN and after == Trading.SHUT and not after_hours:
        after = status.reopens_to
    if signal == Signal.CLOSE and not by_name:
        resumed = _NEXT[Signal.RESUME.value, before]
        if resumed == Trading.OPEN or resumed == Trading.ASSUMED:
            status.reopens_to = resumed
    elif by_name or signal == Signal.OPEN or signal == Signal.REOPEN:
        status.reopens_to = Trading.SHUT
    status.trading = after
    status.close_assumed = status.is_open and after == Trading.RETIRED
    status.is_open = after == Trading.OPEN or after == Trading.ASSUMED
    if signal == Signal.CLOSE:
        status.last_word = LastWord.CLOSE if after_hours else LastWord.NOTHING
    elif signal == Signal.HALT and after_hours:
        status.last_word = max(status.last_word, LastWord.HALT.value)
    elif (
        Signal.RESUME <= signal <= Signal.REOPEN
        and after != before
        and status.last_word == LastWord.HALT
    ):
        status.last_word = LastWord.NOTHING
    elif signal == Signal.OPEN and after == Trading.OPEN:
        status.last_word = LastWord.NOTHING
        anew = 0 if before == Trading.OPEN else _OPENED_ANEW
        return _ENDED_HALT if before >= Trading.HALTED else anew
    return 0


@inner
def _signal_series(book: BookState, number: int, signal: int, by_name: bool, event: Record) -> int:
    series = book.series[number]
    status, was_open = series.status, series.status.is_open
    closes = book.classes[series.option_class].closes
    effect = _transition(book, status, signal, by_name, event.time, closes)
    status_doubt, halts = status.doubt, signal == Signal.HALT
    status.was_named |= by_name
    if by_name and signal == Signal.REOPEN and status.trading == Trading.SHUT:
        # The end of a halt does not tell whether the series had opened.
        status.was_named = False
        status.doubt |= (
            book.rules.layers > 0 and event.time >= book.rules.opens and not status.has_opened
        )
    if book.rules.layers:
        settles = (by_name and signal != Signal.REOPEN) or signal == Signal.CLOSE
        note_status(book, series, settles, halts, event.time)
    if status.trading == Trading.DELISTED:
        _remove_quotes(book, series, Standing.EXCHANGE_PURGED, event)
    if halts and event.condition == PURGES and book.rules.halt_purges and not was_open:
        _remove_quotes(book, series, Standing.HALT_PURGED, event)
    if status.is_open == was_open:
        return effect
    if signal == Signal.OPEN and not status.has_opened and len(book.valid_widths):
        note_opening(book, number, event)
    restate_series(book, series, event.time)
    take_step(book, number, Move.OPEN if status.is_open else Move.SHUT, event)
    if not status.is_open:
        book.log.openings[number].last_shut = event.time
    if halts and book.rules.halt_purges:
        _remove_quotes(book, series, Standing.HALT_PURGED, event)
        if book.rules.layers:
            note_halt_purge(book, series, status_doubt, event.time)
    return effect


@inner
def _remove_quotes(book: BookState, series: Record, cause: int, event: Record) -> None:
    at = series.first_quote
    while at != NONE:
        remove(book, book.quotes[at], cause, event)
        at = book.quotes[at].next_in_series
