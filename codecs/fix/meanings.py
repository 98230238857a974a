"""What each FIX message type means, and each value that decides a quote's or a series' fate.

Each is applied, or harmless for a stated reason. Whatever is not here is unknown, and is damage.
"""

from collections.abc import Iterator, Sequence
from enum import IntEnum, auto

from firmquote.configs.errors import UsageError
from ..jit.hash_table import Index
from .tags import Tag


class Meaning(IntEnum):
    UNKNOWN = 0
    HARMLESS = auto()
    READ = auto()  # a message type with a reader of its own
    TRADE = auto()
    NEW = auto()
    CHANGED = auto()
    GONE = auto()
    REJECTED = auto()
    OF_SYMBOL = auto()  # This and the next three remove quotes.
    OF_SECURITY_TYPE = auto()
    OF_UNDERLYING = auto()
    OF_ALL = auto()
    REMOVED = auto()
    OPEN = auto()  # The rest are in the order of their Kind.
    HALT = auto()
    CLOSE = auto()
    RESUME = auto()


_BY_SCOPE = {
    Meaning.OF_SYMBOL: "1",
    Meaning.OF_SECURITY_TYPE: "2",
    Meaning.OF_UNDERLYING: "3",
    Meaning.OF_ALL: "4",
}
APPLIED: dict[Tag, dict[Meaning, str]] = {
    Tag.MsgType: {Meaning.READ: "3 4 5 8 A D S W X Z b d f h i j y AI"},
    Tag.ExecType: {
        Meaning.TRADE: "1 2 F",
        Meaning.NEW: "0",
        Meaning.CHANGED: "5 D",
        Meaning.GONE: "3 4 9 C",
    },
    Tag.QuoteStatus: {**_BY_SCOPE, Meaning.REJECTED: "5", Meaning.REMOVED: "6 7 14 15 17"},
    Tag.QuoteCancelType: _BY_SCOPE,
    Tag.SecurityTradingStatus: {
        Meaning.OPEN: "3 17",
        Meaning.HALT: "2",
        Meaning.CLOSE: "1 4 14 18 19 21 22 26",
    },
    Tag.TradSesStatus: {Meaning.HALT: "1", Meaning.RESUME: "2", Meaning.CLOSE: "3"},
}
HARMLESS: dict[Tag, dict[str, str]] = {
    Tag.MsgType: {
        "It only keeps the session going.": "0 1 2 BC BD BE BW BX BY",
        "It asks about or for an order, and an ExecutionReport says what came of it.": (
            "E F G H K L M q s t u AB AC AF CA"
        ),
        "It asks for information.": "R V a c e g k v x z AD AH AN AV BB BH BI BT CC CF",
        "It says that a request changed nothing.": "9 Y AG AO AQ BG",
        "It is news, interest that is not firm, or reference data that names no series.": (
            "6 7 B C N l m w BU BV CD CE CG"
        ),
        "It is about clearing, positions or a trade that is already done.": (
            "J P Q T o p AK AL AM AP AR AS AT AU AW AX AY AZ BA BL BM BN BO BQ"
        ),
    },
    Tag.ExecType: {
        "The order stays as it was until a later report.": "6 8 A E",
        "It repeats what was reported before.": "B I J K",
        "A bust or a correction restores nothing.": "G H",
    },
    Tag.QuoteStatus: {
        "The quote stands as it was sent.": "0 10 12 13 16",
        "It answers a query, or a request that changed nothing.": "8 9 19 20",
    },
    Tag.SecurityTradingStatus: {
        "It is information, and trading goes on or stays stopped.": "5 6 7 8 9 10 12 13 15 16 23 27"
    },
    Tag.TradSesStatus: {
        "The session stays as it was.": "4 5",
        "It refuses a request for the status.": "6",
    },
}
LONGEST_VALUE = 7  # bytes


def meaning_index(more_harmless: Sequence[str]) -> Index:
    """Index each meaning by its tag and `value_key`. A profile may name more as harmless."""
    known = {(int(tag), value_key(value)): int(meaning) for tag, value, meaning in listed()}
    for text in more_harmless:
        number, _, value = text.strip().rpartition("=")
        tag = int(number) if number.isdecimal() else None if number else Tag.MsgType
        if tag not in APPLIED or not 0 < len(value.encode()) <= LONGEST_VALUE:
            tags = ", ".join(str(int(tag)) for tag in sorted(APPLIED))
            raise UsageError(
                f"the FIX profile: fix.harmless has {text!r}; write a MsgType such as 'U1', or "
                f"TAG=VALUE for one of the tags {tags}"
            )
        if known.setdefault((tag, value_key(value)), Meaning.HARMLESS) != Meaning.HARMLESS:
            raise UsageError(f"the FIX profile: fix.harmless has {text!r}, which is applied")
    return Index.empty().with_entries(known)


def listed() -> Iterator[tuple[Tag, str, Meaning]]:
    for tag, meanings in APPLIED.items():
        for meaning, values in meanings.items():
            yield from ((tag, value, meaning) for value in values.split())
        for values in HARMLESS.get(tag, {}).values():
            yield from ((tag, value, Meaning.HARMLESS) for value in values.split())


def value_key(value: str) -> int:
    """A number may have zeros in front. Any other value is known by its bytes."""
    is_number = value.isascii() and value.isdigit()
    return int(value) if is_number else -int.from_bytes(value.encode(), "little")
