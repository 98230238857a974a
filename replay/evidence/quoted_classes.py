"""A duty only in the classes that a member quoted, where the captures may not show which."""

from collections.abc import Iterable

import polars as pl

from ..book.state import Subject
from ..duty.ledger import DOUBT_COLUMNS, SOME_CLASSES_COLUMNS
from .evidence import OF_A_BADGE, Evidence
from .lacks import Lack


def unquoted_classes(evidence: Evidence) -> dict[tuple[str, str], bool]:
    """Each member and assigned class with no captured quote, and whether one may be lost."""
    market = evidence.market
    if not market.roles_if_quoted:
        return {}
    quoted = {(market.member_of(badge), name) for badge, name in evidence.quoted_classes}
    acks, requests = (
        {cast.lack for cast in evidence.casts if cast.doubt.subject == subject}
        for subject in (Subject.ACKS, Subject.CANCELS)
    )
    answers = acks - requests  # A loss in the exchange's direction alone hides no quote.
    lossy = {
        market.member_of(cast.doubt.name)
        for cast in evidence.casts
        if cast.doubt.subject in (Subject.BADGE, Subject.QUOTE) and cast.lack not in answers
    }
    return {
        (member, name): member in lossy
        for (member, name), role in market.roles.items()
        if (member, name) not in quoted
        if market.roles_if_quoted & {role, "directed" if role != "specialist" else role}
    }


def unconfirmed_classes(evidence: Evidence, member: str, parts: Iterable[pl.DataFrame]) -> set[str]:
    """The classes that the member quoted, in which every quote may have been rejected."""
    market = evidence.market
    badges = (cast.doubt.name for cast in evidence.casts if cast.doubt.subject in OF_A_BADGE)
    if not market.roles_if_quoted or member not in map(market.member_of, badges):
        return set()
    classes = evidence.classes_of(member)
    found = {name for name in classes if (member, name) not in market.assumed.unquoted}
    for part in parts:
        found -= set(part.filter(pl.col("quoted_ns") > pl.col("doubtful_quoted_ns"))["underlying"])
    return found


def perhaps_not_owed(ledger: pl.DataFrame, classes: set[str]) -> pl.DataFrame:
    """At best, these classes are eligible only while they may have been quoted."""
    is_named = pl.col("underlying").is_in(list(classes))
    return ledger.with_columns(
        pl.when(is_named)
        .then(pl.col("quoted_ns") + pl.col(more_quoted) - pl.col("eligible_ns"))
        .otherwise(change)
        .alias(change)
        for _, more_quoted, _, change in (DOUBT_COLUMNS, SOME_CLASSES_COLUMNS)
        if change in ledger
    )


def unseen_start(
    evidence: Evidence, member: str, role: str, shown_on_feed: set[str]
) -> Lack | None:
    """Why the member may have quoted, with no sign of a loss, a class that it is excused."""
    market = evidence.market
    if not any(
        market.is_excused(member, name, role)
        for name, own in evidence.classes_of(member).items()
        if own == role or (role == "directed" and own != "specialist")
    ):
        return None
    if lack := evidence.unseen_quotes(member, shown_on_feed) or evidence.wrong_clock(member):
        return lack
    if member in evidence.absent and not market.settings.stated.all_members_captured:
        missing = "nothing of it is captured, so the classes that it quoted are not known"
        return Lack(missing, "add its captures, or state all_members_captured")
    return None
