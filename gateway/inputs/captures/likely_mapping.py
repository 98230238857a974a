"""The [[tables]] entry that would most likely read a table of times and prices."""

import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import msgspec
import polars as pl

from firmquote.codecs.table.arrange import LIKE_A_SERIES
from firmquote.codecs.table.cells import column_named, plain_word
from firmquote.codecs.table.columns import KINDS, READ_COLUMNS
from firmquote.codecs.table.headings import SYMBOLS, TERMS, Layout
from firmquote.configs.errors import InputError
from firmquote.configs.tables import NEW_YORK, TableMapping
from ..sheets.batches import Table, format_of_table

_UNKNOWN_KIND, _UNKNOWN_BADGE = "?", "YOUR-BADGE"
_MOST_KINDS = 20
_PRICE, _SIZE = r"(px|pr|prc|price)", r"(sz|size|qty|quantity|vol|volume)"
# Each is for a whole heading, in lower case and with no spaces or marks. The first fit holds.
_HEADINGS = {
    "time": r"(?!.*(expir|zone|inforce|matur))(.*time.*|.*stamp.*|ts.*|.*[^nl]ts|epoch.*|t|utc)",
    "date": r"(trade|trading|business|quote|event)?(date|day|dt)",
    "kind": r"kind|action.*|(event|msg|message|record|update)(type|kind|code)?|type|op(eration)?",
    "bid_size": rf".*bid{_SIZE}|b{_SIZE}|bs|bq",
    "ask_size": rf".*(ask|offer|ofr){_SIZE}|[ao]{_SIZE}|as|aq",
    "bid": rf"(best|quote|our|my)?bid({_PRICE}.*)?|b{_PRICE}|bp",
    "ask": rf"(best|quote|our|my)?(ask|offer|ofr)({_PRICE}.*)?|[ao]{_PRICE}|ap",
    "price": rf"(last|fill|trade|exec|order|limit)?{_PRICE}",
    "size": rf"(last|fill|trade|exec|order)?{_SIZE}",
    "side": r"side|buysell",
    "order_id": r"(cl)?ord(er)?id",
    "badge": r".*badge.*|(firm|member|mm|trader|account|acct)(id)?|mpid|acronym",
}
_KINDS = {
    "quote": r"n|q|u|new|add|quote|upd(ate)?|mod(ify)?|amend|replace|change|(new|mass)quote",
    "purge": r"cxl|can(cel(l?ed)?)?|del(ete)?|pull(ed)?|remove|purged?|quotecancel",
    "heartbeat": r"hb|heartbeat",
    "fill": r"fill(ed)?|trade|exec(ution)?",
    "rejected": r"rej(ect(ed)?)?",
}
_UNITS = {10: "s", 13: "ms", 16: "us"}  # by the count of digits
_SCALES, _USUAL_PRICE = (1, 100, 10**4, 10**6, 10**9), 50


def _guessed(headings: Iterable[str]) -> dict[str, str]:
    found: dict[str, str] = {}
    for heading in sorted(headings, key=lambda each: not column_named(each, _HEADINGS)):
        word = re.sub("[^a-z0-9]", "", re.sub(r"\(.*\)", "", heading.lower()))
        fits = (column for column, shape in _HEADINGS.items() if re.fullmatch(shape, word))
        if len(heading) < 40 and (column := next(fits, None)):
            found.setdefault(column, heading)
    return found


class _TimesAndPrices(Layout):
    """It knows a header by those two, whatever they are called."""

    def __init__(self) -> None:
        super().__init__((), (), None)

    def read(self, headings: Iterable[str]) -> list[str]:
        found = _guessed(headings)
        return [found[column] for column in ("time", "date") if column in found][:1]

    def missing(self, headings: Iterable[str]) -> list[str]:
        found = _guessed(headings).keys()
        has_time = "time" in found or ("date" in found and {"bid", "ask"} & found)
        return [] if has_time and {"bid", "ask", "price"} & found else ["time", "price"]


def likely_mapping(path: Path, name: str) -> TableMapping | None:
    """None if the file is no table of times and prices. Only its first rows are looked at."""
    try:
        table = Table(path, format_of_table(path), _TimesAndPrices(), keeps_others=True)
        texts = table.sample()
    except InputError:
        return None
    if table.layout.missing(texts):
        return None
    columns = _columns(texts)
    given = {column: texts[heading] for column, heading in columns.items()}
    values = {} if "badge" in columns else {"badge": _UNKNOWN_BADGE}
    if "kind" not in columns:
        values["kind"] = "quote" if {"bid", "ask"} & columns.keys() else "fill"
    counts = given["time"].str.extract(r"^([0-9]+)(?:\.[0-9]+)?$").drop_nulls()
    is_utc = not len(counts) and re.search("(?i)utc|gmt", columns["time"])
    return TableMapping(
        files=_pattern(name),
        columns=columns,
        values=values,
        kinds=_kinds(given["kind"]) if "kind" in given else {},
        time_unit=_UNITS.get(len(counts[0]), "ns") if len(counts) else "ns",  # type: ignore[arg-type]
        time_zone="UTC" if is_utc else NEW_YORK,
        price_scale=_scale([given[name] for name in ("bid", "ask", "price") if name in given]),
    )


def changes_reading(mapping: TableMapping) -> bool:
    """Whether it would help a table that was recognised, as against one with a mistyped cell."""
    sides = (name for name in ("bid", "bid_size", "ask", "ask_size") if name in mapping.columns)
    is_renamed = any(not column_named(mapping.columns[name], [name]) for name in sides)
    has_own_kinds = any(
        kind != _UNKNOWN_KIND and not column_named(word, KINDS)
        for word, kind in mapping.kinds.items()
    )
    return is_renamed or has_own_kinds or mapping.time_unit != "ns"


def advice(mapping: TableMapping) -> str:
    return f"check this, and add it to session.toml, one key to a line: {' '.join(entry(mapping))}"


def entry(mapping: TableMapping) -> list[str]:
    """The lines of TOML."""
    keys = msgspec.to_builtins(mapping).items()
    return ["[[tables]]", *(f"{key} = {_toml(value)}" for key, value in keys)]


def _toml(value: Any) -> str:
    if not isinstance(value, dict):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
    pairs = (
        f"{key if re.fullmatch('[A-Za-z0-9_-]+', key) else _toml(key)} = {_toml(one)}"
        for key, one in value.items()
    )
    return f"{{ {', '.join(pairs)} }}"


def exact_pattern(name: str) -> str:
    return re.sub(r"([\[*?])", r"[\1]", name)


def _pattern(name: str) -> str:
    """Tomorrow's export will have another date in its name."""
    return re.sub(r"20\d\d-?\d\d-?\d\d", "*", exact_pattern(name))


def _columns(texts: dict[str, pl.Series]) -> dict[str, str]:
    standard = Layout(READ_COLUMNS, (), None)
    keys = standard.chosen(standard.keys_in(texts))
    found = {column: column_named(key, texts) or key for column, key in keys.items()}
    found.pop("series", None)
    is_right = "right" in found and texts[found["right"]].str.contains("(?i)^(c|p|call|put)$").all()
    if not is_right:
        found = {column: found[column] for column in found if column not in ("root", *TERMS)}
    found = _guessed(heading for heading in texts if heading not in found.values()) | found
    spare = [heading for heading in texts if heading not in found.values()]
    symbols = [heading for heading in spare if column_named(heading, [*SYMBOLS, "sym", "series"])]
    whole = [one for one in spare if texts[one].str.contains(r"[A-Z] *\d{6}[CP]\d{8}$").any()]
    if whole:
        found = {column: found[column] for column in found if column not in TERMS}
        # Under a heading such as Symbol, other rows may name a class.
        is_mixed = not texts[whole[0]].str.contains(LIKE_A_SERIES).all()
        found |= {} if is_mixed and column_named(whole[0], SYMBOLS) else {"series": whole[0]}
    elif symbols and "root" not in found:
        found["root" if is_right else "series"] = symbols[0]
    if "time" not in found or ("date" in found and not _is_time_of_day(texts[found["time"]])):
        found["time"] = found.get("time") or found["date"]
        del found["date"]
    order = ["date", *READ_COLUMNS[:3], "root", *TERMS, *READ_COLUMNS[3:]]
    return {column: found[column] for column in order if column in found}


def _is_time_of_day(texts: pl.Series) -> bool:
    return bool(texts.str.contains("^[0-9]{1,2}:").any())


def _kinds(words: pl.Series) -> dict[str, str]:
    found = {}
    for word in words.unique(maintain_order=True).head(_MOST_KINDS):
        fits = (kind for kind, shape in _KINDS.items() if re.fullmatch(shape, plain_word(word)))
        found[word] = column_named(word, KINDS) or next(fits, _UNKNOWN_KIND)
    return {} if all(column_named(word, KINDS) for word in found) else found


def _scale(columns: list[pl.Series]) -> int:
    prices = pl.concat(columns) if columns else pl.Series(dtype=pl.String)
    numbers = prices.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False).drop_nans()
    usual = numbers.filter(numbers > 0).median()
    if not isinstance(usual, float) or (numbers % 1 != 0).any():
        return 1
    return next((scale for scale in _SCALES if usual / scale <= _USUAL_PRICE), 1)
