"""What a folder's captures hold: each file's content, and the badges that quote."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import date

import numpy as np
import polars as pl

from firmquote.codecs.catalog import Catalog
from firmquote.codecs.events import NONE, STATUS_KINDS, Kind
from firmquote.codecs.jit import Rows
from firmquote.codecs.registry import connection_named
from firmquote.configs.errors import InputError
from firmquote.configs.settings import Settings
from firmquote.replay.market.calendar import trade_date
from firmquote.replay.text import counted
from ...inputs.captures.capture import Capture
from ...inputs.captures.read import CaptureReader

_FORMATS = {"fix": "a FIX log", "pcap": "a packet capture", "pcapng": "a packet capture"}
_CONTENTS = {
    "quote": (Kind.QUOTE, Kind.REJECTED),
    "cancel": (Kind.PURGE,),
    "order": (Kind.ORDER,),
    "fill": (Kind.FILL,),
    "status message": tuple(kind for kind in STATUS_KINDS if kind != Kind.LISTING),
    "listed series": (Kind.LISTING,),
    "feed quote": (Kind.DISSEMINATED,),
    "damaged message": (Kind.DAMAGE,),
}


class Survey:
    """Each capture is read by itself, so one that is refused does not hide the others."""

    def __init__(self, captures: Sequence[Capture], settings: Settings) -> None:
        self._captures, self._catalog = captures, Catalog()
        self._kinds: dict[int, Counter[int]] = defaultdict(Counter)
        self._protocols: dict[int, set[str]] = defaultdict(set)
        self._dates: dict[int, set[date]] = defaultdict(set)
        self.refusals: dict[str, str] = {}  # by name of capture
        self.senders: dict[str, set[str]] = {}  # of each badge that quotes
        reader = CaptureReader(captures, settings, self._catalog, settings.participant)
        for source, capture in enumerate(captures):
            try:
                for events in reader.capture_events(source):
                    self._note(events)
            except InputError as error:
                self.refusals[capture.name] = str(error).removeprefix(f"{capture.path}: ")

    def description(self, source: int) -> str:
        capture, kinds = self._captures[source], self._kinds[source]
        what = _FORMATS.get(capture.format, f"an event table ({capture.format})")
        if capture.name in self.refusals:
            return f"{what}, which is refused: {self.refusals[capture.name]}"
        if capture.format.startswith("pcap") and self._protocols[source]:
            what += f" of {' and '.join(sorted(self._protocols[source]))}"
        if days := sorted(self._dates[source]):
            what += f", {days[0]}" + f" to {days[-1]}" * (len(days) > 1)
        counts = {noun: sum(kinds[kind] for kind in own) for noun, own in _CONTENTS.items()}
        parts = [
            counted(count, noun, noun if noun.endswith("s") else None)
            for noun, count in counts.items()
            if count
        ]
        return f"{what}: {', '.join(parts) or 'no quotes'}"

    def count(self, kind: Kind) -> int:
        return sum(kinds[kind] for kinds in self._kinds.values())

    def _note(self, events: Rows) -> None:
        catalog = self._catalog
        for source in np.unique(events["source"]).tolist():
            own = events["source"] == source
            self._kinds[source].update(dict(enumerate(np.bincount(events["kind"][own]).tolist())))
            for number in np.flatnonzero(np.bincount(events["connection"][own])):
                if number != NONE:
                    self._protocols[source].add(connection_named(catalog.name(number)).protocol)
            if len(times := events["time"][own & (events["kind"] != Kind.DAMAGE)]):
                self._dates[source] |= {trade_date(int(times.min())), trade_date(int(times.max()))}
        quotes = events["kind"] == Kind.QUOTE
        sent = pl.DataFrame({name: events[name][quotes] for name in ("badge", "connection")})
        for badge, connection in sent.unique().iter_rows():
            parties = connection_named(catalog.name(connection)).parties
            self.senders.setdefault(catalog.name(badge), set()).update(parties[:1])
