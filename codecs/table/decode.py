"""Rows of the event table to events."""

import numpy as np
import polars as pl

from ..catalog import Catalog
from ..events import ASK, BID, NONE, OMITTED, REGULAR, Kind, blank_events
from ..jit import Rows
from .cells import OFFSET, Cells
from .columns import (
    CODES,
    FEED_WORDS,
    FLAWS,
    KINDS,
    LISTING_WORDS,
    MARKS,
    NEEDED_BY,
    PARTICIPANTS,
    PURGERS,
    QUOTES,
    SIDE_COLUMNS,
    SIDES,
    SIZED,
    USED_BY,
    among,
    listing_fields,
)
from .misread import refuse_misnamed_columns
from .times import times

NOT_OSI = "is not an OSI symbol; write root, expiry, C or P and strike, as XYZ180720C00050000"
_NO_BADGES = ("NULL", "\\N", "N/A", "n/a", "NaN", "None")  # A badge may be nearly any text.
_NUMBERS = ("bid", "bid_size", "ask", "ask_size", "price", "size")
# Cells that would narrow an event which cannot be narrowed. To ignore them would widen it.
_NARROWING = (
    ("series", Kind.RESUME),
    ("underlying", Kind.RESUME),
    ("side", Kind.PURGE),
)


def event_times(cells: Cells) -> Rows:
    moments = times(cells, "time")
    cells.refuse(moments.is_null(), "time", "is not allowed here; every event needs its time")
    return moments.to_numpy()


def decode_events(cells: Cells, catalog: Catalog, connection: str, participant: str | None) -> Rows:
    """`connection` stands in for a blank one. Other participants' quotes become heartbeats."""
    events = blank_events(len(cells))
    events["time"] = event_times(cells)
    events["offset"] = cells.frame[OFFSET].to_numpy()
    _read_kinds(cells, events, participant)
    kinds = events["kind"].copy()
    refuse_misnamed_columns(cells, kinds)
    cells = cells.without_no_names("series", "underlying", "side")
    cells = cells.without_no_names("badge", words=_NO_BADGES)
    for column, kind in _NARROWING:
        if (kinds == kind).any():
            narrowed = cells.text(column).is_not_null() & pl.Series(kinds == kind)
            cells.refuse(narrowed, column, f"cannot narrow a {kind.name.lower()}; leave it blank")
    cells = cells.where({name: pl.Series(among(kinds, *USED_BY[name])) for name in USED_BY})
    for column, needing in NEEDED_BY.items():
        _need(cells, kinds, column, among(kinds, *needing))
    _read_names(cells, events, catalog, connection)
    _read_sides(cells, events, kinds)
    if among(kinds, *SIZED).any():
        _read_trades_and_gaps(cells, events, kinds, catalog)
    _read_other_times(cells, events)
    _read_conditions(cells, events, kinds)
    if (is_purge := kinds == Kind.PURGE).any():
        purgers = cells.text("participant").str.to_lowercase()
        for word, flag in PURGERS.items():
            events["flags"][is_purge & _filled(purgers == word, False)] |= flag
    return events


def _need(cells: Cells, kinds: Rows, column: str, needed: Rows, unless: str = "") -> None:
    if needed.any():
        blank = cells.is_blank(column) if column in _NUMBERS else cells.text(column).is_null()
        missing = np.flatnonzero(needed & blank.to_numpy())
        if len(missing):
            kind = Kind(kinds[missing[0]]).name.lower()
            cells.fail(
                int(missing[0]), column, f"is not allowed in this {kind}; fill it in{unless}"
            )


def _filled(values: pl.Series, blank: int = 0) -> Rows:
    return values.fill_null(blank).to_numpy()


def _read_kinds(cells: Cells, events: Rows, participant: str | None) -> None:
    cells.require("kind")
    kinds = cells.choices("kind", KINDS, pl.UInt8()).to_numpy()
    sent = cells.where({"participant": pl.Series(kinds == Kind.DISSEMINATED)})
    senders = _filled(sent.each("participant", sent.text("participant"), _sender, pl.UInt8()))
    others = (senders != 0) & (senders != ord(participant) if participant else False)
    events["kind"] = np.where(others, Kind.FEED_HEARTBEAT, kinds)
    events["participant"] = np.where(others, 0, senders)


def _sender(text: str) -> int:
    code = text.upper() if len(text) == 1 else text
    if code in PARTICIPANTS:
        return PARTICIPANTS[code]
    raise ValueError("is not a participant; write its one OPRA letter, as X for Phlx")


def _read_names(cells: Cells, events: Rows, catalog: Catalog, connection: str) -> None:
    stand_in = connection.replace(">", "_")  # A file's name must not be taken for a session's.
    symbols = cells.text("series")
    series = catalog.series_numbers(symbols)
    if np.count_nonzero(series) < symbols.count():
        typed = symbols.str.to_uppercase().str.replace_all("\u00a0", " ", literal=True)
        series = catalog.series_numbers(typed.str.strip_prefix("O:"))
        cells.refuse(symbols.is_not_null() & pl.Series(series == NONE), "series", NOT_OSI)
    events["series"] = series
    events["underlying"] = _numbered(cells.names("underlying"), catalog, upper=True)
    events["badge"] = _numbered(cells.names("badge"), catalog)
    events["connection"] = _numbered(cells.names("connection").fill_null(stand_in), catalog)


def _numbered(names: pl.Series, catalog: Catalog, *, upper: bool = False) -> Rows:
    """Names repeat, so the catalog sees each once."""
    distinct = names.fill_null("").unique(maintain_order=True)
    places = names.fill_null("").cast(pl.Enum(distinct)).to_physical().to_numpy()
    numbers: Rows = catalog.name_numbers(distinct.str.to_uppercase() if upper else distinct)[places]
    return numbers


def _read_sides(cells: Cells, events: Rows, kinds: Rows) -> None:
    quotes = among(kinds, *QUOTES)
    for side, price_column, size_column in SIDE_COLUMNS:
        prices, sizes = cells.prices(price_column), cells.sizes(size_column)
        priced = prices.is_not_null().to_numpy()
        size = np.where(quotes, _filled(sizes, OMITTED), _filled(sizes))
        if (quotes & (priced == (size <= 0))).any():
            _need(cells, kinds, size_column, quotes & priced, f", or clear {price_column} too")
            _need(cells, kinds, price_column, quotes & (size > 0), f", or clear {size_column} too")
        events["price"][:, side] = _filled(prices)
        events["size"][:, side] = np.where(kinds == Kind.UNDERLYING, priced, size)


def _read_trades_and_gaps(cells: Cells, events: Rows, kinds: Rows, catalog: Catalog) -> None:
    orders, sizes = cells.names("order_id"), _filled(cells.sizes("size"))
    if cells.delimiter:
        rounded = orders.str.contains(r"^[0-9][.,][0-9]+E\+[0-9]{2}$")
        cells.refuse(rounded, "order_id", "was rounded by a spreadsheet; keep the column as text")
    fills = kinds == Kind.FILL
    _need(cells, kinds, "badge", fills & orders.is_null().to_numpy(), ", or give order_id")
    placed = (fills & (events["badge"] != NONE)) | ((kinds == Kind.ORDER) & (sizes > 0))
    _need(cells, kinds, "side", placed)
    _need(cells, kinds, "price", placed)
    sides = _filled(cells.choices("side", SIDES | {"b": BID, "s": ASK}, pl.UInt8()))
    rows = np.flatnonzero(among(kinds, *SIZED))
    events["side"] = sides
    events["price"][rows, sides[rows]] = _filled(cells.prices("price"))[rows]
    events["size"][rows, sides[rows]] = sizes[rows]
    events["key"] = catalog.order_keys(orders)


def _read_other_times(cells: Cells, events: Rows) -> None:
    for column, sign, where in (("since", 1, "after"), ("until", -1, "before")):
        if column in cells:
            other = _filled(times(cells, column))
            wrong = (
                (other != 0)
                & (events["kind"] != Kind.DAMAGE)
                & (sign * (other - events["time"]) > 0)
            )
            cells.refuse(pl.Series(wrong), column, f"is {where} the time; swap the two")
            events["other_time"] += other


def _read_conditions(cells: Cells, events: Rows, kinds: Rows) -> None:
    sent, damaged = kinds == Kind.DISSEMINATED, kinds == Kind.DAMAGE
    if sent.any():
        text = cells.where({"condition": pl.Series(sent)}).names("condition")
        said = _filled(cells.each("condition", text, _condition, pl.UInt32()), REGULAR)[sent]
        events["condition"][sent] = said & 0xFF
        events["flags"][sent] |= said & sum(FEED_WORDS.values())
    for kind, mark in MARKS.items():
        if (kinds == kind).any():
            is_marked = (cells.text("condition") == chr(mark)).fill_null(False).to_numpy()
            events["condition"][(kinds == kind) & is_marked] = mark
    if (is_listing := kinds == Kind.LISTING).any():
        words = cells.where({"condition": pl.Series(is_listing)}).text("condition").str.split(" ")
        unknown = words.list.set_difference(list(LISTING_WORDS)).list.len() > 0
        cells.refuse(unknown, "condition", f"is not made of {', '.join(LISTING_WORDS)}")
        fields = listing_fields(events)
        for word, (name, value) in LISTING_WORDS.items():
            fields[name][_filled(words.list.contains(word), False)] = value
    if damaged.any():
        events["series"][damaged & (events["badge"] == NONE)] = NONE
        flaws = cells.where({"condition": pl.Series(damaged)})
        codes = _filled(flaws.choices("condition", FLAWS, pl.UInt8()))
        events["condition"][damaged] = codes[damaged]


def _condition(text: str) -> int:
    """The code in the lowest byte, with the flags of any words."""
    words = text.split()
    codes = [CODES.get(word) for word in words if word not in FEED_WORDS] or [REGULAR]
    if len(codes) > 1 or codes[0] is None:
        raise ValueError("is not a condition; write its one OPRA character, or leave it blank")
    return codes[0] | sum(flag for word, flag in FEED_WORDS.items() if word in words)
