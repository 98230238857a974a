"""What each FIX message type means, and each value that decides a quote's or a series' fate.

Each is applied, or harmless for a stated reason. Whatever is not here is unknown, and is damage.
"""

from collections.abc import Collection, Iterator
from enum import IntEnum, auto

from firmquote.configs.errors import UsageError
from firmquote.configs.settings import Settings
from ..jit import Bytes, inner
from ..jit.hash_table import Index
from .tags import Tag


class Meaning(IntEnum):
    UNKNOWN = 0
    HARMLESS = auto()
    READ = auto()  # a message type with a reader of its own
    OPTION = auto()
    STOCK = auto()
    THIS_MARKET = auto()
    OTHER_MARKET = auto()
    FIRM = auto()
    INDICATIVE = auto()
    TRADE = auto()
    NEW = auto()
    TRIGGERED = auto()
    CHANGED = auto()
    GONE = auto()
    RESTATED = auto()
    ACCEPTED = auto()
    REJECTED = auto()
    OF_SYMBOL = auto()  # This and the next five remove quotes.
    OF_SECURITY_TYPE = auto()
    OF_UNDERLYING = auto()
    OF_ALL = auto()
    OF_QUOTE_TYPE = auto()
    OF_MESSAGE = auto()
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
    Tag.MsgType: {
        Meaning.READ: "3 4 5 8 A D E G S W X Z b d f h i j s t y AA AI BF BK BP BR CB CW"
    },
    Tag.ExecType: {
        Meaning.TRADE: "1 2 F",
        Meaning.NEW: "0",
        Meaning.TRIGGERED: "L",
        Meaning.CHANGED: "5 D",
        Meaning.GONE: "3 4 9 C",
        Meaning.REJECTED: "8",
        Meaning.RESTATED: "I",
    },
    Tag.QuoteStatus: {
        **_BY_SCOPE,
        Meaning.ACCEPTED: "0 9 12 13 16",
        Meaning.REJECTED: "5",
        Meaning.OF_MESSAGE: "6 7 14 15 17 22 23",
    },
    Tag.QuoteCancelType: {**_BY_SCOPE, Meaning.OF_MESSAGE: "5", Meaning.OF_QUOTE_TYPE: "6"},
    Tag.SecurityTradingStatus: {
        Meaning.OPEN: "3 17",
        Meaning.HALT: "2",
        Meaning.CLOSE: "1 4 14 18 19 21 22 26",
    },
    Tag.TradSesStatus: {Meaning.HALT: "1", Meaning.RESUME: "2", Meaning.CLOSE: "3 4"},
    Tag.QuoteType: {Meaning.INDICATIVE: "0", Meaning.FIRM: "1 4"},
    Tag.QuoteAckStatus: {Meaning.ACCEPTED: "1", Meaning.REJECTED: "2"},
    Tag.SecurityType: {Meaning.OPTION: "OPT", Meaning.STOCK: "CS PS MF ADR ETF ETN IDX INDEX"},
    Tag.TradingSessionID: {
        Meaning.THIS_MARKET: "1 2 3 4 CONTINUOUS CORE DAY MAIN NORMAL REGULAR RTH"
    },
    Tag.TradingSessionSubID: {Meaning.THIS_MARKET: "3"},
    Tag.MarketSegmentID: {},
    Tag.SecurityGroup: {},
    Tag.MDMkt: {},
    Tag.UserStatus: {},
}
HARMLESS: dict[Tag, dict[str, str]] = {
    Tag.MsgType: {
        "It only keeps the session going.": "0 1 2 BC BD BE BW BX BY",
        "It asks about or for an order, and an ExecutionReport says what came of it.": (
            "F H K L M q u AB AC AF CA"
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
        "The order stays as it was until a later report.": "6 A E",
        "It repeats what was reported before.": "B J K",
        "A bust or a correction restores nothing.": "G H",
    },
    Tag.QuoteStatus: {
        "A later report says what came of it.": "10 19",
        "It answers a query, or a request that changed nothing.": "8 20",
        "The quote stands, and an ExecutionReport gives the trade.": "21",
    },
    Tag.SecurityTradingStatus: {
        "It is information, and trading goes on or stays stopped.": "5 6 7 8 9 10 12 13 15 16 23 27"
    },
    Tag.TradSesStatus: {
        "Trading goes on until the close.": "5",
        "It refuses a request for the status.": "6",
    },
    Tag.QuoteAckStatus: {"A later report says what came of it.": "0"},
    Tag.SecurityType: {
        "It is no listed option, nor a stock or index that has any.": """
            ABS AMENDED AN BA BDN BN BOX BRADY BRIDGE BUYSELL CAMM CAN CASH CB CD CDS CL CMB CMBS
            CMO COFO COFP CORP CP CPP CTB DEFLTED DINP DN DUAL EUCD EUCORP EUCP EUFRN EUSOV EUSUPRA
            FAC FADN FHA FHL FN FOR FORWARD FRN FUT FXFWD FXNDF FXSPOT FXSWAP GN GO GOVT IET IRS
            LOFC LQN MATURED MBS MIO MLEG MPO MPP MPT MT MTN MUNI ONITE OOC OOF PEF PFAND PN PROV
            PZFJ RAN REPLACD REPO RETIRED REV RP RVLV RVLVTRM RVRP SECLOAN SECPLEDGE SL SLQN SPCLA
            SPCLO SPCLT STN STRUCT SUPRA SWING TAN TAXA TB TBA TBILL TBOND TCAL TD TECP TERM TINT
            TIPS TLQN TMCP TNOTE TPRN TRAN UST USTB VRDN WAR WITHDRN XCN XLINKD YANK YCD ZOO
        """
    },
    Tag.TradingSessionID: {
        "It lies outside regular hours.": """
            5 6 AFTER-HOURS AFTERHOURS CURB EVENING GTH OVERNIGHT PRE-OPEN PREOPEN
        """
    },
    Tag.UserStatus: {"The user is logged in, or a request of its own failed.": "1 3 4 5"},
}
# By OPRA's letter, the other names that each options market goes by.
_MARKETS = {
    **{"A": "AMXO AMEX", "B": "XBOX BOX", "C": "XCBO CBOE", "D": "EMLD", "E": "EDGO EDGX"},
    **{"H": "GMNI GEMX", "I": "XISX ISE", "J": "MCRY MRX", "M": "XMIO MIAX", "N": "ARCO ARCA"},
    **{"P": "MPRL", "Q": "XNDQ NOM", "S": "SPHR", "T": "XBXO", "U": "MXOP MEMX", "W": "C2OX"},
    **{"X": "XPHO XPHL PHLX", "Z": "BATO BATS"},
}
_OF_A_MARKET = (
    Tag.MDMkt,
    Tag.TradingSessionID,
    Tag.TradingSessionSubID,
    Tag.MarketSegmentID,
    Tag.SecurityGroup,
)
_KEY_BITS = 2**53 - 1


def meaning_index(settings: Settings) -> Index:
    """Index each meaning by its tag and `value_key`, with those that the profile adds."""
    known = {_key(tag, value): int(meaning) for tag, value, meaning in listed()}
    for letter, names in _MARKETS.items():
        whose = Meaning.THIS_MARKET if letter == settings.participant else Meaning.OTHER_MARKET
        known |= {_key(Tag.MDMkt, name): whose for name in (letter, *names.split())}
    for text in settings.fix.harmless:
        key = _named("harmless", text, APPLIED)
        if key[0] not in _OF_A_MARKET and known.get(key, Meaning.HARMLESS) != Meaning.HARMLESS:
            raise UsageError(f"the FIX profile: fix.harmless has {text!r}, which is applied")
        known[key] = Meaning.HARMLESS
    for text in settings.fix.this_market:
        known[_named("this_market", text, _OF_A_MARKET)] = Meaning.THIS_MARKET
    return Index.empty().with_entries(known)


def _named(setting: str, text: str, tags: Collection[Tag]) -> tuple[int, int]:
    number, _, value = text.strip().rpartition("=")
    tag = int(number) if number.isdecimal() else 0 if number else Tag.MsgType
    if tag not in tags or not value:
        alone = "a MsgType such as 'U1', or " if Tag.MsgType in tags else ""
        raise UsageError(
            f"the FIX profile: fix.{setting} has {text!r}; write {alone}TAG=VALUE for one of the "
            f"tags {', '.join(str(int(tag)) for tag in sorted(tags))}"
        )
    return _key(tag, value)


def _key(tag: int, value: str) -> tuple[int, int]:
    return int(tag), _value_key(value.encode(), 0, len(value.encode()), tag)


def listed() -> Iterator[tuple[Tag, str, Meaning]]:
    for tag, meanings in APPLIED.items():
        for meaning, values in meanings.items():
            yield from ((tag, value, meaning) for value in values.split())
        for values in HARMLESS.get(tag, {}).values():
            yield from ((tag, value, Meaning.HARMLESS) for value in values.split())


def _value_key(data: Bytes | bytes, start: int, end: int, tag: int) -> int:
    """Zeros in front of a value make no difference, and nor does its case, but in a type."""
    while end - start > 1 and data[start] == 48:
        start += 1
    key = 0
    for at in range(start, end):
        is_lower = 97 <= data[at] <= 122 and tag != Tag.MsgType and tag != Tag.ExecType
        key = (257 * key + int(data[at]) - 32 * is_lower) & _KEY_BITS
    return key


value_key = inner(_value_key)
