"""Why a feed and a book disagree wholesale. The captures are likelier at fault than the feed."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from firmquote.codecs.events import Kind
from firmquote.codecs.jit import Rows, inner, joined, kernel, layout, selected
from firmquote.codecs.jit.backlog import Backlog
from firmquote.codecs.jit.hash_table import mixed
from firmquote.configs.settings import Settings
from ..evidence.lacks import Lack
from ..text import milliseconds, some_of
from .rule import Reason, Top, load, shown_by
from .state import Fault

_SAMPLE = layout(time="i8", quote="i8", series="i8", is_message="?")
Cause = tuple[str, Lack | None]  # a sentence, and what the captures lack if the fault is theirs
_MOST_SAMPLES = 100_000
_SPARSEST = 2**30
_LEAST_FAULTS = 10
_WHOLESALE = 10  # per cent of the updates


class Diagnosis:
    """Samples the updates due and the messages by their content, so that the two samples pair."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._samples = Backlog(_SAMPLE)
        self._one_in = 1
        self._faults: Counter[int] = Counter()
        self._richer = self._never_named = 0

    def sample(self, rows: Rows, *, messages: bool) -> None:
        samples, take = self._samples, _sample_messages if messages else _sample_changes
        samples.keep(take(rows, self._one_in, samples.with_room(len(rows)), len(samples)))
        self._thin_out()

    def absorb(self, other: "Diagnosis") -> None:
        """Add in another group's samples. The result is as if they had been taken together."""
        self._faults += other._faults
        self._richer += other._richer
        self._never_named += other._never_named
        self._one_in = max(self._one_in, other._one_in)
        both = joined([self._samples.take(len(self._samples)), other._samples.rows])
        self._samples.extend(selected(both, both["quote"] % self._one_in == 0))
        self._thin_out()

    def _thin_out(self) -> None:
        samples = self._samples
        while len(samples) > _MOST_SAMPLES:
            self._one_in = min(2 * self._one_in, _SPARSEST)
            kept = samples.take(len(samples))
            if self._one_in < _SPARSEST:
                samples.extend(selected(kept, kept["quote"] % self._one_in == 0))

    def note(self, faults: Rows, line_of_series: Rows) -> None:
        kinds = faults["fault"]
        self._faults.update(dict(enumerate(np.bincount(kinds).tolist())))
        self._never_named += int(
            (line_of_series[faults["series"][kinds == Fault.MISSED]] == 0).sum()
        )
        untrue = selected(faults, (kinds == Fault.WRONG) | (kinds == Fault.PHANTOM))
        self._richer += int(shows_more(untrue["came"], untrue["due"]).sum())

    def likely_causes(
        self, updates: int, absent: Sequence[str], has_orders: bool
    ) -> Iterator[Cause]:
        def wholesale(count: int) -> bool:
            return count >= _LEAST_FAULTS and 100 * count >= _WHOLESALE * updates

        faults = self._faults
        untrue = faults[Fault.WRONG] + faults[Fault.PHANTOM]
        if (
            wholesale(faults.total() - faults[Fault.UNVERIFIABLE])
            and (offset := self._clock_offset()) is not None
        ):
            way = "later" if offset > 0 else "earlier"
            yield _blame(
                "A clock offset",
                f"the feed's timestamps are {milliseconds(abs(offset))} {way} than the book's, at "
                "the median, delay included",
                "correct a clock under [clocks], or widen max_delay or clock_skew",
            )
        elif wholesale(untrue) and 3 * self._richer >= 2 * untrue:
            yield from _missing_interest(absent, has_orders)
        elif wholesale(self._never_named):
            missing = "most missed updates are in series that the feed never names"
            yield _blame("Missing lines", missing, "add the captures of the other lines")
        elif wholesale(faults[Fault.UNMITIGATED]):
            yield "Another percentage: the feed mitigates less than mitigation_percent says.", None
        elif wholesale(faults.total() - faults[Fault.UNVERIFIABLE]):
            yield (
                "None found: no clock offset, and no interest on the feed that the book lacks.",
                None,
            )

    def _clock_offset(self) -> int | None:
        rows, key = self._samples.rows, ("series", "quote")
        samples = pl.DataFrame({name: rows[name] for name in _SAMPLE.names or ()})
        samples = samples.with_columns(nth=pl.int_range(pl.len()).over(*key, "is_message"))
        due, came = samples.filter(~pl.col("is_message")), samples.filter("is_message")
        pairs = due.join(came, [*key, "nth"])
        offsets = (pairs["time_right"] - pairs["time"]).sort().to_numpy()
        if len(offsets) == 0 or 3 * len(offsets) < min(len(due), len(came)):
            return None
        median, most = int(offsets[len(offsets) // 2]), self._settings.max_delay.ns
        near = offsets[abs(offsets - median) <= most]
        outside = (near < -self._settings.clock_skew.ns) | (near > most)
        agree = 2 * len(near) >= len(offsets)
        return median if agree and 100 * outside.sum() >= _WHOLESALE * len(near) else None


def _missing_interest(absent: Sequence[str], has_orders: bool) -> Iterator[Cause]:
    evidence = "the feed shows better prices or more size than the book"
    cure = 'add the captures, or set book = "partial"'
    if absent:
        yield _blame(
            "A missing member", f"{evidence}, and nothing is captured of {some_of(absent)}", cure
        )
    if not has_orders:
        others = "" if absent else " (or of some member's quotes)"
        yield _blame(
            "No orders", f"{evidence}, and there is no capture of resting orders{others}", cure
        )
    elif not absent:
        yield _blame("A missing member", f"{evidence}, so someone's quotes are not captured", cure)


def _blame(title: str, missing: str, cure: str) -> Cause:
    return f"{title}: {missing}. {cure[0].upper()}{cure[1:]}.", Lack(missing, cure)


def shows_more(came: Rows, *tops: Rows) -> Rows:
    """Whether each side of each message is at least as good as that side of one of the tops."""
    bid = offer = np.zeros(len(came), np.bool_)
    for top in tops:
        bid = (
            bid | (came[:, 0] > top[:, 0]) | ((came[:, 0] == top[:, 0]) & (came[:, 1] >= top[:, 1]))
        )
        lower = (top[:, 3] == 0) | ((came[:, 3] > 0) & (came[:, 2] < top[:, 2]))
        offer = offer | lower | ((came[:, 2] == top[:, 2]) & (came[:, 3] >= top[:, 3]))
    return bid & offer


@inner
def _keep(samples: Rows, count: int, one_in: int, top: Top) -> bool:
    samples[count].quote = mixed(mixed(top[0] + top[1], top[2]), top[3]) >> 16
    return bool(samples[count].quote & (one_in - 1) == 0)


@kernel
def _sample_changes(changes: Rows, one_in: int, samples: Rows, count: int) -> int:
    for at in range(len(changes)):
        change, sample = changes[at], samples[count]
        if change.reason != Reason.NOT_DUE and _keep(samples, count, one_in, load(change.update)):
            sample.time, sample.series, sample.is_message = change.time, change.series, False
            count += 1
    return count


@kernel
def _sample_messages(events: Rows, one_in: int, samples: Rows, count: int) -> int:
    for at in range(len(events)):
        message, sample = events[at], samples[count]
        if message.kind == Kind.DISSEMINATED and _keep(samples, count, one_in, shown_by(message)):
            sample.time, sample.series, sample.is_message = message.time, message.series, True
            count += 1
    return count
