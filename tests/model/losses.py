"""Ways to lose part of a whole session's captures.

Each takes the captures, and returns what is left with a few words on what went, or None if it
cannot be done to the capture that it drew.
"""

from datetime import datetime
from random import Random
from typing import NamedTuple

from .fix_logs import EXCHANGE, MEMBER
from .session import NEW_YORK, SECOND
from .signs import is_shown_by_the_feed, leaves_a_sign
from .whole_market import OPERATIONS


class Loss(NamedTuple):
    kind: str
    words: str
    captures: list  # what is left


def random_loss(whole, number):
    """A session's losses take the kinds in turn, but for a kind that it gives no room for."""
    rng = Random(f"{whole.seed} {number}")
    kind = KINDS[(whole.seed * 7 + number) % len(KINDS)]
    for _ in range(20):
        if loss := attempt(rng, whole, kind):
            return loss
    return attempt(rng, whole, "line") or random_loss(whole, number + 1)


def attempt(rng, whole, kind):
    if kind == "member":
        return a_member(rng, whole)
    captures, said = whole.captures, []
    for way in rng.choices(list(WAYS), k=2) if kind == "two at once" else [kind]:
        if not (lost := WAYS[way](rng, captures)):
            return None
        captures = [capture for capture in lost[0] if capture.records]
        said.append(lost[1])
    if leaves_a_sign(whole.captures, captures):
        return Loss(kind, "; and ".join(said), captures)
    return None


def clock(record):
    return f"{datetime.fromtimestamp(record.time // SECOND, NEW_YORK):%m-%d %H:%M:%S}"


def told(record):
    if record.sender is None:
        return f"the packet of {clock(record)}"
    return f"the {record.sender}'s 35={record.type} 34={record.number} of {clock(record)}"


def pick(rng, captures):
    """Status, which bears on every verdict, is drawn more often than its one log would be."""
    weights = [2 if capture.connection in (OPERATIONS, None) else 1 for capture in captures]
    return rng.choices(captures, weights)[0]


def place(rng, capture):
    """Most records are heartbeats, so the others are drawn more often."""
    weights = [1 if record.type == "0" else 8 for record in capture.records]
    return rng.choices(range(len(weights)), weights)[0]


def with_records(captures, capture, records):
    return [each._replace(records=records) if each is capture else each for each in captures]


def torn(record, start, end):
    """What is left of a line has no type, since it is no longer a message."""
    return [record._replace(data=record.data[start:end], type=None)]


def inside(rng, record):
    return rng.randrange(1, max(len(record.data) - 1, 2))


def a_line(rng, captures):
    capture = pick(rng, captures)
    at, records = place(rng, capture), capture.records
    left = records[:at] + records[at + 1 :]
    return with_records(captures, capture, left), f"{capture.name} lacks {told(records[at])}"


def some_bytes(rng, captures):
    capture = pick(rng, captures)
    first, records = place(rng, capture), capture.records
    last = min(first + rng.choice([0, 1, 3, rng.randrange(60)]), len(records) - 1)
    start, end = inside(rng, records[first]), inside(rng, records[last])
    if first == last and start >= end:
        return None
    ends = torn(records[first], 0, start) + torn(records[last], end, None)
    left = records[:first] + ends + records[last + 1 :]
    words = f"{capture.name} lacks the bytes from {told(records[first])} to {told(records[last])}"
    return with_records(captures, capture, left), words


def a_head(rng, captures):
    """A log may start in the middle of a line. A pcap keeps its header and whole packets."""
    capture = pick(rng, captures)
    at, records = place(rng, capture), capture.records
    is_torn = capture.connection and rng.random() < 0.3
    stub = torn(records[at], inside(rng, records[at]), None) if is_torn else []
    words = f"{capture.name} starts {'inside' if stub else 'after'} {told(records[at])}"
    return with_records(captures, capture, stub + records[at + 1 :]), words


def a_tail(rng, captures):
    capture = pick(rng, captures)
    at, records = place(rng, capture), capture.records
    stub = torn(records[at], 0, inside(rng, records[at])) if rng.random() < 0.3 else []
    words = f"{capture.name} stops {'inside' if stub else 'before'} {told(records[at])}"
    return with_records(captures, capture, records[:at] + stub), words


def a_direction(rng, captures, *, from_the_start=True):
    capture, sender = pick(rng, captures), rng.choice([MEMBER, EXCHANGE])
    if capture.connection is None:
        return None
    first = capture.records[place(rng, capture)]
    since = 0 if from_the_start else first.time
    left = [
        each._replace(records=[r for r in each.records if r.sender != sender or r.time < since])
        if each.connection == capture.connection
        else each
        for each in captures
    ]
    words = f"{capture.connection} lacks the {sender}'s direction"
    return left, words if from_the_start else f"{words} from {clock(first)}"


def a_direction_in_part(rng, captures):
    return a_direction(rng, captures, from_the_start=False)


def a_rotated_file(rng, captures):
    if not (rotated := [capture for capture in captures if capture.is_rotated]):
        return None
    capture = rng.choice(rotated)
    span = f"{clock(capture.records[0])} to {clock(capture.records[-1])}"
    return with_records(captures, capture, []), f"{capture.name} is missing, {span}"


def a_member(rng, whole):
    member = rng.choice(whole.market.members)
    if not is_shown_by_the_feed(whole, member):
        return None
    connections = {badge.connection for badge in member.badges}
    left = [capture for capture in whole.captures if capture.connection not in connections]
    return Loss("member", f"every log of {member.name} is missing", left)


WAYS = {
    "line": a_line,
    "bytes": some_bytes,
    "head": a_head,
    "tail": a_tail,
    "direction": a_direction,
    "direction in part": a_direction_in_part,
    "rotated file": a_rotated_file,
}
KINDS = [*WAYS, "member", "two at once"]
