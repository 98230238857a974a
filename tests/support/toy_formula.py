"""A toy duty formula: the member's whole quoted hours, against its whole eligible hours."""

from fractions import Fraction
from math import ceil

from msgspec.structs import replace

from firmquote.replay.duty.formula import Formula
from firmquote.replay.text import shown_percent


class WholeHours(Formula):
    def judge_day(self, ledger, by_time):
        required = self.duty.required_percent
        earned, whole = int(by_time.quoted_seconds // 3600), ceil(by_time.eligible_seconds / 3600)
        owed = ceil(whole * required / 100)
        return replace(
            by_time,
            percent=shown_percent(Fraction(100 * earned, whole), required),
            verdict="pass" if earned >= owed else "fail",
            covered=earned,
            needed=owed,
            counted=whole,
            unit="hours",
        )
