"""Opens, halts and closes, captured or assumed, of a series, a class or everything."""

from enum import IntEnum

from firmquote.codecs.events import NONE
from firmquote.codecs.jit import Record, inner
from ..opening.valid_width import note_opening
from .accounts import restate_series
from .doubt import clear_account
from .quotes import remove
from .state import BookState, Halt, LastWord, Move, Standing
from .steps import take_step


class Signal(IntEnum):
    OPEN = 0  # these four are in the order of their Kind
    HALT = 1
    CLOSE = 2
    RESUME = 3
    ASSUMED_OPEN = 4
    SCHEDULED_CLOSE = 5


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
            effects |= _transition(terms.status, signal, by_name, event.time >= terms.closes)
    at = first_in_scope(book, event.series, option_class)
    while at != NONE:
        if signal != Signal.SCHEDULED_CLOSE or not book.series[at].runs_late:
            effects |= _signal_series(book, at, signal, by_name, event)
        at = next_in_scope(book, at, event.series, option_class)
    if signal == Signal.OPEN and effects == _OPENED_ANEW:
        book.cursor.saw_opening = True


@inner
def _transition(status: Record, signal: int, by_name: bool, after_hours: bool) -> int:
    """The state machine of one series' status."""
    status.has_opened |= status.is_open  # before this signal
    if status.retired:
        return 0
    if signal == Signal.OPEN and (by_name or status.halt != Halt.BY_NAME):
        effect = (
            _ENDED_HALT
            if status.halt
            else 0
            if status.is_open and not status.only_assumed
            else _OPENED_ANEW
        )
        status.only_assumed = False
        status.is_open, status.halt, status.last_word = True, Halt.NONE, LastWord.NOTHING
        return effect
    if signal == Signal.HALT:
        if status.halt == Halt.NONE or by_name:
            status.halt = Halt.BY_NAME if by_name else Halt.OF_EVERYTHING
            status.resumes = status.is_open
        if after_hours and status.last_word == LastWord.NOTHING:
            status.last_word = LastWord.HALT
        status.is_open = False
    elif signal == Signal.CLOSE:
        status.is_open = status.resumes = False
        status.last_word = LastWord.CLOSE if after_hours else LastWord.NOTHING
    elif signal == Signal.RESUME and status.halt == Halt.OF_EVERYTHING:
        status.is_open, status.halt = status.resumes, Halt.NONE
        if status.last_word == LastWord.HALT:
            status.last_word = LastWord.NOTHING
    elif signal == Signal.ASSUMED_OPEN:
        status.only_assumed = not status.is_open
        status.is_open, status.resumes = status.halt == Halt.NONE, True
    elif signal == Signal.SCHEDULED_CLOSE and after_hours:
        status.close_assumed, status.retired, status.is_open = status.is_open, True, False
    return 0


@inner
def _signal_series(book: BookState, number: int, signal: int, by_name: bool, event: Record) -> int:
    series = book.series[number]
    status, was_open = series.status, series.status.is_open
    effect = _transition(
        status, signal, by_name, event.time >= book.classes[series.option_class].closes
    )
    if status.is_open == was_open:
        return effect
    if signal == Signal.OPEN and not status.has_opened and len(book.valid_widths):
        note_opening(book, number, event)
    restate_series(book, series, event.time)
    take_step(book, number, Move.OPEN if status.is_open else Move.SHUT, event)
    if not status.is_open:
        book.log.openings[number].last_shut = event.time
    if signal != Signal.HALT or not book.rules.halt_purges:
        return effect
    for account in range(series.first_account, series.first_account + series.accounts):
        clear_account(book, account, event.time)
    at = series.first_quote
    while at != NONE:
        remove(book, book.quotes[at], Standing.HALT_PURGED, event)
        at = book.quotes[at].next_in_series
    return effect
