"""Which losses leave no sign, so that no engine could be held to them.

A spell is a connection's time from a logon to its logouts. Only these losses are left out:

- All of a connection on one date. Its badges may not have logged on, and with no status log the
  open is assumed. (All of a member is tried, if the feed shows its quotes.)
- Whole spells, where the spell before them ends in a logout or there is none, and the spell
  after them starts its numbers again or there is none. That is a day with a longer absence.

A scrap of a line does not say whose it is or when, so it does not count as a part of its spell.
"""

from collections import defaultdict

from .fix_logs import EXCHANGE, MEMBER
from .session import trade_date


def leaves_a_sign(whole, left):
    kept = spells(left)
    return not any(
        hides_a_spell(of_day, kept.get(day, {})) for day, of_day in spells(whole).items()
    )


def spells(captures):
    """The messages of each spell, by connection and date."""
    found = defaultdict(list)
    for capture in captures:
        for record in capture.records:
            if record.type:
                found[capture.connection, record.spell].append(record)
    days = defaultdict(dict)
    for (connection, spell), records in found.items():
        days[connection, trade_date(records[0].time)][spell] = records
    return days


def hides_a_spell(whole, kept):
    for lost in whole.keys() - kept.keys():
        before = max((spell for spell in kept if spell < lost), default=None)
        after = min((spell for spell in kept if spell > lost), default=None)
        ends_well = before is None or ends_in_a_logout(whole[before], kept[before])
        starts_well = after is None or sum(record.number == 1 for record in kept[after]) == 2
        if ends_well and starts_well:
            return True
    return False


def ends_in_a_logout(whole, kept):
    """One logout will do, if neither direction has lost what it said last before the logouts."""

    def last_number(records, sender):
        return max((r.number for r in records if r.sender == sender and r.type != "5"), default=0)

    return any(record.type == "5" for record in kept) and all(
        last_number(kept, sender) == last_number(whole, sender) for sender in (MEMBER, EXCHANGE)
    )


def is_shown_by_the_feed(whole, member):
    """On every date, does some update show a bid that the member has just made?"""
    badges = {badge.name for badge in member.badges}
    bids = {
        (event.time, str(event.series), event.bid)
        for event in whole.session.events
        if event.kind == "quote" and event.badge in badges and not event.rejected
    }
    return all(
        any(
            (when, series, bid) in bids
            for series, updates in outcome.updates.items()
            for when, bid, *_ in updates
        )
        for outcome in whole.truth.values()
    )
