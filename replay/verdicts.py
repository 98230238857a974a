"""A day's verdicts, as they are stored and as the Python API returns them."""

from datetime import date
from decimal import Decimal
from typing import Literal

from msgspec import Struct

from ..configs.settings import Role

Outcome = Literal["pass", "fail", "inconclusive", "not_checked"]
FORMAT = 1


class Verdict(Struct, frozen=True, kw_only=True, omit_defaults=True):
    member: str
    role: Role
    quoted_seconds: Decimal
    eligible_seconds: Decimal
    percent: Decimal
    required_percent: Decimal
    verdict: Outcome


class Dissemination(Struct, frozen=True, kw_only=True, omit_defaults=True):
    verdict: Outcome
    expected: int
    observed: int


class Opening(Struct, frozen=True, kw_only=True):
    verdict: Outcome


class Day(Struct, frozen=True, kw_only=True):
    format: int = FORMAT
    date: date
    rulebook: str
    verdicts: tuple[Verdict, ...]
    dissemination: Dissemination
    opening: Opening
    findings: dict[str, int]
    assumptions: tuple[str, ...]
    notices: tuple[str, ...]

    @property
    def outcomes(self) -> set[Outcome]:
        sections = {self.dissemination.verdict, self.opening.verdict}
        return sections | {row.verdict for row in self.verdicts}
