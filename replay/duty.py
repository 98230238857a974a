"""The quoting duty: from a ledger to each member's verdict in each role."""

from collections.abc import Iterator
from decimal import Decimal
from fractions import Fraction

import polars as pl

from ..configs.settings import Duty, Settings
from .text import rounded, seconds
from .verdicts import Verdict


def quoting_verdicts(ledger: pl.DataFrame, settings: Settings) -> Iterator[Verdict]:
    # A large member's total passes 2**63 nanoseconds.
    times = pl.col("quoted_ns", "eligible_ns").cast(pl.Int128).sum()
    totals = ledger.group_by("member", "role").agg(times).sort("member", "role")
    for member, role, quoted, eligible in totals.filter(pl.col("eligible_ns") > 0).iter_rows():
        duty: Duty = getattr(settings.roles, role)
        share = Fraction(100 * quoted, eligible)
        yield Verdict(
            member=member,
            role=role,
            quoted_seconds=seconds(quoted),
            eligible_seconds=seconds(eligible),
            percent=shown_percent(share, duty.required_percent),
            required_percent=duty.required_percent,
            verdict="pass" if share >= Fraction(duty.required_percent) else "fail",
        )


def shown_percent(share: Fraction, required: Decimal) -> Decimal:
    """Two decimals, or as many more as keep the figure on its true side of the requirement."""
    places = 2
    while (rounded(share, places) >= required) != (share >= Fraction(required)):
        places += 1
    return rounded(share, places)
