"""What a result must say of itself: what was assumed, and what deserves a look."""

from collections.abc import Iterator, Sequence

from firmquote.codecs.events import Kind
from ..book.state import BookState
from ..market.market import Market
from ..text import counted, some_of
from .statistics import CaptureStatistics


def assumptions(market: Market, book: BookState, captured: CaptureStatistics) -> Iterator[str]:
    reference, listed = market.reference, market.listed
    if book.rules.open_assumed:
        yield "The captures hold no opening, so every series is assumed to open at 09:30."
    known = captured.series_of(market)
    if closed := int(book.series["status"]["close_assumed"][known].sum()):
        early = " on this early-close day" if market.day.closes_early else ""
        yield (
            f"The captures hold no close for {counted(closed, 'series', 'series')}; "
            f"the scheduled close{early} is assumed."
        )
    if not market.roles:
        return
    if reference.series is None:
        yield (
            "There is no series.csv, so the series are assumed to be those in the captures. "
            "Any others are missing from the eligible time."
        )
    if reference.assignments is None:
        yield (
            "There is no assignments.csv, so each member is assumed to be a market maker in the "
            "classes that it quoted."
        )
    if adjusted := int(listed["adjusted_assumed"].sum()):
        yield (
            "A root that ends in a digit is assumed to be adjusted, since no list says: "
            f"{counted(adjusted, 'series', 'series')}."
        )


def notices(market: Market, captured: CaptureStatistics, absent: Sequence[str]) -> Iterator[str]:
    settings = market.settings
    since, until = settings.in_force_from, settings.in_force_until
    if since and market.day.date < since:
        yield f"Rulebook {settings.name} was not in force until {since}."
    if until and market.day.date > until:
        yield f"Rulebook {settings.name} was not in force after {until}."
    if not market.day.is_trading_day:
        yield f"{market.day.date} is not a trading day, but the captures hold events on it."
    if absent:
        fate = "not judged, on a partial book" if settings.book == "partial" else "at 0%"
        names = some_of(absent, 50)
        yield f"The captures hold nothing of these assigned members, who are {fate}: {names}."
    if market.reference.assignments is not None and not market.roles:
        yield "No row of assignments.csv covers this date, so no member is judged."
    if market.reference.series is not None:
        yield from _series_notices(market, captured)
    if market.roles:
        yield from _stray_classes(market)
    if settings.what_if and not captured.count(Kind.QUOTE, Kind.ORDER):
        yield "--what-if replays the book, and the captures hold no quotes or orders."
    if captured.count(Kind.FEED_HEARTBEAT) and not captured.count(Kind.DISSEMINATED):
        yield f"The feed holds no quote of participant {settings.participant}; see --participant."


def _series_notices(market: Market, captured: CaptureStatistics) -> Iterator[str]:
    unlisted = captured.series_beyond(market.listed["number"])
    if len(unlisted):
        symbols = market.catalog.symbols(unlisted).sort().to_list()
        names = some_of(symbols, 20)
        yield f"These series are not in series.csv for this date, so they owe no duty: {names}."
    if empty := sorted(
        {name for _, name in market.roles} - set(market.listed["underlying"].unique())
    ):
        yield f"series.csv has no series for this date in these assigned classes: {some_of(empty)}."


def _stray_classes(market: Market) -> Iterator[str]:
    """A mistyped underlying matches nothing, and so changes a verdict without a word."""
    reference, known = market.reference, set(market.listed["underlying"].unique())
    named = {
        "classes.csv": set(reference.classes),
        "exclusions.csv": {row.underlying for row in reference.exclusions if row.underlying},
        "relief.csv": {row.underlying for row in reference.relief},
    }
    for file, names in named.items():
        if strays := sorted(name for name in names if market.class_named(name) not in known):
            yield f"{file} names classes that have no series on this date: {some_of(strays)}."
