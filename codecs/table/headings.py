"""Which of a table's headings stand for which columns."""

from collections.abc import Collection, Iterable
from copy import copy

from firmquote.configs.errors import UsageError, suggestion
from firmquote.configs.tables import TableMapping
from .cells import column_named, plain_word
from .columns import KINDS, NAME_COLUMNS
from .zones import zoned

TERMS = ("expiry", "right", "strike")
# The cells under these say whether each names a series, its root or its class.
SYMBOLS = (
    *("Symbol", "Ticker", "Ticker Symbol", "Class", "Option Class", "Class Symbol", "Product"),
    *("Product Symbol", "Instrument", "Security", "Contract"),
)
# What such a column may say of a series instead, though it is spelt like a stock's symbol.
ATTRIBUTES = (
    *("C", "P", "CALL", "PUT", "EQUITY", "STOCK", "INDEX", "ETF", "OPT", "OPTION", "OPTIONS"),
    *("AM", "PM", "USD", "Y", "N"),
)
DATE_COLUMNS = {"time": ("date",), "start": ("start_date", "date"), "end": ("end_date", "date")}
CLOCKED = ("time", "start", "end", "date", "start_date", "end_date")  # A heading may add a zone.
_MEMBER = "Firm, Member Firm, Firm ID, Member ID, MPID, Market Maker, Member Name, Firm Name"
# Of several headings for one column the first holds, and of several columns for one heading too.
_OTHER_HEADINGS = {
    "series": "OSI Symbol, OCC Symbol, Option Symbol, Options Symbol, OSI, OSI Code, OCC Code, "
    "OCC Option Symbol, OSI Option Symbol, Series Symbol, Option Series, Contract Symbol, "
    "Option Ticker",
    "underlying": "Underlying Symbol, Underlying Ticker, Underlier, Underlying Security, "
    "Stock Symbol, Stock, Underlyer, Underlying Sym, Und Symbol, Und Sym, Und, Undl, Undly",
    "root": "Root Symbol, Option Root, OSI Root, OCC Root, Options Root, Option Root Symbol",
    "expiry": "Expiration Date, Expiration, Expiry Date, Exp Date, Exp, Maturity Date, Maturity",
    "right": "Call/Put, Put/Call, C/P, P/C, Call Put, Put Call, CP, PC, Call or Put, Put or Call, "
    "CP Flag, Put/Call Indicator, Option Type, Options Type, Contract Type, Type",
    "strike": "Strike Price, Explicit Strike Price, Exercise Price, Strike Px",
    "quarterly": "Is Quarterly, Expiration Type, Expiry Type",
    "adjusted": "Is Adjusted",
    "member": _MEMBER,
    "badge": f"Badge ID, Badge Number, Acronym, Mnemonic, Member, {_MEMBER}",
    "role": "Capacity, Assignment Type, Appointment Type, Market Maker Type, MM Type, "
    "Appointment, Type",
    "from": "Effective Date, Start Date, From Date, Date From, Effective From, Valid From, "
    "Begin Date, Effective, Start, Date Assigned, Assigned Date, Assignment Date, "
    "Assigned On, Assigned, Date Added",
    "to": "End Date, To Date, Date To, Effective To, Effective Until, Valid To, Valid Until, "
    "Termination Date, Through, Thru, Until, End, Expiration Date, Expiry Date, Expiration, "
    "Expiry, Expires, Date Removed, Removed Date, Removal Date, Removed, Terminated",
    "start": "Start Time, Begin Time, From Time, Time From, From, Begin",
    "end": "End Time, Stop Time, To Time, Time To, To, Until",
    "start_date": "Effective Date, From Date, Date From, Begin Date",
    "end_date": "To Date, Date To",
    "date": "Trade Date",
    "until": "Valid Until, Valid Until Time, Expire Time, Good Till, Good Until",
    "reason": "Reason Code, Exclusion Reason, Exclusion Type",
    "min_size": "Minimum Size, Minimum Quote Size",
    "closes": "Closing Time, Close Time",
    "time_zone": "TZ, Zone, Time Zone Name, TZ Name, UTC Offset",
}
# With no mapping these get the advice to write one, since such an export may scale its prices.
_SIDE_HEADINGS = {
    f"{side}{part}": ", ".join(f"{word} {end}".strip() for word in words for end in ends)
    for side, words in (("bid", ["Bid"]), ("ask", ["Ask", "Offer"]))
    for part, ends in (("", ["", "Price", "Px"]), ("_size", ["Size", "Sz", "Qty", "Quantity"]))
}


class Layout:
    """One kind of table. A key is a heading as it is spelt here, or in the mapping."""

    def __init__(
        self,
        columns: Collection[str],
        required: Collection[str],
        mapping: TableMapping | None,
        ignored: Collection[str] = (),
    ) -> None:
        self.columns, self.required, self.mapping = columns, required, mapping
        self.stated = mapping.columns if mapping else {}
        self.values = mapping.values if mapping else {}
        parts = ("root", *TERMS) if "series" in columns else ("root",) * ("underlying" in columns)
        known = list(dict.fromkeys((*columns, *parts, *_with_times(columns))))
        if mapping:
            _check(mapping, known)
        keys = {plain_word(heading): heading for heading in self.stated.values()}
        self._ignored = {*map(plain_word, (*ignored, *(mapping.ignore if mapping else ())))} - {
            *keys
        }

        def unclaimed(headings: Iterable[str]) -> list[str]:
            words = {plain_word(each): each for each in headings if not self.ignores(each)}
            fresh = {word: each for word, each in words.items() if word not in keys}
            keys.update(fresh)
            return list(fresh.values())

        own = [column for column in known if column not in {*self.stated, *self.values}]
        self._keys_of = {column: unclaimed([column]) for column in own}
        for column, headings in (_OTHER_HEADINGS | (_SIDE_HEADINGS if mapping else {})).items():
            if column in own:
                self._keys_of[column] += unclaimed(headings.split(", "))
        for column in (column for column in CLOCKED if column in own):
            self._keys_of[column] += unclaimed(zoned(self._keys_of[column] or [column]))
        self._keys_of |= {column: [keys[plain_word(key)]] for column, key in self.stated.items()}
        self._symbols = unclaimed(SYMBOLS) if parts else []
        self.keys, self._by_word = list(keys.values()), keys

    def ignores(self, heading: str) -> bool:
        """Whether the column is known to have no bearing, and so is neither read nor doubted."""
        return plain_word(heading) in self._ignored

    def narrowed(self, columns: Collection[str]) -> "Layout":
        """It finds the same header, and reads only these columns with their dates and zone."""
        kept = {*columns, *_with_times(columns)}
        narrow = copy(self)
        narrow._keys_of = {name: keys for name, keys in self._keys_of.items() if name in kept}
        narrow.values = {name: value for name, value in self.values.items() if name in kept}
        narrow._symbols = []
        return narrow

    def keys_in(self, headings: Iterable[str]) -> set[str]:
        return {key for heading in headings if (key := self._by_word.get(plain_word(heading)))}

    def chosen(self, keys: Collection[str]) -> dict[str, str]:
        """The key from which each column is read."""
        found = {
            column: present[0]
            for column, choices in self._keys_of.items()
            if (present := [key for key in choices if key in keys])
        }
        for end in {"start", "end"}.intersection(found).difference(self.stated):
            # Beside Start Time, Start holds the date.
            timed = [key for key in self._keys_of[end] if key in keys and "Time" in key]
            if timed and found[end] == end and f"{end}_date" not in found:
                found |= {f"{end}_date": end, end: timed[0]}
        is_whole = found.get("series") == "series" or "series" in self.stated
        in_parts = not is_whole and {*found, *self.values} >= set(TERMS)
        unused = () if in_parts else set(TERMS) - set(self.stated)
        return {column: key for column, key in found.items() if column not in unused}

    def symbols(self, keys: Collection[str]) -> list[str]:
        """The keys whose cells decide what they are, unless other columns say it all."""
        given = {*self.chosen(keys), *self.values}
        is_settled = given >= {"series", "underlying"}.intersection(self.columns)
        return [] if is_settled else [key for key in self._symbols if key in keys]

    def read(self, headings: Iterable[str]) -> list[str]:
        """The keys of the columns that a table with these headings is read from."""
        keys = self.keys_in(headings)
        return [*dict.fromkeys(self.chosen(keys).values()), *self.symbols(keys)]

    def missing(self, headings: Iterable[str]) -> list[str]:
        """The headings that the mapping names, and the required columns, that are not there."""
        keys = self.keys_in(headings)
        given = {*self.chosen(keys), *self.values, *self.stated}
        if self.symbols(keys) or (given >= set(TERMS) and given & {"root", "underlying"}):
            given |= {"series", "underlying"}
        if given & {"series", "root"}:
            given.add("underlying")
        given |= {column for column in ("start", "end") if f"{column}_date" in given}
        absent = [key for key in self.stated.values() if not column_named(key, keys)]
        return [*dict.fromkeys(absent), *(name for name in self.required if name not in given)]

    def holds_names(self, key: str) -> bool:
        names = (*NAME_COLUMNS, "member", "root")
        return key in self._symbols or any(key in self._keys_of.get(name, ()) for name in names)


def _with_times(columns: Collection[str]) -> list[str]:
    """The columns that may hold the dates and the zone of these columns' times."""
    dates = [name for column in columns for name in DATE_COLUMNS.get(column, ())]
    return [*dates, "time_zone"] if dates else []


def _check(mapping: TableMapping, known: Collection[str]) -> None:
    place = f'session.toml: [[tables]] "{mapping.files}"'
    for column in (*mapping.columns, *mapping.values):
        if column not in known:
            cause = f"a table of {mapping.holds} has no column {column!r}"
            raise UsageError(f"{place}: {cause}; {suggestion(column, known)}")
    terms = {*mapping.columns, *mapping.values}.intersection(TERMS)
    if terms and "series" in mapping.columns:
        raise UsageError(f"{place}: it names both series and {min(terms)}; keep one")
    if mapping.kinds and mapping.holds != "events":
        raise UsageError(f"{place}: only a table of events has kinds; remove them")
    for word, kind in mapping.kinds.items():
        if not column_named(kind, KINDS):
            raise UsageError(f"{place}: kinds.{word} cannot be {kind!r}; {suggestion(kind, KINDS)}")
