"""Filling in a day's blank accounts, of which a market has tens of millions."""

from firmquote.codecs.jit import Rows, kernel, layout
from ..book.state import DIRECTED_ROLE, OWN_ROLE, ROLES, SPECIALIST_ROLE

LISTING = layout(series="i4", first_assigned="i4", accounts="i4", exempt=("u1", len(ROLES)))


@kernel
def open_accounts(listings: Rows, members: Rows, specialists: Rows, accounts: Rows) -> None:
    """`members` and `specialists` are by seat."""
    number = 0
    for at in range(len(listings)):
        listing = listings[at]
        for place in range(listing.first_assigned, listing.first_assigned + listing.accounts):
            number += 1
            account = accounts[number]
            account.series, account.member = listing.series, members[place]
            account.is_specialist = specialists[place]
            own_role = SPECIALIST_ROLE if specialists[place] else OWN_ROLE
            account.exempt[OWN_ROLE] = listing.exempt[own_role]
            account.exempt[DIRECTED_ROLE] = listing.exempt[DIRECTED_ROLE]
