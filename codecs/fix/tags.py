"""The FIX fields that the replay reads."""

from enum import IntEnum


class Tag(IntEnum):
    ClOrdID = 11
    ExecID = 17
    ExecInst = 18
    ExecTransType = 20
    SecurityIDSource = 22
    LastPx = 31
    LastQty = 32
    MsgSeqNum = 34
    MsgType = 35
    NewSeqNo = 36
    OrderID = 37
    OrdStatus = 39
    OrdType = 40
    OrigClOrdID = 41
    PossDupFlag = 43
    Price = 44
    RefSeqNum = 45
    SecurityID = 48
    SenderCompID = 49
    SenderSubID = 50
    SendingTime = 52
    Side = 54
    Symbol = 55
    TargetCompID = 56
    TargetSubID = 57
    TimeInForce = 59
    TransactTime = 60
    ValidUntilTime = 62
    TradeDate = 75
    PossResend = 97
    OrdRejReason = 103
    HeartBtInt = 108
    MaxFloor = 111
    OnBehalfOfCompID = 115
    QuoteID = 117
    GapFillFlag = 123
    ExpireTime = 126
    DeliverToCompID = 128
    BidPx = 132
    OfferPx = 133
    BidSize = 134
    OfferSize = 135
    NoRelatedSym = 146
    ExecType = 150
    LeavesQty = 151
    SecurityType = 167
    MaturityMonthYear = 200
    PutOrCall = 201
    StrikePrice = 202
    MaturityDay = 205
    SecurityExchange = 207
    MaxShow = 210
    NoMDEntries = 268
    MDEntryType = 269
    MDEntryPx = 270
    MDEntrySize = 271
    MDMkt = 275
    QuoteCondition = 276
    MDEntryID = 278
    MDUpdateAction = 279
    MDEntryRefID = 280
    MDEntryPositionNo = 290
    DefBidSize = 293
    DefOfferSize = 294
    NoQuoteEntries = 295
    NoQuoteSets = 296
    QuoteStatus = 297
    QuoteCancelType = 298
    QuoteEntryID = 299
    QuoteRejectReason = 300
    QuoteSetID = 302
    TotNoQuoteEntries = 304
    UnderlyingSymbol = 311
    SecurityResponseType = 323
    SecurityTradingStatus = 326
    HaltReason = 327
    TradingSessionID = 336
    TradSesStatus = 340
    QuoteSetValidUntilTime = 367
    QuoteEntryRejectReason = 368
    RefMsgType = 372
    BusinessRejectRefID = 379
    MultiLegReportingType = 442
    PartyID = 448
    PartyRole = 452
    SecurityAltID = 455
    CFICode = 461
    QuoteType = 537
    MaturityDate = 541
    TradingSessionSubID = 625
    WorkingIndicator = 636
    QuoteStatusReqID = 649
    LastFragment = 893
    UserStatus = 926
    SecurityStatus = 965
    SecurityUpdateAction = 980
    MDPriceLevel = 1023
    DisplayMethod = 1084
    DisplayQty = 1138
    SecurityGroup = 1151
    QuoteMsgID = 1166
    QuoteEntryStatus = 1167
    PrivateQuote = 1171
    SecurityTradingEvent = 1174
    MarketSegmentID = 1300
    MarketID = 1301
    ListUpdateAction = 1324
    ExposureDuration = 1629
    QuoteAckStatus = 1865


# Data fields may hold any byte, so each follows a field that gives its length.
_LENGTH_BEFORE_NEXT_TAG = """
    90 95 212 348 350 352 354 356 358 360 362 364 445 618 621 1184 1277 1280 1282 1359 1397 1401
    1403 1468 1578 1618 1620 1664 1733 1871 1874 2072 2074 2111 2179 2287 2351 2481 2637 2651 2665
    2715 2718 2721 2797 40004 40008 40978 40980 40982 40984 40986 40988 41083 41101 41107 41256
    41320 41324 41458 41476 41482 41653 41710 41806 41811 41873 41969 42025 42171 42451 42652 42947
"""
DATA_TAGS = {int(tag): int(tag) + 1 for tag in _LENGTH_BEFORE_NEXT_TAG.split()}
DATA_TAGS |= {93: 89, 1525: 1527, 1678: 1697, 2372: 2371, 2494: 2493, 2522: 2521, 2802: 2801}
DATA_TAGS |= {2809: 2808, 2815: 2814, 43110: 42486, 43109: 42684, 43111: 42982}

UNREAD = 0  # stands for a tag that no profile can name
CERTIFY_CLOCK = 9952  # `certify` adds this to every message that it logs
