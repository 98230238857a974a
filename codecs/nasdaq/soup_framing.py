"""Where the packets of a SoupBinTCP stream begin, also if it is caught in the middle."""

from ..jit import Bytes, inner
from ..jit.intrinsics import big16
from . import sqf, top

HEAD = 3  # a packet's length and type
LOGIN, ACCEPTED, SEQUENCED, NOT_SEQUENCED, _DEBUG = b"LASU+"
_SERVER_BEAT, _CLIENT_BEAT, REFUSED, OVER, LOGOUT = b"HRJZO"
_LOGIN_LENGTHS, _ACCEPTED_LENGTH = (47, 52), 31


@inner
def is_packet(data: Bytes, at: int) -> bool:
    length, kind = big16(data, at), data[at + 2]
    if kind in (SEQUENCED, NOT_SEQUENCED, _DEBUG):
        return length > 0
    if kind in (LOGIN, ACCEPTED):
        return length in _LOGIN_LENGTHS if kind == LOGIN else length == _ACCEPTED_LENGTH
    is_bare = kind in (_SERVER_BEAT, _CLIENT_BEAT, OVER, LOGOUT)
    return bool(length == 1 if is_bare else length == 2 and kind == REFUSED)


@inner
def find_framing(data: Bytes, start: int) -> tuple[int, bool]:
    """The first packet of a known kind and length that another follows, or that ends the bytes."""
    for at in range(start, len(data) - HEAD + 1):
        if not is_packet(data, at) or data[at + 2] == _DEBUG:
            continue
        body, end = at + HEAD, at + 2 + big16(data, at)
        is_data = data[at + 2] == SEQUENCED or data[at + 2] == NOT_SEQUENCED
        may_be_known = (
            not is_data
            or end - body < 64
            or body + 2 > len(data)
            or sqf.way_of(data, body, body + 2)
        )
        if end <= len(data) and _is_login(data, at + 2, end):
            return at, True
        if end > len(data) or len(data) > end > len(data) - HEAD:
            if may_be_known:
                return at, False
        elif (end == len(data) or is_packet(data, end)) and (
            not is_data or _is_known(data, body, end)
        ):
            return at, True
    return max(start, len(data) - HEAD + 1), False


@inner
def _is_login(data: Bytes, start: int, end: int) -> bool:
    """A login and its acceptance are all text, which is sign enough."""
    is_text = data[start] == LOGIN or data[start] == ACCEPTED
    for at in range(start, end if is_text else start):
        is_text &= 32 <= data[at] < 127
    return bool(is_text)


@inner
def _is_known(data: Bytes, start: int, end: int) -> bool:
    is_sqf = sqf.is_whole(data, start, end) or sqf.other_version(data, start, end) > 0
    return (
        is_sqf
        or max(
            top.classify(data, start, end, top.TOP_2), top.classify(data, start, end, top.TOPO_3)
        )
        >= top.OF_STATUS
    )
