"""Unread columns which say that a row was refused, has ended, or is another exchange's."""

import re
from functools import cache

from .others import Other
from .zones import heading_words

_SWITCH = r"accept|approv|grant|active|valid|enabled|is.?firm|success"
_REFUSAL = r"(\b|_)rej|denied|denial|indicative"
_STATUS = r"status|state|result|outcome|response|decision|disposition|quote.?type|(\b|_)ack"
_VENUE = r"exch|venue|market|mkt|(\b|_)mic(\b|_)|dest"
_END = r"expire|expir\w*.?(time|ts|at)|until|till|thru|cancel|cxl|(\b|_)end|delet|pulled|replac"
_FIGURES = {"id", "seq", "px", "price", "bid", "ask", "qty", "size", "latency", "count"}
_TIMES = {"time", "timestamp", "ts", "ns", "us", "ms", "at"}

_NO = re.compile(r"(?i)n|no|f|false|0(\.0)?|none|ok|-")
_REFUSED = re.compile(
    r"(?i)rej(\b|ect)|denied|declined|refused|\bnack|indicative"
    r"|not (approved|granted|accepted|firm)"
)
_OTHER_VENUES = re.compile(
    r"(?i)\b(cboe|c[12]|ise|gemx|gemini|mrx|miax|pearl|emerald|sapphire|box|arca|amex|nyse|bats"
    r"|bzx|edgx|memx|xcbo|c2ox|xisx|gmni|mcry|xmio|mprl|emld|sphr|xbox|arco|amxo|bato|edgo|mxop)\b"
)
_MOMENT = re.compile(r"(?<![\d:+-])(?!0?0:00)\d?\d:\d\d|^\d{10}")


@cache
def is_telling(heading: str) -> bool:
    """Whether such a column is looked at in every row. The fast paths tell rows apart by it."""
    words = set(heading_words(heading))
    topics = [_END, r"zone|(\b|_)tz"]
    topics += [] if words & _TIMES else [_SWITCH, _REFUSAL, _STATUS, _VENUE]
    return not words & _FIGURES and bool(re.search("|".join(topics), heading, re.IGNORECASE))


def says_no(other: Other, text: str) -> bool:
    """As `Approved` does with No, `Status` with Denied, and `reject_reason` with any reason."""
    if _is_about(other, _REFUSAL):
        return not _NO.fullmatch(text) and other.topic != "measure"
    if _is_about(other, _SWITCH) and text.lower() in ("n", "no", "false", "0"):
        return True
    return _is_about(other, f"{_STATUS}|{_SWITCH}") and bool(_REFUSED.search(text))


def names_other_venue(other: Other, text: str) -> bool:
    """A stock's own exchange says nothing of where its options are quoted."""
    is_stocks = _is_about(other, "list|primary|und|stock|equity|best|nbb|away")
    is_other = _OTHER_VENUES.search(text) and "phl" not in text.lower()
    return _is_about(other, _VENUE) and not is_stocks and bool(is_other)


def gives_an_end(other: Other, text: str) -> bool:
    return _is_about(other, _END) and bool(_MOMENT.search(text))


def _is_about(other: Other, words: str) -> bool:
    return bool(re.search(f"(?i){words}", other.heading))
