"""Series symbols. Kernels hold a series as two integers: its root and its terms."""

import polars as pl

from .jit import Bytes, inner
from .jit.scanning import INVALID, digits

ROOT_LENGTH = 6
TERMS_LENGTH = 15  # YYMMDD, C or P, and the strike in thousandths
STRIKE_LIMIT = 10**8
STRIKE_UNIT = 10**6  # one thousandth of a dollar, as a price

_OSI = r"^([A-Z0-9][A-Z0-9./-]{0,5}) *([0-9]{6}[CP][0-9]{8})$"


def padded_osi(text: pl.Expr) -> pl.Expr:
    """The 21-character symbol, or null where the text is not an OSI symbol."""
    parts = text.str.strip_chars().str.to_uppercase().str.extract_groups(_OSI)
    symbol = parts.struct[0].str.pad_end(ROOT_LENGTH) + parts.struct[1]
    return pl.when(expiry_of(symbol).is_not_null()).then(symbol)


def bare_name(name: str) -> str:
    """A root or a class's name, without the marks in which its spellings differ."""
    return name.translate(str.maketrans("", "", "./- "))


def root_of(symbol: pl.Expr) -> pl.Expr:
    return symbol.str.slice(0, ROOT_LENGTH).str.strip_chars_end()


def expiry_of(symbol: pl.Expr) -> pl.Expr:
    return ("20" + symbol.str.slice(ROOT_LENGTH, 6)).str.to_date("%Y%m%d", strict=False)


def is_call(symbol: pl.Expr) -> pl.Expr:
    return symbol.str.slice(12, 1) == "C"


def strike_of(symbol: pl.Expr) -> pl.Expr:
    return symbol.str.slice(13).cast(pl.Int64) * STRIKE_UNIT


@inner
def days_in_month(year: int, month: int) -> int:
    if month == 2:
        return 29 if year % 4 == 0 and (year % 100 != 0 or year % 400 == 0) else 28
    return 30 + (month + month // 8) % 2


@inner
def _is_mark(letter: int) -> bool:
    return letter == 32 or 45 <= letter <= 47


@inner
def bare_root(root: int) -> int:
    bare = 0
    for at in range(ROOT_LENGTH - 1, -1, -1):
        letter = root >> 8 * at & 255
        bare = bare * 256 + letter if letter and not _is_mark(letter) else bare
    return bare


@inner
def pack_root(data: Bytes, start: int, end: int) -> int:
    """A root's characters as one integer, the first in the lowest byte, or INVALID."""
    while end > start and data[end - 1] == 32:
        end -= 1
    if not 0 < end - start <= ROOT_LENGTH:
        return INVALID
    root = 0
    for at in range(end - 1, start - 1, -1):
        letter = int(data[at])
        if 97 <= letter <= 122:
            letter -= 32
        if not (65 <= letter <= 90 or 48 <= letter <= 57 or (at > start and _is_mark(letter))):
            return INVALID
        root = root * 256 + letter
    return root


@inner
def pack_terms(expiry: int, call: bool, strike: int) -> int:
    """Expiry as YYYYMMDD and strike as a price. INVALID if OSI has no name for them."""
    year, month, day = expiry // 10_000, expiry // 100 % 100, expiry % 100
    if not (2000 <= year <= 2099 and 1 <= month <= 12 and 1 <= day <= days_in_month(year, month)):
        return INVALID
    if strike < 0 or strike % STRIKE_UNIT != 0 or strike // STRIKE_UNIT >= STRIKE_LIMIT:
        return INVALID
    return (expiry % 10**6 * 2 + (0 if call else 1)) * STRIKE_LIMIT + strike // STRIKE_UNIT


@inner
def parse_osi(data: Bytes, start: int, end: int) -> tuple[int, int]:
    """The root and terms of a padded or unpadded symbol. Either may be INVALID."""
    at = end - TERMS_LENGTH
    if at <= start or (data[at + 6] != 67 and data[at + 6] != 80):
        return INVALID, INVALID
    expiry, strike = digits(data, at, at + 6), digits(data, at + 7, end)
    if expiry == INVALID or strike == INVALID:
        return INVALID, INVALID
    terms = pack_terms(20_000_000 + expiry, data[at + 6] == 67, strike * STRIKE_UNIT)
    return pack_root(data, start, at), terms


@inner
def write_osi(root: int, terms: int, text: Bytes) -> None:
    for at in range(ROOT_LENGTH):
        text[at] = max((root >> (8 * at)) & 255, 32)
    for at in range(20, 5, -1):
        if at == 12:
            text[at] = 80 if terms % 2 else 67
            terms //= 2
        else:
            text[at] = 48 + terms % 10
            terms //= 10
