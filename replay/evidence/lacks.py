"""Each kind of loss in words: what is missing, and what would settle it."""

from typing import NamedTuple

from firmquote.codecs.events import NEVER
from ..market.calendar import clock_text
from ..text import counted
from .losses import Cause, Loss


class Lack(NamedTuple):
    missing: str
    settled_by: str


_OTHER_LOG = "add a whole capture of that connection, such as the other side's log"
_WORDS = {
    Cause.GAP: ("{name} lacks {count} between {since} and {until}", _OTHER_LOG),
    Cause.GARBLED: ("a message on {name} near {until} is damaged", _OTHER_LOG),
    Cause.UNUSABLE: (
        "a message on {name} near {until} could not be used",
        "correct the message that findings.csv points to",
    ),
    Cause.QUOTE: (
        "a quote on {name} at {until} could not be used",
        "correct the message that findings.csv points to, or its tags in the FIX profile",
    ),
    Cause.INSTRUMENT: (
        "a message on {name} at {until} names an instrument that no list of that date has",
        "add the capture that holds that date's security list",
    ),
    Cause.SESSION: (
        "{name} halts or closes a trading session at {until}, which may not be the regular one",
        "name that session under fix.this_market or fix.harmless",
    ),
    Cause.DISPLAY: (
        "a message on {name} at {until} leaves open what the feed should show",
        "see findings.csv, and give those orders or quotes as an event table",
    ),
    Cause.NO_REPLY: ("{name} has no reply to a request of {since}", _OTHER_LOG),
    Cause.UNSUBSCRIBED: (
        "{name} asks at {until} not to be told of purges or of executions",
        "capture a connection that subscribes to both, or state one_direction",
    ),
    Cause.NO_HALTS: (
        "{name} asks not to be told of halts",
        "add a capture of the Top feed, or of a connection that subscribes to halts",
    ),
    Cause.LAGGING_TIME: (
        "from {since}, sent times on {name} are too far from its packets' to time the feed by",
        'set sqf.clock = "capture", or correct the clock that is wrong under [clocks]',
    ),
    Cause.WILD_TIME: (
        "the times on {name} contradict each other between {since} and {until}",
        "correct the timestamp that findings.csv points to",
    ),
    Cause.OUT_OF_ORDER: (
        "a message of {since} on {name} is further out of order than the look-ahead",
        "sort that capture by time, or widen look_ahead.out_of_order",
    ),
    Cause.UNKNOWN: (
        "a message on {name} at {until} is not understood",
        "see findings.csv; a FIX message that changes nothing may be named under fix.harmless",
    ),
    Cause.LATE_REJECTION: (
        "a rejection on {name} at {until} names no quote within the look-ahead",
        "widen look_ahead.rejection, or add the capture of that quote",
    ),
    Cause.LATE_START: (
        "the capture of {name} starts at {until}, in mid-session",
        "add the earlier part of that capture",
    ),
    Cause.RESET: (
        "the capture of {name} has a logon at {until} with no logout before it",
        _OTHER_LOG,
    ),
    Cause.RESTART: (
        "the numbers of {name} start again at {until} with no logon or reset",
        "add the file that covers {since} to {until}",
    ),
    Cause.CUT_OFF: (
        "the capture of {name} stops at {since} with no logout",
        "add the rest of that capture",
    ),
    Cause.NO_LOGON: (
        "the captures hold nothing of {name} after the other direction's logon at {since}",
        "add that direction of the session",
    ),
    Cause.NO_DIRECTION: (
        "the captures hold nothing of {name}",
        "add that direction of the session",
    ),
}
_WORDS[Cause.DROPPED] = _WORDS[Cause.RESET]


def lack_of(loss: Loss, name: str) -> Lack:
    """`name` is that of the connection."""
    count = counted(loss.missing, "message") if loss.missing else "messages"
    until = clock_text(loss.until if loss.until < NEVER else loss.since)
    words = {"name": name, "count": count, "since": clock_text(loss.since), "until": until}
    return Lack(*(text.format(**words) for text in _WORDS[loss.cause]))
