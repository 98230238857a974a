"""What files and packets that went unread do to a day. It is known only when all has been read."""

from collections.abc import Collection, Sequence

from msgspec.structs import replace

from firmquote.configs.settings import Settings
from ..text import some_of
from ..verdicts import Day, Verdict
from .bounds import unmeasured, widened
from .lacks import Lack


def doubt_for_unread(
    day: Day, unheard: Collection[str], unread: Sequence[str], settings: Settings
) -> Day:
    """`unheard` has the members with a badge that never quotes, or a time with no session."""
    if not unread:
        return day
    missing = f"all or part of {some_of(unread, 3)} could not be read"
    lack = Lack(missing, "make it readable, as its notice says, or name it under ignore")
    # Where only quoted classes are owed, an unread quote can add a duty as well as meet one.
    if_quoted = {
        role: duty for role, duty in settings.roles.items() if duty and duty.only_quoted_classes
    }
    rows = [
        _doubted(row, lack, may_owe_more=row.role in if_quoted) if row.member in unheard else row
        for row in day.verdicts
    ]
    for role, duty in list(if_quoted.items())[:1]:
        unjudged = set(unheard) - {row.member for row in rows if row.role in if_quoted}
        rows += [unmeasured(member, role, duty.required_percent, lack) for member in unjudged]
        rows.sort(key=lambda row: (row.member, row.role))
    feed = day.dissemination
    if feed.verdict == "not_checked" and settings.mitigation_percent is not None:
        feed = replace(feed, verdict="inconclusive", **lack._asdict())
    return replace(day, verdicts=tuple(rows), dissemination=feed)


def _doubted(row: Verdict, lack: Lack, *, may_owe_more: bool) -> Verdict:
    row = widened(row, lack, row.required_percent, low=may_owe_more, high=True)
    return replace(row, eligible_in_doubt=row.eligible_in_doubt or may_owe_more)
