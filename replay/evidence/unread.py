"""What files and packets that went unread do to a day. It is known only when all has been read."""

from collections.abc import Collection, Sequence

from msgspec.structs import replace

from firmquote.configs.settings import Settings
from ..text import some_of
from ..verdicts import Day
from .bounds import widened
from .lacks import Lack


def doubt_for_unread(
    day: Day, unheard: Collection[str], unread: Sequence[str], settings: Settings
) -> Day:
    """`unheard` has the members with a badge that never quotes, or a time with no session."""
    if not unread:
        return day
    missing = f"all or part of {some_of(unread, 3)} could not be read"
    lack = Lack(missing, "make it readable, as its notice says, or name it under ignore")
    rows = (
        widened(row, lack, row.required_percent, high=True) if row.member in unheard else row
        for row in day.verdicts
    )
    feed = day.dissemination
    if feed.verdict == "not_checked" and settings.mitigation_percent is not None:
        feed = replace(feed, verdict="inconclusive", **lack._asdict())
    return replace(day, verdicts=tuple(rows), dissemination=feed)
