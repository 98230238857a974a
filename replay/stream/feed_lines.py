"""Between the merge and the sequencer: which line a packet is on, and whether it is of the day."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping

from firmquote.codecs.catalog import Catalog
from firmquote.codecs.jit import Rows
from firmquote.configs.settings import LookAhead
from ..text import some_of
from .opra_day import OpraDay
from .pairing import Pairing


class FeedLines:
    def __init__(self, catalog: Catalog, look_ahead: LookAhead) -> None:
        self._pairing, self._day = Pairing(catalog), OpraDay(catalog, look_ahead)

    def run(self, batches: Iterable[Rows]) -> Iterator[Rows]:
        """Batches must hold whole messages. It may be called again when the captures have grown."""
        for events, has_feed in self._pairing.run(batches):
            yield self._day.filtered(events) if has_feed else events

    @property
    def copies(self) -> dict[str, str]:
        return self._pairing.copies

    @property
    def set_aside(self) -> Counter[str]:
        return self._day.set_aside


def pairing_notices(copies: Mapping[str, str]) -> Iterator[str]:
    lines = defaultdict(list)
    for copy, line in sorted(copies.items()):
        lines[line].append(copy)
    if lines:
        pairs = [" and ".join([line, *lines[line]]) for line in sorted(lines)]
        yield (
            "Addresses with the same numbers and bytes are read as one line, unless [lines] says "
            f"otherwise: {some_of(pairs)}."
        )


def set_aside_notices(origin: str, counts: Mapping[str, int]) -> Iterator[str]:
    if counts:
        parts = ", ".join(f"{what} ({count:,})" for what, count in sorted(counts.items()))
        yield f"{origin}: these were set aside, and not judged: {parts}."
