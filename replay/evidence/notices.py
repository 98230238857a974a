"""What a result must say of itself: what was assumed, and what deserves a look."""

from collections.abc import Iterator

import numpy as np
from msgspec.structs import asdict, replace

from firmquote.codecs.events import Kind
from firmquote.configs.settings import Settings
from ..book.state import BookState
from ..market.market import Market
from ..text import counted, some_of
from ..verdicts import Day
from .evidence import Evidence
from .lists import classes_of
from .statistics import CaptureStatistics


def assumptions(
    market: Market, book: BookState, captured: CaptureStatistics
) -> Iterator[tuple[str, str]]:
    """Each as a short phrase for a verdict's basis, and as a sentence."""
    reference, listed = market.reference, market.listed
    if book.rules.open_assumed:
        yield (
            "open at 09:30",
            "The captures hold no opening, so every series is assumed to open at 09:30.",
        )
    known = captured.series_of(market)
    if closed := int(book.series["status"]["close_assumed"][known].sum()):
        early = " on this early-close day" if market.day.closes_early else ""
        yield (
            "the scheduled close",
            (
                f"The captures hold no close for {counted(closed, 'series', 'series')}; "
                f"the scheduled close{early} is assumed."
            ),
        )
    if not market.roles:
        return
    in_directory = classes_of(market, np.flatnonzero(captured.series["tick"]))
    if reference.series is None and not {name for _, name in market.roles} <= in_directory:
        yield (
            "the series in the captures",
            (
                "There is no series.csv, so the series are assumed to be those in the captures. "
                "Any others are missing from the eligible time."
            ),
        )
    if reference.assignments is None:
        yield (
            "a market maker where it quoted",
            (
                "There is no assignments.csv, so each member is assumed to be a market maker in "
                "the classes that it quoted."
            ),
        )
    if adjusted := int(listed["adjusted_assumed"].sum()):
        yield (
            "roots with a digit are adjusted",
            (
                "A root that ends in a digit is assumed to be adjusted, since no list says: "
                f"{counted(adjusted, 'series', 'series')}."
            ),
        )
    if kindless := market.classes_of_assumed_kind():
        yield (
            "classes of no stated kind are equities",
            (
                "What is long-dated depends on the kind of class, and classes.csv gives none for "
                f"these, so they are assumed to be equities: {some_of(kindless)}."
            ),
        )
    if book.cursor.saw_classless_order:
        yield (
            "an order with no class directs all",
            "A Directed Order names no class, so it is assumed to direct all its member's classes.",
        )


def statements(settings: Settings) -> Iterator[str]:
    """What the user has vouched for, as session.toml has it."""
    for name, value in asdict(settings.stated).items():
        if value:
            yield f"{name} = {'true' if value is True else f'{value:f}'}"
    yield from (f'ignore "{pattern}"' for pattern in settings.ignore)
    yield from (f'harmless "{name}"' for name in settings.fix.harmless)
    yield from (f'this market "{name}"' for name in settings.fix.this_market)
    yield from (f'clock of "{files}" = "{clock}"' for files, clock in settings.clocks.items())


def with_nothing_judged(day: Day, evidence: Evidence) -> Day:
    """A session with the exchange and no assignments may be a member that never quoted."""
    has_session = any(link.connection.peer for link in evidence.links)
    if (
        day.verdicts
        or day.outcomes != {"not_checked"}
        or evidence.market.reference.assignments is not None
        or not has_session
    ):
        return day
    missing = "the captures hold no quotes, and there is no assignments.csv to say who owed any"
    return replace(day, missing=missing, settled_by="add assignments.csv and series.csv")


def notices(evidence: Evidence) -> Iterator[str]:
    market, captured, absent = evidence.market, evidence.captured, evidence.absent
    settings = market.settings
    since, until = settings.in_force_from, settings.in_force_until
    if since and market.day.date < since:
        yield f"Rulebook {settings.name} was not in force until {since}."
    if until and market.day.date > until:
        yield f"Rulebook {settings.name} was not in force after {until}."
    if settings.verdict_by == "month" and market.roles:
        yield (
            f"Rulebook {settings.name} judges the quoting duty by the month alone, so a day has "
            "figures and no verdict. Run firmquote month."
        )
    yield from sorted(
        {link.connection.caveat for link in evidence.links if not link.is_quiet} - {""}
    )
    if not market.day.is_trading_day:
        yield f"{market.day.date} is not a trading day, but the captures hold an open on it."
    if absent:
        fate = "at 0% wherever they owe quotes" if market.roles_if_quoted else "at 0%"
        fate = "not judged, on a partial book" if settings.book == "partial" else fate
        names = some_of(absent, 50)
        yield f"The captures hold nothing of these assigned members, who are {fate}: {names}."
    if market.reference.assignments is not None and not market.roles:
        yield "No row of assignments.csv covers this date, so no member is judged."
    if market.reference.series is not None:
        yield from _series_notices(market, captured)
    if market.roles:
        yield from _stray_classes(market)
    scopes = {
        market.catalog.name(at).strip().upper() for at in np.flatnonzero(captured.names["is_scope"])
    } - {""}
    stocks = {
        market.catalog.name(at).strip().upper() for at in np.unique(captured.series["underlying"])
    } - {""}
    yield from market.setup.spellings.notices(scopes | stocks)
    if scopes:
        known = classes_of(market, captured.series_of(market)) | market.setup.given_classes
        if unknown := sorted(name for name in scopes if market.class_named(name) not in known):
            names = some_of(unknown)
            yield f"A cancel or a status message names classes that nothing else does: {names}."
    if settings.what_if and not captured.count(Kind.QUOTE, Kind.ORDER):
        yield "--what-if replays the book, and the captures hold no quotes or orders."
    if any(link.has_feed for link in evidence.links) and not captured.count(Kind.DISSEMINATED):
        yield f"The feed holds no quote of participant {settings.participant}; see --participant."


def _series_notices(market: Market, captured: CaptureStatistics) -> Iterator[str]:
    unlisted = captured.series_beyond(market.listed["number"])
    if len(unlisted):
        symbols = market.catalog.symbols(unlisted).sort().to_list()
        names = some_of(symbols, 20)
        yield f"These series are not in series.csv for this date, so they are not counted: {names}."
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
        "directed.csv": {row.underlying for row in reference.directed if row.underlying},
        "relief.csv": {row.underlying for row in reference.relief},
    }
    for file, names in named.items():
        if strays := sorted(name for name in names if market.class_named(name) not in known):
            yield f"{file} names classes that have no series on this date: {some_of(strays)}."
