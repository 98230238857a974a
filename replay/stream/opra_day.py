"""What on an OPRA line is not the exchange's quoting of the day.

It follows the merge, because the control message that tells may be in another file or stream.
"""

from collections import Counter
from datetime import time
from enum import IntEnum

import numpy as np

from firmquote.codecs.catalog import Catalog
from firmquote.codecs.events import ASK, BID, NEVER, SECOND, Flag, Kind, message_end
from firmquote.codecs.jit import Record, Rows, grown, inner, kernel, layout, record
from firmquote.codecs.multicast import ZEROED, Control
from firmquote.codecs.opra.decoder import OPRA
from firmquote.codecs.registry import connection_named
from firmquote.configs.settings import LookAhead
from ..feed.messages import is_firm
from ..market.calendar import TradeDay, instant, trade_date

_MORNING_TESTS_END, _EVENING_TESTS_BEGIN = time(6), time(18, 15)
_ZEROING = 15 * 60 * SECOND  # after a restart
_ROLLOVERS = (2_000_000_000, 4_000_000_000, 2**32)  # Each has been the end of the numbers.
_LAST_NUMBERS = 256  # A block holds fewer messages than this.


class _Reason(IntEnum):
    KEPT = 0
    TEST_CYCLE = 1
    BEFORE_START = 2
    AFTER_END = 3
    EVENING = 4
    BEFORE_CAPTURE = 5
    ZERO_QUOTE = 6


_WORDS = {
    _Reason.TEST_CYCLE: "blocks of a test cycle",
    _Reason.BEFORE_START: "quotes before 06:00 and Start of Day",
    _Reason.AFTER_END: "blocks after End of Day",
    _Reason.EVENING: "blocks in the evening's test hours",
    _Reason.BEFORE_CAPTURE: "retransmitted blocks from before their line's capture",
    _Reason.ZERO_QUOTE: "zero quotes that OPRA sent after a restart",
}
_CURSOR = layout(at="i8", kept="i8", slack="i8")
_LINE = layout(
    midnight="i8",  # This field and those down to `day_end` are the times of its present date.
    morning="i8",
    opens="i8",
    closes="i8",
    evening="i8",
    day_end="i8",
    test_from="i8",  # the latest test cycle
    test_until="i8",
    first="i8",  # the time and number of its first block that was no retransmission
    first_number="i8",
    latest="i8",  # the same, of its latest
    next_number="i8",
    restarted="i8",
    ended="i8",
    has_started="?",
    is_opra="?",
)


class OpraDay:
    def __init__(self, catalog: Catalog, look_ahead: LookAhead) -> None:
        self._catalog = catalog
        self._cursor = record(_CURSOR, slack=look_ahead.out_of_order.ns)
        self._lines: Rows = np.zeros(0, _LINE)  # by connection
        self._requoted: Rows = np.zeros(0, np.int64)  # by series: first since its line's restart
        self._counts: Rows = np.zeros(len(_Reason), np.int64)

    @property
    def set_aside(self) -> Counter[str]:
        return +Counter({words: int(self._counts[reason]) for reason, words in _WORDS.items()})

    def filtered(self, events: Rows) -> Rows:
        """Takes whole blocks, and changes them in place."""
        cursor = self._cursor
        cursor.at = cursor.kept = 0
        self._requoted = grown(self._requoted, self._catalog.series_count)
        while not _filter(events, cursor, self._lines, self._requoted, self._counts):
            head = events[cursor.at]
            self._begin_date(int(head["connection"]), int(head["time"]))
        return events[: cursor.kept]

    def _begin_date(self, number: int, now: int) -> None:
        self._lines = grown(self._lines, number + 1)
        self._lines[number] = np.zeros((), _LINE)
        line, day = self._lines[number], TradeDay(trade_date(now))
        line["is_opra"] = connection_named(self._catalog.name(number)).protocol == OPRA.name
        line["midnight"], line["day_end"] = day.start, day.end
        line["opens"], line["closes"] = day.opens, day.closes()
        line["morning"] = instant(day.date, _MORNING_TESTS_END)
        line["evening"] = instant(day.date, _EVENING_TESTS_BEGIN)


@kernel
def _filter(events: Rows, cursor: Record, lines: Rows, requoted: Rows, counts: Rows) -> bool:
    """Moves what is kept to the front. Returns False at a line's first block of a date."""
    at, kept = cursor.at, cursor.kept
    while at < len(events):
        head, end = events[at], message_end(events, at, len(events))
        last = end
        if head.flags & Flag.MULTICAST:
            if head.connection >= len(lines) or head.time >= lines[head.connection].day_end:
                cursor.at, cursor.kept = at, kept
                return False
            line = lines[head.connection]
            if line.is_opra:
                last = at + _sift(events[at:end], line, cursor.slack, requoted, counts)
        for place in range(at, last if kept != at else at):
            events[kept + place - at] = events[place]
        at, kept = end, kept + last - at
    cursor.kept = kept
    return True


@inner
def _sift(block: Rows, line: Record, slack: int, requoted: Rows, counts: Rows) -> int:
    """Returns how many of the block's events to keep."""
    head = block[0]
    if head.kind != Kind.FEED_HEARTBEAT:  # Damage is kept unless a control message excuses it.
        return len(block) if _announced(line, head, slack) == _Reason.KEPT else 0
    is_original = not head.flags & Flag.RESENT and head.time >= line.midnight
    if is_original:
        _follow_control(line, head)
    reason = _announced(line, head, slack) or _unannounced(line, head)
    if reason != _Reason.KEPT:
        counts[reason] += 1
        return 0
    if is_original:
        _follow_numbers(line, head)
    if line.midnight <= head.time < line.morning and not line.has_started:
        # The capture may have begun inside a test cycle.
        counts[_Reason.BEFORE_START.value] += len(block) - 1
        return 1
    if 0 < line.restarted <= head.time:
        counts[_Reason.ZERO_QUOTE.value] += _mark_zero_quotes(block, line, requoted)
    return len(block)


@inner
def _follow_control(line: Record, head: Record) -> None:
    """Each comes on both streams, and the slower one's must not undo what has followed."""
    control, now = head.condition, head.time
    in_test = line.test_from <= now < line.test_until
    if control == Control.START_OF_TEST and now > line.test_until:
        line.test_from, line.test_until = now, line.opens - 1 if now < line.opens else NEVER
    elif control == Control.END_OF_TEST and (in_test or not line.has_started):
        line.test_from, line.test_until = line.test_from or now, now
    elif control == Control.START_OF_DAY and line.ended < now < line.closes:
        line.test_until, line.ended, line.has_started = min(line.test_until, now - 1), 0, True
    elif control == Control.END_OF_DAY and now > line.opens and not (line.ended or in_test):
        line.ended = now


@inner
def _announced(line: Record, head: Record, slack: int) -> int:
    if line.test_from <= head.time <= line.test_until:
        return _Reason.TEST_CYCLE.value
    # A test may carry the times of the day that it replays.
    is_replayed = head.time < line.ended - slack and not head.flags & Flag.RESENT
    if line.ended and (head.time > line.ended or is_replayed):
        return _Reason.AFTER_END.value
    return _Reason.KEPT.value


@inner
def _unannounced(line: Record, head: Record) -> int:
    if head.time >= line.evening:
        return _Reason.EVENING.value
    is_earlier = (head.time, head.sequence) < (line.first, line.first_number)
    if head.flags & Flag.RESENT and (line.first == 0 or is_earlier):
        return _Reason.BEFORE_CAPTURE.value
    return _Reason.KEPT.value


@inner
def _follow_numbers(line: Record, head: Record) -> None:
    if line.first == 0 or (head.time, head.sequence) < (line.first, line.first_number):
        line.first, line.first_number = head.time, head.sequence
    if head.time < line.latest:
        return
    # Numbers that go back show a restart whose announcement was lost.
    went_back = head.time > line.latest and head.sequence + head.span < line.next_number
    is_announced = head.condition == Control.RESTART and head.time > line.latest
    if (went_back or is_announced) and not _is_rollover(line.next_number):
        line.restarted = head.time
    line.latest, line.next_number = head.time, head.sequence + head.span


@inner
def _is_rollover(next_number: int) -> bool:
    found = False
    for end in _ROLLOVERS:
        found |= end - _LAST_NUMBERS <= next_number <= end
    return found


@inner
def _mark_zero_quotes(block: Rows, line: Record, requoted: Rows) -> int:
    """Until the exchange quotes a series again, a zero quote in it is OPRA's, or later may be."""
    marked = 0
    for at in range(1, len(block)):
        quote = block[at]
        if quote.kind != Kind.DISSEMINATED:
            continue
        if line.restarted <= requoted[quote.series] <= quote.time:
            continue
        if quote.price[BID] or quote.price[ASK] or quote.size[BID] or quote.size[ASK]:
            requoted[quote.series] = quote.time
        elif block[0].time >= line.restarted + _ZEROING:
            quote.flags |= Flag.MAY_OMIT | Flag.REFRESH
        elif is_firm(quote.condition):
            quote.condition = ZEROED
            marked += 1
    return marked
