"""A damaged message's own timestamp cannot be trusted, so its neighbours place it in the day."""

from collections.abc import Iterator

import numpy as np

from firmquote.codecs.events import NEVER, SECOND, Flaw, set_source
from firmquote.codecs.jit import Rows, joined
from firmquote.configs.errors import InputError
from firmquote.replay.market.calendar import TradeDay, trade_date
from .capture import Capture
from .formats import LENIENT_HINT

MAX_DAMAGE_A_MINUTE = 100_000  # All of it would wait in memory, through the look-ahead.

_MINUTE = 60 * SECOND
_HOPELESS = 10_000  # damaged messages, with no good one before them


class Unreadable(InputError):
    """A capture holds damage and nothing else."""


class _DamageRate:
    """Counts damage by the minute that the capture's good messages have reached."""

    def __init__(self, capture: Capture) -> None:
        self._capture, self._minute, self._count = capture, 0, 0

    def check(self, events: Rows, last: int) -> None:
        damaged = np.flatnonzero(events["time"] == 0)
        reached = np.maximum(np.maximum.accumulate(events["time"])[damaged], last) // _MINUTE
        minutes, counts = np.unique(np.maximum(reached, self._minute), return_counts=True)
        for minute, count in zip(minutes.tolist(), counts.tolist(), strict=True):
            self._count = count + (self._count if minute == self._minute else 0)
            self._minute = minute
            if minute and self._count > MAX_DAMAGE_A_MINUTE:
                raise InputError(
                    f"{self._capture.path}: more than {MAX_DAMAGE_A_MINUTE:,} damaged messages in "
                    f"the minute from {np.datetime64(minute, 'm')} UTC; use the original capture"
                )


def with_times(batches: Iterator[Rows], capture: Capture, source: int = 0) -> Iterator[Rows]:
    """Decoders give such damage time 0, and in `other_time` the time that it seems to state.

    Each event is given its `source` on the way.
    """
    waiting: list[Rows] = []
    last, rate = 0, _DamageRate(capture)
    for events in batches:
        timed = np.flatnonzero(events["time"]) if set_source(events, source) or waiting else None
        if timed is not None:
            rate.check(events, last)
            end = timed[-1] + 1 if len(timed) else 0
            events, rest = events[:end], events[end:]
            if end:
                events, waiting = _placed(joined([*waiting, events]), last, NEVER), []
            waiting += [rest] if len(rest) else []
        if not last and sum(map(len, waiting)) > _HOPELESS and not len(events):
            break
        if len(events):
            last = int(events["time"][-1])
        yield events
    if waiting and not last:
        raise _unreadable(capture, waiting[0][0]["offset"], Flaw(waiting[0][0]["condition"]))
    if waiting:
        yield _placed(joined(waiting), last, TradeDay(trade_date(last)).end - 1)


def _placed(events: Rows, before: int, after: int) -> Rows:
    times = np.concatenate([[before], events["time"], [after]])
    good = np.union1d(np.flatnonzero(times), [0])
    damaged = np.flatnonzero(events["time"] == 0)
    following = np.searchsorted(good, damaged + 1)
    earliest, latest = times[good[following - 1]], times[good[following]]
    stated = events["other_time"][damaged]
    plausible = (earliest > 0) & (earliest <= stated) & (stated <= latest)
    events["time"][damaged] = np.where(plausible, stated, np.where(earliest > 0, earliest, latest))
    events["other_time"][damaged] = 0
    return events


def _unreadable(capture: Capture, offset: int, flaw: Flaw) -> InputError:
    cause = flaw.name.lower().replace("_", " ")
    is_fix = capture.format == "fix" or flaw in (Flaw.BODY_LENGTH, Flaw.CHECKSUM)
    return Unreadable(
        f"{capture.path}: offset {offset}: no message can be read (the first has a flaw: {cause}); "
        f"use the original capture{f' ({LENIENT_HINT})' if is_fix else ''}"
    )
