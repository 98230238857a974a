"""What a pass assumes about a whole day, which only the day's last event can confirm.

A pass starts from a guess and ends with what it saw. Where the two differ, the day is replayed.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

from ..book.state import Subject
from ..feed.coverage import Coverage
from ..market.reference import ClassTerms


class Doubt(NamedTuple):
    """Somewhere in this stretch a message may have been lost that changed the subject."""

    subject: Subject
    name: str  # of the badge, member or class, where the subject has one
    since: int
    until: int


@dataclass(frozen=True, kw_only=True)
class Assumptions:
    has_book: bool
    has_feed: bool
    open_assumed: bool | None = None  # None leaves it to a look at the first events after 09:30
    runs_late: frozenset[int] | None = None  # series whose captured close is the one that counts
    classes_of_roots: dict[str, str] = field(default_factory=dict)  # as the captures state them
    class_terms: dict[str, ClassTerms] = field(default_factory=dict)  # from a directory
    noon_closes: frozenset[int] = frozenset()  # series
    feed: str = ""  # the one that is judged, where there are two
    more_series: frozenset[int] = frozenset()  # those that the captures add to the list
    added: frozenset[str] = frozenset()  # the symbols of those among them that are intra-day adds
    roots_quoted: frozenset[tuple[str, str]] = frozenset()  # by member, failing assignments
    doubts: tuple[Doubt, ...] = ()
    unlisted: frozenset[int] = frozenset()  # series of assigned classes that the list lacks
    # The members and classes with no captured quote, where that excuses: whether one may be lost.
    unquoted: dict[tuple[str, str], bool] = field(default_factory=dict)
    reordered: frozenset[int] = frozenset()  # series whose steps are tried in other orders too
    coverage: Coverage | None = None  # of the feed, once there is too much in doubt to hold

    @property
    def layers(self) -> int:
        """How many layers of doubt the ledger needs."""
        if any(doubt.subject == Subject.SOME_STATUS for doubt in self.doubts):
            return 2
        return int(bool(self.doubts or self.unlisted))

    def until(self, subject: Subject) -> int:
        return max((doubt.until for doubt in self.doubts if doubt.subject == subject), default=0)
