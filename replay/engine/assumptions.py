"""What a pass assumes about a whole day, which only the day's last event can confirm.

A pass starts from a guess and ends with what it saw. Where the two differ, the day is replayed.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

from ..feed.coverage import Coverage


class Doubt(NamedTuple):
    """Somewhere in this stretch a message of the member's was lost."""

    member: str
    since: int
    until: int


@dataclass(frozen=True, kw_only=True)
class Assumptions:
    has_book: bool
    has_feed: bool
    open_assumed: bool | None = None  # None leaves it to a look at the first events after 09:30
    runs_late: frozenset[int] | None = None  # series whose captured close is the one that counts
    classes_of_roots: dict[str, str] = field(default_factory=dict)  # as the captures state them
    more_series: frozenset[int] = frozenset()  # those that the captures add to the list
    roots_quoted: frozenset[tuple[str, str]] = frozenset()  # by member, failing assignments
    doubts: tuple[Doubt, ...] = ()
    coverage: Coverage | None = None  # of the feed, once there is too much in doubt to hold
