"""The checks that a Logon must pass."""

import re
from hashlib import sha256
from hmac import compare_digest

from simplefix import FixMessage

from firmquote.codecs.fix.wire import SECOND, write_time
from .application import Listening
from .validation import (
    APPLICATION_VERSION,
    CLOCK_TOLERANCE,
    LOGON,
    VERSIONS,
    Reason,
    find_fault,
    identity_fault,
)

_NAMES = {
    **{8: "BeginString", 34: "MsgSeqNum", 35: "MsgType", 49: "SenderCompID", 52: "SendingTime"},
    **{56: "TargetCompID", 98: "EncryptMethod", 108: "HeartBtInt", 141: "ResetSeqNumFlag"},
    **{1128: "ApplVerID", 1137: "DefaultApplVerID"},
}  # No other field's value is ever shown.
_NUMBER, _VERSION = "a whole number", f"{APPLICATION_VERSION.decode()}, for FIX 5.0 SP2"
_FORMS = {34: _NUMBER, 98: "0", 108: _NUMBER, 141: "Y or N", 1128: _VERSION, 1137: _VERSION}
_FORMS[52] = "a UTC time, as 20180614-13:30:00.000"
_OF_A_VALUE = (
    *(Reason.REQUIRED_TAG_MISSING, Reason.TAG_WITHOUT_A_VALUE),
    *(Reason.INCORRECT_DATA_FORMAT, Reason.UNSUPPORTED_APPLICATION_VERSION),
)
# A field whose delimiter is lost runs on into the next, which may be the password.
_PLAIN = re.compile(rb"[^=]{0,64}")


def refusal(message: FixMessage, listening: Listening, now: int) -> str | None:
    """Returns why a connection's first message is refused, or None if it is a good Logon."""
    secret = listening.password
    if message.message_type != LOGON:
        return f"the first message is not a Logon: {_came(message, 35, 'A', secret)}"
    if message.begin_string not in VERSIONS:
        return _came(message, 8, "FIX.4.2, FIX.4.4 or FIXT.1.1", secret)
    if fault := identity_fault(message, listening.member, listening.comp_id, now):
        if fault.reason != Reason.COMPID_PROBLEM:
            clock = f"a time within {CLOCK_TOLERANCE // SECOND} s of {write_time(now)} UTC"
            return f"Logon: {fault}: {_came(message, 52, clock, secret)}"
        names = {49: (listening.member, "--member"), 56: (listening.comp_id, "--comp-id")}
        wrong = (
            _came(message, tag, f"{name!r} ({option})", secret)
            for tag, (name, option) in names.items()
            if message.get(tag) != name.encode()
        )
        return f"Logon: {fault}: {'; '.join(wrong)}"
    if secret and not _has_password(message, secret):
        came = "another" if message.get(554) or message.get(96) else "none"
        return f"Logon: wrong or missing password: {came} came; expected it in 554, or 95 and 96"
    return logon_problem(message, secret)


def logon_problem(logon: FixMessage, secret: str | None = None) -> str | None:
    if fault := find_fault(logon, VERSIONS[logon.begin_string]):
        if fault.reason in _OF_A_VALUE and fault.tag in _FORMS:
            return f"Logon: {fault}: {_came(logon, fault.tag, _FORMS[fault.tag], secret)}"
        return f"Logon: {fault}"
    if logon.begin_string == b"FIXT.1.1" and 1137 not in logon:
        return f"Logon: {_came(logon, 1137, _VERSION, secret)}"
    if int(logon.get(98)) != 0:
        return f"Logon: {_came(logon, 98, '0', secret)}"
    if logon.get(141) == b"Y" and int(logon.get(34)) != 1:
        return f"Logon: {_came(logon, 34, '1, since ResetSeqNumFlag (141) is Y', secret)}"
    return None


def _came(message: FixMessage, tag: int, expected: str, secret: str | None) -> str:
    value = message.get(tag)
    secrets = (message.get(554), message.get(96), message.get(925), secret and secret.encode())
    if value is None:
        came = "is missing"
    elif any(one and one in value for one in secrets):
        came = "holds a password"
    else:
        came = f"is {repr(value)[1:]}" if _PLAIN.fullmatch(value) else "is malformed"
    return f"{_NAMES[tag]} ({tag}) {came}, expected {expected}"


def _has_password(logon: FixMessage, password: str) -> bool:
    """FIX 4.2 has no Password (554), so RawData (96) serves too. Digests hide the length."""
    given = logon.get(554) or logon.get(96) or b""
    return compare_digest(sha256(given).digest(), sha256(password.encode()).digest())
