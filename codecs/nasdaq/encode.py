"""SQF 9.0 in SoupBinTCP packets and TOPO 3.3 in MoldUDP64 packets, an array at a time.

It shares no layout with the decoders, so that each is a check on the other. Prices are in cents,
strikes in thousandths, and a `clock` in nanoseconds since midnight in New York.
"""

import struct
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]

LISTING = np.dtype(
    [("instrument", "u4"), ("root", "S6"), ("expiry", "i4"), ("call", "?"), ("strike", "i4")]
)
MOST_IN_A_PACKET = 32  # so many directory entries fit in an Ethernet frame
END_OF_SESSION = 0xFFFF  # in place of a Mold packet's count
LOGOUT = b"\x00\x01O"

_SECOND = 10**9  # not from events.py, which would load Numba
_CENT = 100  # in the four-decimal prices
_ACCEPTED = b" "
_REGULAR_LISTING = b"NYS"  # closes at 16:00, is tradable, and trades in nickels and dimes


def _layout(**formats: Any) -> np.dtype[Any]:
    return np.dtype(list(formats.items()))


_SOUP = {"length": ">u2", "packet": "S1", "type": "S2"}
_REQUEST = _SOUP | {"badge": "S4", "message_id": ">u8", "sent": ">u8"}
_NOTICE = _SOUP | {"seconds": ">u4", "nanos": ">u4"}
_QUOTE_BLOCK = _layout(**_REQUEST, count=">u2")
_QUOTE = _layout(instrument=">u4", sides=(">u4", 4), reentry="S1")
_BLOCK_REPLY = _layout(**_REQUEST, status="S1", count=">u2", valid=">u2")
_QUOTE_REPLY = _layout(status="S1", sequence=">u8")
_PURGE = _layout(**_REQUEST, underlying="S13", instruments="S1")
_PURGE_REPLY = _layout(**_REQUEST, status="S1", sequence=">u8")
_PURGE_NOTICE = _layout(
    **_NOTICE, badge="S4", underlying="S13", reason="S1", message_id=">u8", sequence=">u8"
)
_SQF_EVENT = _layout(**_NOTICE, event="S1", version="u1", sub_version="u1")
_SQF_ACTION = _layout(**_NOTICE, instrument=">u4", state="S1")
_SQF_DIRECTORY = _layout(
    **_NOTICE,
    instrument=">u4",
    root="S8",
    expiry=">u2",
    strike=">u4",
    call_put="S1",
    underlying="S13",
    terms="S3",
    reserved="V16",
)
_EXECUTION = _layout(
    **_NOTICE,
    badge="S4",
    instrument=">u4",
    message_id=">u8",
    auction=">u4",
    price=">u4",
    side="S1",
    contracts=">u4",
    liquidity="u1",
    cross=">u4",
    match=">u4",
)

_MOLD = _layout(session="S10", sequence=">u8", count=">u2")
_TOPO = {"length": ">u2", "type": "S1", "nanos": ">u4"}
_TOPO_SECONDS = _layout(length=">u2", type="S1", seconds=">u4")
_TOPO_EVENT = _layout(**_TOPO, event="S1", version="u1", sub_version="u1")
_TOPO_STATUS = _layout(**_TOPO, instrument=">u4", state="S1")
_TOPO_DIRECTORY = _layout(
    **_TOPO,
    instrument=">u4",
    root="S6",
    expiry=("u1", 3),
    strike=">u4",
    call_put="S1",
    source="u1",
    underlying="S13",
    terms="S3",
)


def login(user: str, password: str) -> bytes:
    """Asks for the current session from its start, with a heartbeat timeout of 15 s."""
    return _soup(f"L{user:6}{password:10}{'':10}{1:20}{15_000:5}")


def login_accepted(session: str) -> bytes:
    return _soup(f"A{session:>10}{1:20}")


def quote_blocks(
    starts: Array, badge: Array, message_id: Array, sent: Array, instrument: Array, sides: Array
) -> list[bytes]:
    """`starts` has the index of each block's first quote. `sides` has a row for each quote."""
    heads = _requests(_QUOTE_BLOCK, b"QA", badge, message_id, sent)
    heads["count"] = np.diff(starts, append=len(instrument))
    quotes = _filled(_QUOTE, len(instrument), instrument=instrument, reentry=b"N")
    quotes["sides"] = sides * (_CENT, 1, _CENT, 1)
    return _with_entries(heads, quotes)


def block_replies(
    starts: Array, badge: Array, message_id: Array, sent: Array, sequence: Array
) -> list[bytes]:
    """Accepts every quote. `sequence` has the matching engine's number for each."""
    heads = _requests(_BLOCK_REPLY, b"QS", badge, message_id, sent, status=_ACCEPTED)
    heads["count"] = heads["valid"] = np.diff(starts, append=len(sequence))
    answers = _filled(_QUOTE_REPLY, len(sequence), status=_ACCEPTED, sequence=sequence)
    return _with_entries(heads, answers)


def purges(badge: Array, message_id: Array, sent: Array, underlying: Array) -> list[bytes]:
    named = _padded(underlying, 13)
    return _each(
        _requests(_PURGE, b"Pu", badge, message_id, sent, underlying=named, instruments=b"O")
    )


def purge_replies(badge: Array, message_id: Array, sent: Array, sequence: Array) -> list[bytes]:
    return _each(
        _requests(_PURGE_REPLY, b"Pr", badge, message_id, sent, status=_ACCEPTED, sequence=sequence)
    )


def purge_notices(
    clock: Array, badge: Array, message_id: Array, underlying: Array, sequence: Array
) -> list[bytes]:
    """Confirms purges that the firm asked for."""
    notices = _notices(_PURGE_NOTICE, b"NU", clock, message_id=message_id, sequence=sequence)
    notices["packet"], notices["reason"] = b"U", b"U"
    notices["badge"], notices["underlying"] = _padded(badge, 4), _padded(underlying, 13)
    return _each(notices)


def executions(
    clock: Array,
    badge: Array,
    message_id: Array,
    instrument: Array,
    *,
    bought: Array,
    price: Array,
    contracts: Array,
    match: Array,
) -> list[bytes]:
    fills = _notices(_EXECUTION, b"NE", clock, instrument=instrument, message_id=message_id)
    fills["badge"], fills["side"] = _padded(badge, 4), np.where(bought, b"B", b"S")
    fills["price"], fills["contracts"] = price * _CENT, contracts
    fills["liquidity"], fills["cross"], fills["match"] = 1, match, match
    return _each(fills)


def sqf_event(clock: int, event: bytes) -> bytes:
    return _notices(_SQF_EVENT, b"AS", np.array([clock]), event=event, version=9).tobytes()


def sqf_directory(clock: int, listings: Array) -> bytes:
    entries = _notices(_SQF_DIRECTORY, b"AD", np.full(len(listings), clock))
    year, month, day = _expiry(listings)
    entries["expiry"] = year << 9 | month << 5 | day
    return _listed(entries, listings).tobytes()


def sqf_trading_actions(clock: int, instrument: Array, state: bytes) -> bytes:
    clocks = np.full(len(instrument), clock)
    return _notices(_SQF_ACTION, b"AH", clocks, instrument=instrument, state=state).tobytes()


def topo_seconds(clock: Array) -> list[bytes]:
    """Like the other TOPO messages, each comes with its Mold length before it."""
    return _each(_framed(_TOPO_SECONDS, len(clock), type=b"T", seconds=clock // _SECOND))


def topo_events(clock: Array, event: ArrayLike) -> list[bytes]:
    return _each(_topo(_TOPO_EVENT, b"S", clock, event=event, version=3, sub_version=3))


def topo_directory(clock: Array, listings: Array) -> list[bytes]:
    entries = _topo(_TOPO_DIRECTORY, b"D", clock, source=1)
    entries["expiry"] = np.column_stack(_expiry(listings))
    return _each(_listed(entries, listings))


def topo_status(clock: Array, instrument: Array, kind: ArrayLike, state: ArrayLike) -> list[bytes]:
    """`kind` is `O` for the open flag, and `H` for a trading action."""
    return _each(_topo(_TOPO_STATUS, kind, clock, instrument=instrument, state=state))


def topo_quotes(clock: Array, instrument: Array, sides: Array, changed: Array) -> list[bytes]:
    """Firm quotes, each in its shortest form. `changed` tells whether the bid and the ask did."""
    bid_alone, ask_alone = changed[:, 0] & ~changed[:, 1], changed[:, 1] & ~changed[:, 0]
    fits = sides.max(axis=1, initial=0) <= 0xFFFF
    messages = np.empty(len(clock), object)
    for kind, wanted, columns in (
        (b"q", ~bid_alone & ~ask_alone, slice(0, 4)),
        (b"b", bid_alone, slice(0, 2)),
        (b"a", ask_alone, slice(2, 4)),
    ):
        for letter, width, scale, rows in (
            (kind, ">u2", 1, wanted & fits),
            (kind.upper(), ">u4", _CENT, wanted & ~fits),
        ):
            shown = (sides[rows] * (scale, 1, scale, 1))[:, columns]
            form = _layout(**_TOPO, instrument=">u4", condition="S1", sides=(width, shown.shape[1]))
            quotes = _topo(form, letter, clock[rows], instrument=instrument[rows], sides=shown)
            quotes["condition"] = b" "
            messages[rows] = objects(_each(quotes))
    each: list[bytes] = messages.tolist()
    return each


def mold_packets(session: str, sequence: Array, count: Array, bodies: list[bytes]) -> list[bytes]:
    heads = _filled(_MOLD, len(bodies), session=f"{session:10}", sequence=sequence, count=count)
    return [head + body for head, body in zip(_each(heads), bodies, strict=True)]


def objects(messages: list[bytes]) -> Array:
    """An array of the messages themselves. NumPy's own strings would drop their last zeros."""
    return np.fromiter(messages, object, len(messages))


def _soup(text: str) -> bytes:
    return struct.pack(">H", len(text)) + text.encode()


def _filled(layout: np.dtype[Any], rows: int, /, **fields: ArrayLike) -> Array:
    records = np.zeros(rows, layout)
    for name, value in fields.items():
        records[name] = value
    return records


def _framed(layout: np.dtype[Any], rows: int, /, **fields: ArrayLike) -> Array:
    """Neither transport's length counts itself."""
    return _filled(layout, rows, length=layout.itemsize - 2, **fields)


def _requests(
    layout: np.dtype[Any],
    kind: bytes,
    badge: Array,
    message_id: Array,
    sent: Array,
    **fields: ArrayLike,
) -> Array:
    """Builds requests or their replies, which begin alike."""
    records = _framed(layout, len(sent), packet=b"U", type=kind, **fields)
    records["badge"], records["message_id"], records["sent"] = _padded(badge, 4), message_id, sent
    return records


def _notices(layout: np.dtype[Any], kind: bytes, clock: Array, **fields: ArrayLike) -> Array:
    records = _framed(layout, len(clock), packet=b"S", type=kind, **fields)
    records["seconds"], records["nanos"] = np.divmod(clock, _SECOND)
    return records


def _topo(layout: np.dtype[Any], kind: ArrayLike, clock: Array, **fields: ArrayLike) -> Array:
    return _framed(layout, len(clock), type=kind, nanos=clock % _SECOND, **fields)


def _with_entries(heads: Array, entries: Array) -> list[bytes]:
    sizes = heads["count"].astype(np.int64) * entries.itemsize
    heads["length"] = heads["length"] + sizes
    text = entries.tobytes()
    places = zip(_each(heads), sizes.tolist(), np.cumsum(sizes).tolist(), strict=True)
    return [head + text[end - size : end] for head, size, end in places]


def _listed(entries: Array, listings: Array) -> Array:
    """Fills in what the two directories share. A root is its own underlying."""
    entries["instrument"], entries["strike"] = listings["instrument"], listings["strike"] * 10
    entries["root"] = _padded(listings["root"], entries["root"].itemsize)
    entries["underlying"] = _padded(listings["root"], 13)
    entries["call_put"] = np.where(listings["call"], b"C", b"P")
    entries["terms"] = _REGULAR_LISTING
    return entries


def _expiry(listings: Array) -> tuple[Array, Array, Array]:
    expiry = listings["expiry"]
    return expiry // 10_000 % 100, expiry // 100 % 100, expiry % 100


def _padded(names: Array, width: int) -> Array:
    return np.strings.ljust(names, width) if len(names) else names


def _each(records: Array) -> list[bytes]:
    each: list[bytes] = records.view(f"V{records.itemsize}").tolist()
    return each
