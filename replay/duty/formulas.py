"""The duty formulas that a role can name. A new one is its own file, and one entry here."""

from collections.abc import Mapping
from typing import Protocol

from firmquote.configs.errors import UsageError, suggestion
from firmquote.configs.settings import Counting, Duty
from .counting import CoveredClasses, CoveredSeries, SeriesByClass
from .formula import Formula, ShareOfTime

FORMULAS: dict[str, type[Formula]] = {
    "share_of_time": ShareOfTime,
    "covered_series": CoveredSeries,
    "series_by_class": SeriesByClass,
    "covered_classes": CoveredClasses,
}
_WHEN_COUNTING = {"specialist": "series_by_class", "directed": "covered_classes"}


class Rulebook(Protocol):
    @property
    def roles(self) -> Mapping[str, Duty | None]: ...

    @property
    def counting(self) -> Counting | None: ...


def formula_of(role: str, rulebook: Rulebook) -> Formula:
    duty = rulebook.roles[role]
    assert duty, "only a role that the rulebook has is ever judged"
    usual = _WHEN_COUNTING.get(role, "covered_series") if rulebook.counting else "share_of_time"
    if (name := duty.formula or usual) not in FORMULAS:
        raise UsageError(f"roles.{role}.formula cannot be {name!r}; {suggestion(name, FORMULAS)}")
    return FORMULAS[name](duty, rulebook.counting)
