"""What makes a well-framed message invalid. Application bodies are left to the application."""

import re
from enum import IntEnum
from typing import NamedTuple

from simplefix import FixMessage

from firmquote.codecs.fix.wire import SECOND, read_time, whole_number

HEARTBEAT, TEST_REQUEST, RESEND_REQUEST, REJECT = b"0", b"1", b"2", b"3"
SEQUENCE_RESET, LOGOUT, LOGON = b"4", b"5", b"A"
CLOCK_TOLERANCE = 120 * SECOND


class Reason(IntEnum):
    """SessionRejectReason (373)."""

    INVALID_TAG_NUMBER = 0
    REQUIRED_TAG_MISSING = 1
    TAG_NOT_DEFINED_FOR_THIS_MESSAGE_TYPE = 2
    TAG_WITHOUT_A_VALUE = 4
    VALUE_OUT_OF_RANGE = 5
    INCORRECT_DATA_FORMAT = 6
    COMPID_PROBLEM = 9
    SENDING_TIME_ACCURACY_PROBLEM = 10
    INVALID_MESSAGE_TYPE = 11
    TAG_APPEARS_MORE_THAN_ONCE = 13
    TAG_OUT_OF_REQUIRED_ORDER = 14
    UNSUPPORTED_APPLICATION_VERSION = 18


class Fault(NamedTuple):
    reason: Reason
    tag: int | None = None

    def __str__(self) -> str:
        words = self.reason.name.replace("_", " ").lower()
        return words if self.tag is None else f"{words} ({self.tag})"


class Version(NamedTuple):
    name: str
    header: frozenset[int]
    last_tag: int  # of the standard's own
    last_reason: Reason
    message_types: re.Pattern[bytes]


_HEADER = frozenset(
    {8, 9, 34, 35, 43, 49, 50, 52, 56, 57, 90, 91, 97, 115, 116, 122, 128, 129}
    | {142, 143, 144, 145, 212, 213, 347, 369}
)
_HOPS = frozenset({627, 628, 629, 630})
VERSIONS = {
    b"FIX.4.2": Version(
        "4.2", _HEADER | {370}, 446, Reason.INVALID_MESSAGE_TYPE, re.compile(rb"\w|U\w+")
    ),
    b"FIX.4.4": Version(
        "4.4",
        _HEADER | _HOPS,
        956,
        Reason.TAG_OUT_OF_REQUIRED_ORDER,
        re.compile(rb"\w|A[A-Z]|B[A-H]|U\w+"),
    ),
    b"FIXT.1.1": Version(
        "5.0sp2",
        _HEADER | _HOPS | {1128, 1129, 1156},
        4999,
        Reason.UNSUPPORTED_APPLICATION_VERSION,
        re.compile(rb"\w|[A-F][A-Z]|U\w+"),
    ),
}
APPLICATION_VERSION = b"9"  # FIX 5.0 SP2, as tags 1128 and 1137 name it

_TRAILER = frozenset({10, 89, 93})
_FIRST_CUSTOM_TAG = 5000
_TEXT = {58, 354, 355}
_CREDENTIALS = {95, 96, 553, 554, 925, 1400, 1401, 1402, 1403, 1404}
_TYPES_OFFERED = {372, 384, 385, 1130, 1131, 1406, 1410}
_LOGON_OPTIONS = {141, 383, 464, 789, 1137, 1407, 1408, 1409, *range(1600, 1606)}
# By message type: the required tags, and the optional ones.
ADMIN: dict[bytes, tuple[tuple[int, ...], set[int]]] = {
    HEARTBEAT: ((), {112}),
    TEST_REQUEST: ((112,), set()),
    RESEND_REQUEST: ((7, 16), set()),
    REJECT: ((45,), {371, 372, 373, 1130, 1131, 1406} | _TEXT),
    SEQUENCE_RESET: ((36,), {123}),
    LOGOUT: ((), {789, 1409} | _TEXT),
    LOGON: ((98, 108), _CREDENTIALS | _TYPES_OFFERED | _LOGON_OPTIONS | _TEXT),
}
_NUMBERS = frozenset({7, 16, 34, 36, 45, 98, 108, 369, 383, 789})
_FLAGS = frozenset({43, 97, 123, 141, 464})
_TIMES = frozenset({52, 122})


def find_fault(message: FixMessage, version: Version) -> Fault | None:
    kind = message.message_type
    if not version.message_types.fullmatch(kind):
        return Fault(Reason.INVALID_MESSAGE_TYPE)
    required, optional = ADMIN.get(kind, ((), set()))
    seen: set[int] = set()
    in_body = False
    for text, value in message.pairs:
        tag = int(text)
        if tag <= 0:
            return Fault(Reason.INVALID_TAG_NUMBER, tag)
        if not value:
            return Fault(Reason.TAG_WITHOUT_A_VALUE, tag)
        if tag in version.header:
            if in_body:
                return Fault(Reason.TAG_OUT_OF_REQUIRED_ORDER, tag)
        elif tag >= _FIRST_CUSTOM_TAG and (kind == LOGON or kind not in ADMIN):
            continue
        elif tag not in _TRAILER:
            in_body = True
            if kind not in ADMIN:
                continue
            if tag not in required and tag not in optional:
                return _stray(tag, version)
        if fault := _field_fault(tag, value, seen):
            return fault
        seen.add(tag)
    missing = [tag for tag in (34, 49, 52, 56, *required) if tag not in seen]
    return Fault(Reason.REQUIRED_TAG_MISSING, missing[0]) if missing else None


def _stray(tag: int, version: Version) -> Fault:
    if tag > version.last_tag:
        return Fault(Reason.INVALID_TAG_NUMBER, tag)
    return Fault(Reason.TAG_NOT_DEFINED_FOR_THIS_MESSAGE_TYPE, tag)


def _field_fault(tag: int, value: bytes, seen: set[int]) -> Fault | None:
    if tag in seen and tag not in _HOPS and tag not in _TYPES_OFFERED:
        return Fault(Reason.TAG_APPEARS_MORE_THAN_ONCE, tag)
    if (
        (tag in _NUMBERS and whole_number(value) is None)
        or (tag in _FLAGS and value not in (b"Y", b"N"))
        or (tag in _TIMES and read_time(value) is None)
    ):
        return Fault(Reason.INCORRECT_DATA_FORMAT, tag)
    if tag in (1128, 1137) and value != APPLICATION_VERSION:
        return Fault(Reason.UNSUPPORTED_APPLICATION_VERSION, tag)
    return None


def duplicate_fault(message: FixMessage) -> Fault | None:
    """A possible duplicate must say when it was first sent. Engines differ on gap fills."""
    if message.get(43) != b"Y" or message.message_type == SEQUENCE_RESET:
        return None
    if 122 not in message:
        return Fault(Reason.REQUIRED_TAG_MISSING, 122)
    first, sent = read_time(message.get(122)), read_time(message.get(52))
    if first is not None and sent is not None and first > sent:
        return Fault(Reason.SENDING_TIME_ACCURACY_PROBLEM)
    return None


def identity_fault(message: FixMessage, sender: str, target: str, now: int) -> Fault | None:
    """Finds wrong CompIDs or a wrong clock. `find_fault` finds missing and malformed ones."""
    for tag, name in ((49, sender), (56, target)):
        if message.get(tag) not in (None, b"", name.encode()):
            return Fault(Reason.COMPID_PROBLEM)
    sent = read_time(message.get(52))
    if sent is not None and abs(sent - now) > CLOCK_TOLERANCE:
        return Fault(Reason.SENDING_TIME_ACCURACY_PROBLEM)
    return None
