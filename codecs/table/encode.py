"""Events to rows of the event table, and those rows to text."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import polars as pl

from ..catalog import Catalog
from ..events import (
    BID,
    DOLLAR,
    EXCHANGES_PURGE,
    FIRMS_PURGE,
    NONE,
    OMITTED,
    PRICE_DECIMALS,
    REGULAR,
    Flag,
    Flaw,
    Kind,
)
from ..jit import Rows, joined
from .cells import spreadsheet_text
from .columns import (
    CODES,
    COLUMNS,
    FEED_WORDS,
    FLAWS,
    KINDS,
    LISTING_WORDS,
    MARKS,
    NAME_COLUMNS,
    PARTICIPANTS,
    PURGERS,
    SIDE_COLUMNS,
    SIDES,
    TRADING,
    USED_BY,
    among,
    listing_fields,
)

CSV_HEADER = ",".join(COLUMNS).encode() + b"\n"
_PRICES = ("bid", "ask", "price")
_TIMES = ("time", "since", "until")
_COUNTS = ("bid_size", "ask_size", "size", "offset")


def event_frame(events: Rows, catalog: Catalog, sources: Sequence[str]) -> pl.DataFrame:
    """Every column, with null for a blank cell. Times and prices are still integers."""
    events = _as_a_table_can_say(events)
    kinds = events["kind"].copy()
    assert not among(kinds, Kind.VOID, Kind.REJECTION).any()
    has_order = among(kinds, *TRADING) & (events["flags"] & Flag.REPLIED == 0)
    orders = np.where(has_order, events["key"], NONE)
    assert catalog.tables.usage.spells_orders or not orders.any()
    other_time = _only(pl.Series(events["other_time"]), events["other_time"] != 0)
    columns = {
        "time": pl.Series(events["time"]),
        "kind": _words(KINDS, kinds),
        "series": catalog.symbols(events["series"]),
        "underlying": catalog.names(events["underlying"]),
        "badge": catalog.names(events["badge"]),
        "order_id": catalog.names(orders),
        "condition": _conditions(events),
        "connection": catalog.names(events["connection"]),
        "since": other_time,
        "until": other_time,
        "participant": _participants(events),
        "source": _sources(sources, events["source"]),
        "offset": pl.Series(events["offset"]),
        **_sides(events),
        **_trades(events),
    }
    for name, using in USED_BY.items():
        columns[name] = _only(columns[name], among(kinds, *using))
    return pl.DataFrame({name: columns[name] for name in COLUMNS})


def _as_a_table_can_say(events: Rows) -> Rows:
    """A table has no QuoteIDs, so a purge by one becomes damage."""
    named = (events["kind"] == Kind.PURGE) & (events["flags"] & Flag.NAMED != 0)
    damaged = named | (events["kind"] == Kind.DAMAGE)
    if damaged.any():
        events = joined([events])
        events["kind"][named], events["condition"][named] = Kind.DAMAGE, Flaw.NAMED_PURGE
        events["badge"][damaged & (events["series"] == NONE)] = NONE
    return events


def _only(values: pl.Series, kept: Rows) -> pl.Series:
    return values.set(pl.Series(~kept), None)


def _words(meanings: Mapping[str, int], codes: Rows) -> pl.Series:
    words = {code: word for word, code in meanings.items()}
    return pl.Series([words.get(code) for code in range(256)], dtype=pl.String).gather(codes)


def _sources(sources: Sequence[str], numbers: Rows) -> pl.Series:
    # A file's name need not be valid Unicode.
    names = [source.encode(errors="backslashreplace").decode() for source in sources]
    known = np.where((numbers >= 0) & (numbers < len(names)), numbers, len(names))
    return pl.Series([*names, None], dtype=pl.String).gather(known)


def _participants(events: Rows) -> pl.Series:
    senders = _words(PARTICIPANTS, events["participant"])
    if not (is_purge := events["kind"] == Kind.PURGE).any():
        return senders
    known = [events["flags"] & bits != 0 for bits in (FIRMS_PURGE, EXCHANGES_PURGE)]
    purgers = pl.Series([*PURGERS, None]).gather(np.select(known, [0, 1], 2))
    return purgers.zip_with(pl.Series(is_purge), senders)


def _conditions(events: Rows) -> pl.Series:
    codes = events["condition"]
    is_plain = np.where(among(events["kind"], *MARKS), 0, REGULAR) == codes
    flaws, marks = _words(FLAWS, codes), _only(_words(CODES, codes), ~is_plain)
    if (is_listing := events["kind"] == Kind.LISTING).any():
        fields = listing_fields(events)
        words = (
            pl.when(pl.Series(fields[name] == value)).then(pl.lit(word))
            for word, (name, value) in LISTING_WORDS.items()
        )
        marks = _spaced(words).zip_with(pl.Series(is_listing), marks)
    for word, flag in FEED_WORDS.items():
        if (applies := (events["kind"] == Kind.DISSEMINATED) & (events["flags"] & flag != 0)).any():
            marks = _spaced([pl.lit(marks), pl.when(pl.Series(applies)).then(pl.lit(word))])
    return flaws.zip_with(pl.Series(events["kind"] == Kind.DAMAGE), marks)


def _spaced(words: Iterable[pl.Expr]) -> pl.Series:
    text = pl.concat_str(words, separator=" ", ignore_nulls=True)
    return pl.select(text.replace("", None)).to_series()


def _sides(events: Rows) -> dict[str, pl.Series]:
    absent = np.where(events["kind"] == Kind.UNDERLYING, 0, OMITTED)
    columns = {}
    for side, price_column, size_column in SIDE_COLUMNS:
        sizes = events["size"][:, side].astype(np.int64)
        columns[price_column] = _only(pl.Series(events["price"][:, side]), sizes > absent)
        columns[size_column] = _only(pl.Series(sizes), sizes > absent)
    return columns


def _trades(events: Rows) -> dict[str, pl.Series]:
    kinds, rows = events["kind"], np.arange(len(events))
    sides = np.where(among(kinds, *TRADING), events["side"], BID)
    prices, sizes = events["price"][rows, sides], events["size"][rows, sides].astype(np.int64)
    placed = np.where(kinds == Kind.FILL, events["badge"] != NONE, sizes > 0)
    stated = placed | (sides != BID) | (prices != 0)
    return {
        "side": _only(_words(SIDES, sides), stated),
        "price": _only(pl.Series(prices), stated),
        "size": pl.Series(sizes),
    }


def iso_time(nanoseconds: pl.Expr) -> pl.Expr:
    return nanoseconds.cast(pl.Datetime("ns")).dt.to_string("%Y-%m-%dT%H:%M:%S%.9fZ")


def dollars(price: pl.Expr) -> pl.Expr:
    """Exact text, with at least two decimals."""
    fraction = (price % DOLLAR).cast(pl.String).str.zfill(PRICE_DECIMALS)
    decimals = fraction.str.strip_chars_end("0").str.pad_end(2, "0")
    return (price // DOLLAR).cast(pl.String) + "." + decimals


def _as_text(frame: pl.DataFrame) -> pl.DataFrame:
    return frame.with_columns(
        *(iso_time(pl.col(name)) for name in _TIMES), *(dollars(pl.col(name)) for name in _PRICES)
    )


def csv_rows(frame: pl.DataFrame) -> bytes:
    guarded = (spreadsheet_text(pl.col(name)).alias(name) for name in (*NAME_COLUMNS, "condition"))
    return _as_text(frame).with_columns(guarded).write_csv(include_header=False).encode()


def json_rows(frame: pl.DataFrame) -> bytes:
    used = [name for name in COLUMNS if frame[name].null_count() < frame.height]
    if not used:
        return b""
    members = pl.concat_str(map(_json_member, used), separator=",", ignore_nulls=True)
    text: str = _as_text(frame).select(("{" + members + "}\n").str.join("")).item()
    return text.encode()


def _json_member(name: str) -> pl.Expr:
    cell = pl.col(name)
    if name in _PRICES or name in _COUNTS:
        return f'"{name}":' + cell.cast(pl.String)
    if name in NAME_COLUMNS or name == "condition":
        member = pl.struct(cell).struct.json_encode().str.slice(1).str.head(-1)
        return pl.when(cell.is_not_null()).then(member)
    return f'"{name}":"' + cell + '"'


def typed_rows(frame: pl.DataFrame) -> pl.DataFrame:
    """The rows as Parquet holds them."""
    return frame.with_columns(
        pl.col(_TIMES).cast(pl.Datetime("ns", "UTC")),
        *(dollars(pl.col(name)).cast(pl.Decimal(18, PRICE_DECIMALS)) for name in _PRICES),
    )
