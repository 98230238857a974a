"""Generates random quotes and trades around a day's script, one slice of time at once."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from .actions import MILLISECOND, MINUTE, SECOND, Act, Array, fills, in_order, quotes
from .faults import in_slot
from .script import MARGIN, Script

_SLICE_ENTRIES = 200_000
_FILL_ODDS = 50  # one message in so many has its first entry traded
_TICKS_BACK = np.array([0, 0, 0, 0, 0, 0, 1, 2], np.int32)
_SIZES = np.array([100, 100, 100, 102, 105, 109, 110, 111, 120, 150, 90, 50], np.int32)


def slices(
    script: Script, faults: Array, entries: int, random: np.random.Generator
) -> Iterator[tuple[Array, int]]:
    """Yields the day's actions in order, each batch with the time up to which it is complete."""
    scripted = in_order(script.parts)
    left = entries - int(np.count_nonzero(scripted["act"] == Act.QUOTE))
    first, last = script.hours.open + SECOND, script.hours.close
    # Nothing is scripted in the last minutes, so they make up for the entries dropped earlier.
    calm = last - 5 * MINUTE
    count = 1 + left // _SLICE_ENTRIES
    edges = [first + (calm - first) * n // count // SECOND * SECOND for n in range(count + 1)]
    for start, end in pairwise([*edges, last]):
        share = left * (end - start) // (last - start)
        quoted, filled = _traffic(script, faults, range(start, end), share, random)
        left -= len(quoted)
        until = end if end < last else last + 2 * MINUTE
        due, scripted = np.split(scripted, [np.searchsorted(scripted["time"], until)])
        yield in_order([due, quoted, filled]), until


def _traffic(
    script: Script, faults: Array, span: range, entries: int, random: np.random.Generator
) -> tuple[Array, Array]:
    """Returns up to `entries` quotes, in MassQuotes of neighbouring series, and a few fills."""
    market = script.market
    underlying, sizes = _messages(script, entries, random)
    member = market.quoters[underlying, random.integers(market.quoters.shape[1], size=len(sizes))]
    # Each message has an interval of its own, and its fill comes within that interval.
    step = len(span) // max(len(sizes), 1)
    time = span.start + np.arange(len(sizes)) * step + random.integers(step // 2, size=len(sizes))
    message = np.repeat(np.arange(len(sizes)), sizes)
    position = np.arange(entries) - (np.cumsum(sizes) - sizes)[message]
    class_size = market.class_size[underlying]
    place = (random.integers(class_size)[message] + position) % class_size[message]
    series = market.class_start[underlying][message] + place

    kept = ~_paused(script, span, time, member, underlying)[message]
    kept &= ~in_slot(faults, time[message], series, faults["series"])
    message, series = message[kept], series[kept]
    quoted = quotes(market, time[message], member[message], series)
    quoted["continues"] = np.diff(message, prepend=-1) == 0
    for price, size, away in (("bid", "bid_size", -1), ("ask", "ask_size", 1)):
        quoted[price] += away * market.tick[series] * random.choice(_TICKS_BACK, len(series))
        quoted[size] = random.choice(_SIZES, len(series))
    return quoted, _trades(quoted, min(step // 2, MARGIN - MILLISECOND), random)


def _messages(script: Script, entries: int, random: np.random.Generator) -> tuple[Array, Array]:
    """Returns the class and the number of entries of each message."""
    full = np.minimum(script.market.class_size, script.entries_per_message)
    underlying = random.integers(len(full), size=-(-entries // int(full.min())))
    sizes = np.diff(np.minimum(np.cumsum(full[underlying]), entries), prepend=0)
    return underlying[sizes > 0], sizes[sizes > 0]


def _paused(script: Script, span: range, time: Array, member: Array, underlying: Array) -> Array:
    paused = np.zeros(len(time), np.bool_)
    for pause in script.pauses:
        if pause.start < span.stop and span.start <= pause.end:
            during = (pause.start <= time) & (time <= pause.end)
            paused |= during & (member == pause.member) & (underlying == pause.underlying)
    return paused


def _trades(quoted: Array, longest_delay: int, random: np.random.Generator) -> Array:
    """Returns fills of a few quotes. They are partial, so each quote still counts afterwards."""
    firsts = np.flatnonzero(~quoted["continues"])
    traded = quoted[firsts[random.integers(_FILL_ODDS, size=len(firsts)) == 0]]
    return fills(
        traded,
        act=random.choice([Act.BID_FILL, Act.ASK_FILL], len(traded)),
        delay=random.integers(1, longest_delay, len(traded)),
        size=random.integers(1, _SIZES.min(), len(traded)),
    )
