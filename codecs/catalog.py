"""Numbers for the series and names that events mention. Number 0 stands for none."""

from collections.abc import Sequence
from typing import NamedTuple, SupportsIndex

import numpy as np
import polars as pl

from firmquote.configs.errors import InputError
from .events import NONE, blank_events
from .jit import Bytes, Record, Rows, by_reference, grown, inline, inner, kernel, layout, record
from .jit.hash_table import MISSING, Index, find, mixed, room, stirred, store
from .jit.intrinsics import WORD, word_at
from .jit.scanning import INVALID, short_text
from .symbols import ROOT_LENGTH, TERMS_LENGTH, bare_name, bare_root, parse_osi, write_osi

MAX_NAME_BYTES = 256
MAX_SERIES = 20_000_000
MAX_NAMES = 200_000
_SPELLINGS_A_SERIES = 4  # so that text which never repeats cannot fill the memory
KEY_SEED = 1 << 20  # for the identifiers of orders and quotes
_SALT = 0x589965CC75374CC3
_SYMBOL_BYTES = ROOT_LENGTH + TERMS_LENGTH
# Of a connection, `peer` is the other direction, and `plain` the same with no SubIDs if it has any.
_NAME = layout(start="i8", end="i8", peer="i8", plain="i8")
_LINKS = ("peer", "plain")
_USAGE = layout(series="i8", given="i8", names="i8", text="i8", spells_orders="?", merges_roots="?")
_AS_SERIES, _AS_NAME, _AS_ORDER = range(3)
_AS_LISTED, _BY_BARE_ROOT, _RESPELT = range(3)
_MOST_NEW_ROOTS = 1024


class Tables(NamedTuple):
    series_index: Index
    spelling_index: Index  # a series, by some bytes that named it, or by their fingerprint
    root_index: Index  # the spelling that a root is given: see `merge_roots`
    symbols: Rows
    name_index: Index
    names: Rows
    text: Bytes
    usage: Record


class Contents(NamedTuple):
    """A catalog as it travels between processes, by number."""

    first_series: int  # Those before it are the same in both catalogs, and do not travel.
    symbols: Rows
    names: list[bytes]
    links: Rows  # from each name to others


class Renumbering(NamedTuple):
    """These arrays turn the numbers of one catalog into those of another."""

    series: Rows
    names: Rows

    def apply(self, events: Rows) -> Rows:
        _renumber(events, self.series, self.names)
        return events


class Catalog:
    """It only grows, so one thread may read it while another decodes into it.

    A day can hold any number of orders, so an order is known by a 64-bit hash of its identifier.
    With `spells_orders` it is numbered as a name is, and can be printed again.
    """

    def __init__(self, *, spells_orders: bool = False) -> None:
        self.given_ids: Rows = blank_events(0)  # a listing for each id in series.csv
        self._most_names = 2**30 if spells_orders else MAX_NAMES
        self.tables = Tables(
            series_index=Index.empty(),
            spelling_index=Index.empty(),
            root_index=Index.empty(),
            symbols=np.zeros((1, _SYMBOL_BYTES), np.uint8),
            name_index=Index.empty(),
            names=np.zeros(1, _NAME),
            text=np.zeros(0, np.uint8),
            usage=record(_USAGE, series=1, names=1, spells_orders=spells_orders),
        )

    @property
    def series_count(self) -> int:
        return int(self.tables.usage.series)

    @property
    def name_count(self) -> int:
        return int(self.tables.usage.names)

    def make_room(self, entries: int, text_bytes: int) -> None:
        tables = self.tables
        if self.series_count > MAX_SERIES or self.name_count > self._most_names:
            names = f"{MAX_NAMES:,} badges, classes and connections"
            limit = f"{MAX_SERIES:,} series" if self.series_count > MAX_SERIES else names
            raise InputError(f"the inputs name over {limit}; replay fewer days at once")
        self.tables = tables._replace(
            series_index=tables.series_index.with_room(entries),
            spelling_index=tables.spelling_index.with_room(entries),
            root_index=tables.root_index.with_room(min(entries, _MOST_NEW_ROOTS)),
            symbols=grown(tables.symbols, self.series_count + entries),
            name_index=tables.name_index.with_room(entries),
            names=grown(tables.names, self.name_count + entries),
            text=grown(tables.text, int(tables.usage.text) + text_bytes),
        )

    def merge_roots(self, listed: Sequence[str]) -> None:
        """From now on, roots that differ only in marks are one, spelt as `listed` has it."""
        spellings: dict[tuple[int, int], int] = {}
        for root in listed:
            packed, bare = (int.from_bytes(x.encode(), "little") for x in (root, bare_name(root)))
            spellings |= {(packed, _AS_LISTED): packed, (bare, _BY_BARE_ROOT): packed}
        self.tables = self.tables._replace(
            root_index=self.tables.root_index.with_entries(spellings)
        )
        self.tables.usage.merges_roots = True

    def respelt_roots(self) -> list[tuple[str, str]]:
        """Each root that was met in another spelling than the list's, with the list's."""
        entries = self.tables.root_index.entries()
        pairs = entries[entries["second"] == _RESPELT][["first", "value"]].tolist()
        return sorted((_root_text(met), _root_text(listed)) for met, listed in pairs)

    def series_numbers(self, symbols: pl.Series) -> Rows:
        """Null, or text that is no OSI symbol, gives NONE."""
        return self._numbers(symbols, _AS_SERIES)

    def number_given(self, symbols: pl.Series) -> Rows:
        """Number the series of the reference files, before any other."""
        numbers = self.series_numbers(symbols)
        self.tables.usage.given = int(numbers.max(initial=0))
        return numbers

    def name_numbers(self, names: pl.Series) -> Rows:
        return self._numbers(names, _AS_NAME)

    def session_numbers(self, name: str, peer: str) -> Rows:
        """Number the two directions of a session, and note that each is the other's peer."""
        numbers = self.name_numbers(pl.Series([name, peer]))
        self.tables.names["peer"][numbers] = numbers[::-1]
        return numbers

    def order_keys(self, identifiers: pl.Series) -> Rows:
        return self._numbers(identifiers, _AS_ORDER)

    def symbols(self, numbers: Rows) -> pl.Series:
        """The OSI symbols, with null for NONE."""
        text = self.tables.symbols[numbers].view(f"S{_SYMBOL_BYTES}").ravel()
        return pl.Series(text, dtype=pl.Binary).cast(pl.String).scatter(_nones(numbers), None)

    def names(self, numbers: Rows) -> pl.Series:
        """The names, with null for NONE."""
        distinct, places = np.unique(numbers, return_inverse=True)
        names = pl.Series([self.name(number) or None for number in distinct], dtype=pl.String)
        return names.gather(places)

    def name(self, number: SupportsIndex) -> str:
        raw = self._spelling(int(number))
        try:
            return raw.decode()
        except UnicodeDecodeError:
            return raw.decode("latin-1")

    def contents(self, first_series: int = 0) -> Contents:
        tables, names = self.tables, range(self.name_count)
        return Contents(
            first_series,
            tables.symbols[first_series : self.series_count],
            [self._spelling(number) for number in names],
            tables.names[: len(names)].copy(),
        )

    def adopt(self, other: Contents) -> Renumbering:
        """Add another catalog's entries. If this one was empty, they keep their numbers."""
        symbols = other.symbols.flatten()
        ends = np.arange(1, len(other.symbols) + 1) * _SYMBOL_BYTES
        series = np.append(
            np.arange(other.first_series), self._number_bytes(symbols, ends, _AS_SERIES)
        )
        text = np.frombuffer(bytearray().join(other.names), np.uint8)
        names = self._number_bytes(text, np.cumsum([len(name) for name in other.names]), _AS_NAME)
        for link in _LINKS:
            linked = np.flatnonzero(other.links[link])
            self.tables.names[link][names[linked]] = names[other.links[link][linked]]
        return Renumbering(series.astype(np.int32), names.astype(np.int32))

    def _spelling(self, number: int) -> bytes:
        tables = self.tables
        row = tables.names[number]
        return tables.text[row["start"] : row["end"]].tobytes()

    def _numbers(self, texts: pl.Series, meaning: int) -> Rows:
        texts = texts.cast(pl.String).fill_null("")
        data = np.frombuffer(bytearray((texts.str.join("").item() or "").encode()), np.uint8)
        ends = np.cumsum(texts.str.len_bytes().to_numpy(), dtype=np.int64)
        return self._number_bytes(data, ends, meaning)

    def _number_bytes(self, data: Bytes, ends: Rows, meaning: int) -> Rows:
        numbers = np.zeros(len(ends), np.int64)
        done = 0
        while done < len(numbers):
            self.make_room(1024, len(data))
            done = _number_all(self.tables, meaning, data, ends, numbers, done)
        return numbers


def _root_text(root: int) -> str:
    return root.to_bytes(ROOT_LENGTH, "little").rstrip(b"\0").decode()


def _nones(numbers: Rows) -> Rows:
    return np.flatnonzero(numbers == NONE)


@inner
def has_room(tables: Tables, entries: int, text_bytes: int) -> bool:
    usage = tables.usage
    series = min(
        room(tables.series_index), room(tables.spelling_index), len(tables.symbols) - usage.series
    )
    names = min(room(tables.name_index), len(tables.names) - usage.names)
    within_limits = usage.series <= MAX_SERIES and (usage.spells_orders or usage.names <= MAX_NAMES)
    return bool(
        min(series, names) >= entries
        and within_limits
        and usage.text + text_bytes <= len(tables.text)
    )


@inner
def series_number(tables: Tables, root: int, terms: int) -> int:
    if root == INVALID or terms == INVALID:
        return NONE
    number = find(tables.series_index, root, terms)
    if number == MISSING and tables.usage.merges_roots:
        root = _one_spelling(tables.root_index, root)
        number = find(tables.series_index, root, terms)
    if number == MISSING:
        number = tables.usage.series
        write_osi(root, terms, tables.symbols[number])
        store(tables.series_index, root, terms, number)
        tables.usage.series += 1
    return number


@inner
def _one_spelling(roots: Index, root: int) -> int:
    listed = find(roots, root, _AS_LISTED) or find(roots, bare_root(root), _BY_BARE_ROOT)
    if listed != MISSING and listed != root and room(roots) > 0:
        store(roots, root, _RESPELT, listed)
    return listed or bare_root(root)


@inner
def remember_spelling(tables: Tables, spelling: tuple[int, int], root: int, terms: int) -> int:
    number = series_number(tables, root, terms)
    if tables.spelling_index.usage.count < _SPELLINGS_A_SERIES * tables.usage.series:
        store(tables.spelling_index, spelling[0], spelling[1], number)
    return number


@inline
def fingerprint(data: Bytes, start: int, end: int, seed: int) -> tuple[int, int]:
    """A 128-bit hash, which stands in for the text."""
    low, high = stirred(_SALT, ~_SALT, seed, end - start)
    while end - start > 2 * WORD:
        low, high = stirred(low, high, word_at(data, start), word_at(data, start + WORD))
        start += 2 * WORD
    if end - start > WORD:  # the two words overlap
        return stirred(low, high, word_at(data, start), word_at(data, end - WORD))
    return stirred(low, high, short_text(data, start, end - start) if end > start else 0, 0)


@inline
def text_key(data: Bytes, start: int, end: int, seed: int) -> int:
    """A 64-bit hash that is NONE for empty text only."""
    if end <= start:
        return NONE
    key = (seed + end - start) * _SALT
    while end - start > WORD:
        key = mixed(key, word_at(data, start))
        start += WORD
    key = mixed(key, short_text(data, start, end - start))
    key ^= (key >> 32) & 0xFFFFFFFF  # so that the low bits too depend on every byte
    return key if key != NONE else 1


@inner
def portable_key(tables: Tables, series: int, name: int, seed: int) -> int:
    """A hash of a series and a name that is the same in every catalog."""
    row = tables.names[name]
    seed = text_key(tables.symbols[series], 0, _SYMBOL_BYTES, seed)
    return mixed(seed, text_key(tables.text, row.start, row.end, seed))


@inner
def name_number(tables: Tables, data: Bytes, start: int, end: int) -> int:
    if end <= start:
        return NONE
    first, second = fingerprint(data, start, end, 0)
    number = find(tables.name_index, first, second)
    if number == MISSING:
        usage = tables.usage
        number = usage.names
        tables.names[number].start = usage.text
        for at in range(start, end):
            tables.text[usage.text] = data[at]
            usage.text += 1
        tables.names[number].end = usage.text
        store(tables.name_index, first, second, number)
        usage.names += 1
    return number


@inner
def order_key(tables: Tables, data: Bytes, start: int, end: int) -> int:
    if tables.usage.spells_orders:
        return name_number(tables, data, start, end)
    return text_key(data, start, end, KEY_SEED)


@kernel
def _renumber(events: Rows, series: Rows, names: Rows) -> None:
    for at in range(len(events)):
        event = events[at]
        event.series, event.underlying = series[event.series], names[event.underlying]
        event.badge, event.connection = names[event.badge], names[event.connection]


@kernel
def _number_all(state: Tables, meaning: int, data: Bytes, ends: Rows, out: Rows, at: int) -> int:
    tables = by_reference(state)
    while at < len(ends):
        start, end = ends[at - 1] if at else 0, ends[at]
        if not has_room(tables, 1, end - start):
            break
        if meaning == _AS_SERIES:
            root, terms = parse_osi(data, start, end)
            out[at] = series_number(tables, root, terms)
        elif meaning == _AS_NAME:
            out[at] = name_number(tables, data, start, end)
        else:
            out[at] = order_key(tables, data, start, end)
        at += 1
    return at
