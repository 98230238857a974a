"""The columns that nothing reads, and what their headings and cells may stand for."""

import re
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from firmquote.configs.errors import InputError
from ..symbols import bare_name
from .cells import NO_NAMES, OTHER, Cells, nearest_column
from .headings import ATTRIBUTES, SYMBOLS
from .jsonl import flat_text, with_other_keys
from .zones import heading_words

# The last of these words in a heading says what it is about: "Root Cause" is a remark.
_TOPICS = {
    "series": "series osi occ strike exp expiry expiries expiration expires maturity call put cp "
    "pc right contract option tenor",
    "underlying": "und undl undly undrl ul underlying underlier underlyer sym symbol ticker class "
    "product stock security securities root instrument issuer",
    "member": "member firm badge mpid acronym mnemonic participant mm maker dealer broker entity",
    "start": "start began begin from since down assigned",
    "end": "end ended until through thru stop up duration restored resumed removed removal "
    "terminated termination",
    "zone": "zone timezone tz",
    "measure": "px price bid ask offer last mid size qty quantity volume delta count contracts",
    "record": "by approved approval approver reviewed review reviewer author owner user initials "
    "logged created updated modified entered recorded reported submitted notified filed signed "
    "contact analyst operator supervisor assignee asof report run load loaded",
    "remark": "note comment remark status ticket source exchange venue market desk system cause "
    "reason severity priority category resolution impact action outcome team department env "
    "environment region site location gateway session port host server vendor provider ofp",
}
_TOPIC_OF = {word: topic for topic, words in _TOPICS.items() for word in words.split()}
# These count only in a heading that has none of those words.
_WEAK_TOPICS = {
    "remark": re.compile(
        r"(?i)descr|detail|summary|incident|\bcase|\bref|(\b|_)id\b|#|number"
        r"|urgency|\bsev\b|component|service|trader|\bmic\b|clearing|\bstate\b|assignment.group|tier|halt|escalat"
    ),
    "scope": re.compile(r"(?i)issue|affected|impacted|scope|applies|company"),
}
# Under Issue or Affected, it tells an account of what went wrong from the name of a stock.
_TROUBLE = re.compile(
    r"(?i)outage|\bdown\b|fail|latenc|network|connect|crash|error|feed|\blines?\b|server|gateway"
    r"|engine|system|halt|quot|session|ware\b|\blos[st]\b|\bslow|restart|power|delay|\bdata\b|stale|\bfix\b|^\W*\w*-?\d+$"
)
_WHOLE_SERIES = re.compile(r"[A-Z]\d? *\d{6}[CP]\d{8}\b")
_SERIES = re.compile(
    r"(?i)\d{6} ?[CP] ?\d|\b[\d.]+ ?(calls?|puts?)\b"
    r"|\d[-/ a-z]*\d +\$?([\d.]+ ?[CP]|[CP] ?[\d.]+)\b"
)
_PART_OF_A_CLASS = re.compile(
    r"(?i)^[CP]$|\b(calls|puts|weeklys|weeklies|leaps)\b|^(call|put)$"
    r"|^(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[ '-]*(20)?\d\d$"
)
_TICKERS = re.compile(r"([A-Z]{1,5}([./-][A-Z])?\d?([,;|/ ]+|$))+")
_COMPANY = re.compile(r"(?i)\w,? (inc|corp|corporation|llc|llp|l\.?p|ltd|plc)\.?$")
_NO_LIMIT = re.compile(
    r"(?i)y|n|yes|no|true|false|na|none|both|options?|[-0.]+|\*|(exchange|market|firm).?wide|"
    r"(all|any|every)( (assigned|option|class|classe|series|symbol|product|member|firm)s?)*"
)


@dataclass(frozen=True)
class Other:
    heading: str
    texts: pl.Series

    @cached_property
    def topic(self) -> str | None:
        words = heading_words(re.sub("(?i)as.of", "asof", self.heading).replace("/", ""))
        stems = (stem for word in words[::-1] for stem in (word, *_singulars(word)))
        topics = list(dict.fromkeys(_TOPIC_OF[stem] for stem in stems if stem in _TOPIC_OF))
        if re.search(r"(?i)on.?call", self.heading):
            return "record"
        if topics[:2] == ["record", "underlying"] and "by" not in words:
            return "underlying"
        if topics:
            return "record" if "record" in topics and topics[0] in ("start", "end") else topics[0]
        weak = (topic for topic, shape in _WEAK_TOPICS.items() if shape.search(self.heading))
        return next(weak, nearest_column(self.heading, ("series", "underlying", "member"), 0.75))

    @property
    def is_aside(self) -> bool:
        """Whether its heading shows that it is no part of what the row lays down."""
        return self.topic in ("remark", "record", "measure")

    def first(self, rows: pl.Series, tells: Callable[[str], object]) -> int | None:
        """The first of these rows whose cell tells."""
        telling = [text for text in self.texts.filter(rows).drop_nulls().unique() if tells(text)]
        return (rows & self.texts.is_in(telling)).arg_true()[0] if telling else None

    def names_a_class(self, text: str, classes: Collection[str], *, is_sure: bool) -> bool:
        """With `is_sure`, the blank is likely to be meant, so only a plain contradiction counts."""
        if self.topic in ("record", "measure"):
            return False
        if bare_name(text.upper()) in classes:
            return not (is_sure and _NO_LIMIT.fullmatch(text))
        if _NO_LIMIT.fullmatch(text):
            return False
        is_list, is_named = bool(_TICKERS.fullmatch(text)), bool(_names_in(text) & {*classes})
        if self.is_aside:
            return is_named and (is_list or not is_sure)
        is_alike = self.topic in (None, "series") and (is_list or _COMPANY.search(text))
        is_scope = self.topic == "scope" and (_COMPANY.search(text) or not _TROUBLE.search(text))
        return bool(is_named or is_alike or is_scope or self.topic == "underlying")

    def names_a_series(self, text: str, *, among_codes: bool) -> bool:
        """It may give only a part of one. `among_codes`, a lone C or an id says nothing."""
        if _NO_LIMIT.fullmatch(text):
            return False
        if self.topic == "series" or "strike" in self.heading.lower():
            return text.upper() not in ATTRIBUTES or bool(_PART_OF_A_CLASS.search(text))
        if self.topic in ("record", "measure"):
            return False
        if among_codes:
            return bool(_WHOLE_SERIES.search(text)) or text.lower() in ("call", "put")
        return bool(_SERIES.search(text) or (not self.is_aside and _PART_OF_A_CLASS.search(text)))

    def names_a_member(self, text: str, members: Collection[str]) -> bool:
        if _NO_LIMIT.fullmatch(text):
            return text in members
        known, parts = {name.upper() for name in members}, re.split(r"\s*[,;|/&]\s*", text.upper())
        if text.upper() in known or known.issuperset(parts):
            return True
        is_company = self.topic != "underlying" and _COMPANY.search(text)
        is_named = known & {*parts, *re.findall(r"\w+", text)} or is_company
        return self.topic == "member" or bool(is_named and not self.is_aside)


def _singulars(word: str) -> tuple[str, str]:
    return word.removesuffix("s"), word.removesuffix("es")


def _names_in(text: str) -> set[str]:
    """In a sentence only capitals are a symbol, and in a list any item is."""
    capitals = re.findall(r"\b[A-Z][A-Z0-9./]*[A-Z0-9]\b", text)
    return {bare_name(name.upper()) for name in (*capitals, *re.split(r"\s*[,;|]\s*", text))}


def others(cells: Cells) -> list[Other]:
    """They include those, such as Symbol, that are read only where no other column says it."""
    cells = with_other_keys(cells)
    found = []
    for name in cells.frame.columns:
        if name.startswith(OTHER) or name in (*SYMBOLS, "root"):
            heading = cells.headings.get(name, name.removeprefix(OTHER).strip())
            texts = _texts(cells, name)
            found.append(Other(heading, texts.set(texts.is_in(NO_NAMES).fill_null(False), None)))
    return found


def _texts(cells: Cells, name: str) -> pl.Series:
    if not cells.frame[name].dtype.is_nested():
        with suppress(InputError):  # It holds bytes.
            return cells.text(name)
    return pl.Series(list(map(flat_text, cells.frame[name].to_list())), dtype=pl.String)


def is_a_root(text: str) -> bool:
    is_word = _NO_LIMIT.fullmatch(text) or text.upper() in ATTRIBUTES
    return bool(_TICKERS.fullmatch(text.upper())) and not is_word
