"""A venue's FIX profile, in the form that kernels use."""

from typing import NamedTuple

import numpy as np

from firmquote.configs.errors import UsageError, suggestion
from firmquote.configs.settings import MAX_TAG, Settings
from ..jit import Bytes, Rows
from ..jit.hash_table import Index
from .meanings import meaning_index
from .tags import CERTIFY_CLOCK, DATA_TAGS, UNREAD, Tag

_INSTRUMENT = (
    *(Tag.Symbol, Tag.SecurityID, Tag.SecurityType, Tag.PutOrCall, Tag.CFICode, Tag.StrikePrice),
    *(Tag.MaturityDate, Tag.MaturityMonthYear, Tag.MaturityDay),
)
_OF_AN_ENTRY = (
    Tag.SecurityIDSource,
    Tag.SecurityAltID,
    Tag.SecurityExchange,
    Tag.SecurityGroup,
    Tag.TradingSessionID,
)
# Where each tag may come only once: in a message, or in an entry as its instrument or its terms.
IN_MESSAGE, IN_INSTRUMENT, IN_TERMS = 1, 2, 4
_ONCE = {
    IN_MESSAGE: (
        *(Tag.QuoteID, Tag.QuoteMsgID, Tag.QuoteStatus, Tag.QuoteCancelType, Tag.QuoteType),
        *(Tag.QuoteAckStatus, Tag.DefBidSize, Tag.DefOfferSize, Tag.ExecType, Tag.SenderSubID),
    ),
    IN_INSTRUMENT: _INSTRUMENT,
    IN_TERMS: (
        *(Tag.BidPx, Tag.OfferPx, Tag.BidSize, Tag.OfferSize, Tag.ValidUntilTime),
        *(Tag.Side, Tag.Price, Tag.LeavesQty, Tag.LastPx, Tag.LastQty),
        *(Tag.SecurityTradingStatus, Tag.TradSesStatus),
    ),
}
ON_NOTHING, ON_SERIES, ON_TIME, ON_MORE = range(4)
_OF_THE_FAST_PATH = (
    Tag.QuoteSetID,
    Tag.QuoteEntryID,
    Tag.BidPx,
    Tag.OfferPx,
    Tag.BidSize,
    Tag.OfferSize,
)


class Profile(NamedTuple):
    standard_tag: Rows  # by tag on the wire: the standard tag that it stands for
    data_tag: Rows  # by length tag
    time: Rows
    badge: Rows
    badge_from_exchange: Rows
    osi_symbol: Rows
    badge_party_role: int
    directed_tag: int
    directed_value: Bytes
    lenient: bool
    meanings: Index
    once: Rows  # by tag: where it may not be repeated
    is_certification: bool
    look_ahead: int  # how far TransactTime may be after SendingTime; -1 if it is never held to it
    has_fast_path: bool  # whether quote entries use the standard tags, in the standard way
    in_entry: Rows  # by tag: what it may bear on in a quote entry
    identity: int  # the same for profiles that read an instrument alike


def compile_profile(settings: Settings) -> Profile:
    profile = settings.fix
    standard_tag = np.arange(MAX_TAG + 1, dtype=np.int32)
    for name in profile.tags:
        if name not in Tag.__members__:
            cure = suggestion(name, Tag.__members__)
            raise UsageError(f"the FIX profile: unknown field 'fix.tags.{name}'; {cure}")
        standard_tag[Tag[name]] = UNREAD
    for name, tag in profile.tags.items():
        standard_tag[tag] = Tag[name]
    data_tag = np.zeros(MAX_TAG + 1, np.int32)
    data_tag[list(DATA_TAGS)] = list(DATA_TAGS.values())
    of_header = standard_tag[[*profile.time, *profile.badge]]
    osi_symbol = standard_tag[list(profile.osi_symbol)]
    in_entry = np.full(MAX_TAG + 1, ON_NOTHING, np.uint8)
    in_entry[osi_symbol], in_entry[list(Tag)] = ON_SERIES, ON_MORE
    in_entry[[*_INSTRUMENT, *_OF_AN_ENTRY]] = ON_SERIES
    in_entry[[*of_header, *standard_tag[[*DATA_TAGS, *DATA_TAGS.values()]]]] = ON_MORE
    if Tag.TransactTime in {*of_header} - {*standard_tag[list(profile.badge)], *osi_symbol}:
        in_entry[Tag.TransactTime] = ON_TIME
    standard = all(standard_tag[tag] == tag for tag in _OF_THE_FAST_PATH)
    trusts_sending_time = Tag.SendingTime in standard_tag[list(profile.time)]
    once = np.zeros(MAX_TAG + 1, np.uint8)
    for where, tags in _ONCE.items():
        once[list(tags)] = where
    return Profile(
        once=once,
        has_fast_path=standard and {*of_header, *osi_symbol}.isdisjoint(_OF_THE_FAST_PATH),
        in_entry=in_entry,
        identity=hash((standard_tag.tobytes(), *of_header, UNREAD, *osi_symbol, profile.harmless)),
        standard_tag=standard_tag,
        data_tag=data_tag,
        lenient=profile.lenient,
        meanings=meaning_index(settings),
        is_certification=profile.tags.get(Tag.SendingTime.name) == CERTIFY_CLOCK,
        look_ahead=settings.look_ahead.out_of_order.ns if trusts_sending_time else -1,
        time=standard_tag[list(profile.time)],
        badge=standard_tag[list(profile.badge)],
        badge_from_exchange=standard_tag[list(profile.badge_from_exchange)],
        osi_symbol=osi_symbol,
        badge_party_role=profile.badge_party_role or 0,
        directed_tag=int(standard_tag[profile.directed_tag or UNREAD]),
        directed_value=np.array(bytearray((profile.directed_value or "").encode()), np.uint8),
    )
