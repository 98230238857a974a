"""The checks that a Logon must pass."""

from hashlib import sha256
from hmac import compare_digest

from simplefix import FixMessage

from .application import Listening
from .validation import LOGON, VERSIONS, find_fault, identity_fault


def refusal(message: FixMessage, listening: Listening, now: int) -> str | None:
    """Returns why a connection's first message is refused, or None if it is a good Logon."""
    if message.message_type != LOGON:
        return "the first message is not a Logon"
    if message.begin_string not in VERSIONS:
        return "BeginString is not FIX.4.2, FIX.4.4 or FIXT.1.1"
    if fault := identity_fault(message, listening.member, listening.comp_id, now):
        return f"Logon: {fault}"
    if listening.password and not _has_password(message, listening.password):
        return "Logon: wrong or missing password"
    return logon_problem(message)


def logon_problem(logon: FixMessage) -> str | None:
    if fault := find_fault(logon, VERSIONS[logon.begin_string]):
        return f"Logon: {fault}"
    if logon.begin_string == b"FIXT.1.1" and 1137 not in logon:
        return "Logon: DefaultApplVerID (1137) is missing"
    if int(logon.get(98)) != 0:
        return "Logon: EncryptMethod (98) must be 0"
    if logon.get(141) == b"Y" and int(logon.get(34)) != 1:
        return "Logon: ResetSeqNumFlag (141) needs MsgSeqNum 1"
    return None


def _has_password(logon: FixMessage, password: str) -> bool:
    """FIX 4.2 has no Password (554), so RawData (96) serves too. Digests hide the length."""
    given = logon.get(554) or logon.get(96) or b""
    return compare_digest(sha256(given).digest(), sha256(password.encode()).digest())
