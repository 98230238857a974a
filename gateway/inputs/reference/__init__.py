"""The reference files of a session folder."""

import unicodedata
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from firmquote.codecs.table.cells import Cells
from firmquote.codecs.table.headings import Layout
from firmquote.configs.errors import InputError
from firmquote.configs.settings import USUAL_ROLES
from firmquote.configs.tables import TableMapping, mappings_for
from firmquote.replay.market.reference import DirectedSpell, Exclusion, Reference
from . import tables
from .file import read_cells
from .joining import joined
from .widening import refuse_widened

__all__ = ["REFERENCE_NAMES", "UNREVIEWED", "kinds_of", "read_reference", "reference_layout"]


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
    "directed.csv": _File("directed", tables.directed, "member start", "end underlying"),
    "relief.csv": _File(
        "relief", tables.relief, "underlying from to", "series intraday_width opening_multiplier"
    ),
}
_WORKBOOKS = {name.replace(".csv", ".xlsx"): name for name in _FILES}
REFERENCE_NAMES = frozenset({*_FILES, *_WORKBOOKS, "session.toml"})
UNREVIEWED = "unreviewed"  # the column by which `init` marks a draft


def reference_layout(holds: str, mapping: TableMapping | None) -> Layout:
    file = _FILES[f"{holds}.csv"]
    required = file.required.split()
    return Layout([*required, *file.optional.split(), UNREVIEWED], required, mapping)


def kinds_of(name: str, tables: Sequence[TableMapping]) -> dict[str, TableMapping | None]:
    """What the reference file of this name holds, with the mapping for each."""
    if name == "session.toml":
        return {}
    found: dict[str, TableMapping | None] = {}
    if name in REFERENCE_NAMES:  # A pattern such as *.csv leaves it what its name says.
        found[name.partition(".")[0]] = None
        tables = [each for each in tables if each.holds in found or each.files == name]
    return found | {
        holds: each for holds, each in mappings_for(name, tables).items() if holds != "events"
    }


def read_reference(
    files: Mapping[str, Path],
    roles: Collection[str] = (),
    tables: Sequence[TableMapping] = (),
    date_order: str | None = None,
) -> Reference:
    """`files` is keyed as `Inputs.references` is, and `roles` are those of the rulebook."""
    for workbook, name in _WORKBOOKS.items():
        if workbook in files and name in files:
            raise InputError(f"{files[workbook]}: there is also {files[name]}; keep one of the two")
    notices: list[str] = []
    drafts: list[str] = []
    paths: dict[str, Path] = {}  # the last file of each kind
    found: dict[str, Any] = {}
    read: list[tuple[str, Cells]] = []
    for standard, file in _FILES.items():
        holds = standard.removesuffix(".csv")
        for name, path in sorted(files.items()):
            if holds not in (kinds := kinds_of(name, tables)):
                continue
            layout = reference_layout(holds, kinds[holds])
            cells = read_cells(path, layout, date_order, notices)
            if cells.text(UNREVIEWED).is_not_null().any():
                drafts.append(standard)
                cure = f"check it, and delete its column {UNREVIEWED!r}"
                notices.append(f"{path}: it is a draft, and was not used; {cure}")
                continue
            cells.require(*layout.required)
            read.append((holds, cells))
            more = [set(roles) - set(USUAL_ROLES)] if holds == "assignments" else []
            content = file.read(cells, *more)
            if file.field in found:
                content = joined(found[file.field], content, f"{path}: {paths[standard]}")
            found[file.field], paths[standard] = content, path
    reference = Reference(**found, drafts=tuple(name for name in drafts if name not in paths))
    for holds, cells in read:
        refuse_widened(cells, holds, reference)
    return replace(
        reference,
        notices=(*dict.fromkeys(notices), *_idle_rows(reference, paths), *_lookalikes(reference)),
    )


def _lookalikes(reference: Reference) -> Iterator[str]:
    """A member's name is taken as written, so a slip in one row makes another member of it."""
    assigned = (assignment.member for assignment in reference.assignments or ())
    firsts: dict[str, str] = {}
    for name in sorted({*assigned, *reference.members.values()}):
        bare = "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))
        if (first := firsts.setdefault(bare, name)) != name:
            yield f"{first!r} and {name!r} are taken for two members; if one, spell it one way"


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
