"""The reference files of a session folder."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from firmquote.configs.errors import InputError
from firmquote.configs.settings import USUAL_ROLES
from firmquote.replay.market.reference import DirectedSpell, Exclusion, Reference
from . import tables
from .file import read_cells

__all__ = ["REFERENCE_NAMES", "read_reference"]


class _File(NamedTuple):
    field: str  # of Reference
    read: Callable[..., Any]
    required: str
    optional: str = ""


_FILES = {
    "series.csv": _File(
        "series", tables.series_list, "series", "underlying quarterly adjusted added id"
    ),
    "assignments.csv": _File(
        "assignments", tables.assignments, "member underlying role", "from to"
    ),
    "badges.csv": _File("members", tables.members, "badge member"),
    "classes.csv": _File(
        "classes", tables.classes, "underlying", "min_size mitigation_percent tick closes kind"
    ),
    "exclusions.csv": _File(
        "exclusions", tables.exclusions, "reason start end", "member underlying series"
    ),
    "directed.csv": _File("directed", tables.directed, "member start", "end"),
    "relief.csv": _File(
        "relief", tables.relief, "underlying from to", "series intraday_width opening_multiplier"
    ),
}
_WORKBOOKS = {name.replace(".csv", ".xlsx"): name for name in _FILES}
REFERENCE_NAMES = frozenset({*_FILES, *_WORKBOOKS, "session.toml"})


def read_reference(files: Mapping[str, Path], roles: Collection[str] = ()) -> Reference:
    """`files` is keyed by the names in REFERENCE_NAMES, and `roles` are those of the rulebook."""
    for workbook, name in _WORKBOOKS.items():
        if workbook in files and name in files:
            raise InputError(f"{files[workbook]}: there is also {files[name]}; keep one of the two")
    files = {_WORKBOOKS.get(name, name): path for name, path in files.items()}
    notices: list[str] = []
    found = {}
    for name, file in _FILES.items():
        if name in files:
            cells = read_cells(files[name], file.required.split(), file.optional.split(), notices)
            more = [set(roles) - set(USUAL_ROLES)] if file.field == "assignments" else []
            found[file.field] = file.read(cells, *more)
    reference = Reference(**found)
    return replace(reference, notices=(*notices, *_idle_rows(reference, files)))


def _idle_rows(reference: Reference, files: Mapping[str, Path]) -> Iterator[str]:
    """Rows that are valid but can have no effect, which is seldom what was meant."""
    assigned = {assignment.member for assignment in reference.assignments or ()}
    spans: dict[str, Sequence[Exclusion | DirectedSpell]] = {
        "exclusions.csv": reference.exclusions,
        "directed.csv": reference.directed,
    }
    for name, rows in spans.items():
        if any(row.start == row.end for row in rows):
            yield f"{files[name]}: a row ends where it starts, so it covers no time"
        strangers = sorted({row.member for row in rows if row.member} - assigned)
        if strangers and reference.assignments is not None:
            yield f"{files[name]}: not in assignments.csv: {', '.join(map(repr, strangers[:10]))}"
    if any(not (row.intraday_width or row.opening_multiplier) for row in reference.relief):
        yield f"{files['relief.csv']}: a row has neither intraday_width nor opening_multiplier"
