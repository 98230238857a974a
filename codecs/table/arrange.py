"""A user's own columns, turned into the standard ones."""

from dataclasses import replace

import polars as pl

from ..symbols import ROOT_LENGTH
from . import spellings
from .cells import LINE, NO_NAMES, NULLS, OFFSET, OTHER, Cells, column_named, shown
from .headings import ATTRIBUTES, DATE_COLUMNS, SYMBOLS, TERMS, Layout
from .jsonl import UNREAD
from .strikes import osi_strikes
from .times import day_texts, heading_zones

# This is loose, so that a mistyped series is refused and is not taken for a class.
LIKE_A_SERIES = r"[0-9]{6}|[0-9].*[ /-].*[0-9]|[0-9]{2}[CPcp][0-9]"
_TIME_OF_DAY = r"^[0-9]{1,2}:[0-9]{2}"
_RIGHTS = {"c": "C", "call": "C", "calls": "C", "p": "P", "put": "P", "puts": "P"}


def renamed(raw: Cells, layout: Layout) -> Cells:
    """Gives each column its standard name, and each time of day its date."""
    keys = raw.frame.columns
    chosen = layout.chosen(keys) | {key: key for key in layout.symbols(keys)}
    spare = [key for key in raw.headings if key not in chosen.values()]
    unread = [key for key in keys if key.startswith(OTHER) or key == UNREAD]
    frame = raw.frame.select(
        LINE,
        OFFSET,
        *(raw.frame[key].alias(column) for column, key in chosen.items()),
        *(raw.frame[key] for key in unread if not layout.ignores(key.removeprefix(OTHER))),
        *(raw.frame[key].alias(OTHER + raw.headings[key]) for key in spare),
        *(pl.lit(str(value)).alias(column) for column, value in layout.values.items()),
    )
    headings = {column: raw.headings[key] for column, key in chosen.items()}
    ignored = tuple(heading for heading in raw.ignored if not layout.ignores(heading))
    cells = replace(raw, frame=frame, headings=headings, ignored=ignored)
    for column, choices in DATE_COLUMNS.items():
        if column in layout.columns and (days := [name for name in choices if name in cells]):
            cells = _dated(cells, column, days)
    return cells


def arranged(cells: Cells, layout: Layout, notices: list[str]) -> Cells:
    """Takes `renamed` cells. A notice says which heading was taken for what."""
    taken = [
        (heading, column)
        for column, heading in cells.headings.items()
        if column in layout.columns
        or column in ("root", *TERMS)
        or column.endswith(("date", "zone"))
        if column not in layout.stated and not column_named(heading, [column])
    ]
    symbols = layout.symbols(layout.keys_in(cells.headings.values()))
    written = cells
    # A table of events leaves its standard columns to the rows that are decoded one by one.
    in_parts = symbols or "root" in cells or any(column in cells for column in TERMS)
    if in_parts or "kind" not in layout.required:
        cells = cells.without_no_names("series", "underlying", "root", "member", *symbols)
    if in_parts:
        cells = _with_symbols(cells, layout, symbols, taken, notices)
    if "start" in layout.columns:
        _refuse_unnamed(written, cells)
    if layout.mapping and layout.mapping.kinds and "kind" in cells.headings:
        cells = _with_kinds(cells, layout.mapping.kinds)
    notices += (f"column {shown(heading)} is read as {column}" for heading, column in taken)
    for column, zone in heading_zones(cells).items():
        notices.append(f"the times under {shown(cells.headings[column])} are read in {zone}")
    if "time_zone" in cells and column_named(cells.headings.get("time_zone", ""), ["time_zone"]):
        notices.append(f"times are read in the zone under {shown(cells.headings['time_zone'])}")
    return cells


def _refuse_unnamed(written: Cells, cells: Cells) -> None:
    """Where a blank means every class, n/a may mean that, or that nobody knew which."""
    is_whole = cells.text("series").is_null() & cells.text("underlying").is_null()
    for column in ("series", "underlying", "root", *SYMBOLS):
        is_unsure = written.text(column).is_in([name for name in NO_NAMES if name not in NULLS])
        complaint = "names no class; name one, or leave it blank for every class"
        written.refuse(is_whole & is_unsure, column, complaint)


def _dated(cells: Cells, column: str, choices: list[str]) -> Cells:
    if column in cells and cells.frame[column].dtype == pl.Datetime:
        return cells
    days = pl.select(pl.coalesce(day_texts(cells, name) for name in choices)).to_series()
    given = cells.text(column)
    dated = pl.when(given.str.contains(_TIME_OF_DAY)).then(days + " " + given)
    # A date that both ends share says nothing of an end that is left blank.
    own_day = cells.text(f"{column}_date")
    return cells.with_column(column, pl.coalesce(dated, given, own_day))


def _with_kinds(cells: Cells, kinds: dict[str, str]) -> Cells:
    def meaning(word: str) -> str:
        if word not in kinds:
            raise ValueError("is not among the kinds of its [[tables]] entry; add it there")
        return kinds[word]

    return cells.with_column("kind", cells.each("kind", cells.names("kind"), meaning, pl.String()))


def _with_symbols(
    cells: Cells,
    layout: Layout,
    symbols: list[str],
    taken: list[tuple[str, str]],
    notices: list[str],
) -> Cells:
    def fill(column: str, source: str, values: pl.Series) -> None:
        nonlocal cells
        if (cells.text(column).is_null() & values.is_not_null()).any():
            if source in symbols or (source, column) == ("series", "root"):
                taken.append((cells.headings[source], column))
            named = {column: cells.headings.get(source, source)} | dict(cells.headings)
            cells = replace(cells, headings=named)
            cells = cells.with_column(column, pl.coalesce(cells.text(column), values))

    def of(source: str, *, series: bool) -> pl.Series:
        text = cells.text(source)
        return text.set(text.str.contains(LIKE_A_SERIES).fill_null(False) != series, None)

    lacks_series, lacks_class = "series" not in cells, "underlying" not in cells
    for source in symbols if lacks_series and "series" in layout.columns else ():
        fill("series", source, of(source, series=True))
    if any(column in cells for column in TERMS):
        for source in ("series", *symbols, "underlying"):
            if "root" not in cells:
                fill("root", source, of(source, series=False))
        if not lacks_series and of("series", series=True).is_null().all():
            taken[:] = [pair for pair in taken if pair != (cells.headings["series"], "series")]
        cells = cells.with_column("series", of("series", series=True))
        cells = cells.with_column("series", pl.coalesce("series", _joined(cells, notices)))
    if "series" in layout.required:
        for source in symbols if lacks_class else ():
            fill("underlying", source, _classes_beside(cells, of(source, series=False)))
        if symbols and "series" not in cells:  # Its cells are then refused for what they are.
            fill("series", symbols[0], cells.text(symbols[0]))
        return cells
    if "series" not in layout.columns:
        for source in [*symbols, "root"][:1] if lacks_class else ():
            cause = "is a series; name its class in a column headed underlying"
            cells.refuse(of(source, series=True).is_not_null(), source, cause)
    # A row that names a series needs no class, and any other is narrowed by the first that it has.
    has_series = cells.text("series").is_not_null()
    for source in (*(symbols if lacks_class else ()), "root"):
        fill("underlying", source, of(source, series=False).set(has_series, None))
    return cells


def _roots(series: pl.Series) -> pl.Series:
    return series.str.to_uppercase().str.replace_all(r"^O:|\s*[0-9]{6}[CP][0-9]{8}$|[./ -]", "")


def _classes_beside(cells: Cells, names: pl.Series) -> pl.Series:
    """In a list of series, `Class` may hold Call or Equity, and `Symbol` only the root again."""
    roots, bare = _roots(cells.text("series")), _roots(names)
    fits = pl.select(pl.lit(roots).str.starts_with(pl.lit(bare))).to_series().drop_nulls()
    is_adjusted_root = ((roots == bare) & bare.str.contains("[0-9]$")).fill_null(False)
    # A class may have roots that are unlike its name, as NDX has NQX.
    is_class = (roots == bare).any() and not (bare.is_in(ATTRIBUTES) & (roots != bare)).any()
    return names.set(is_adjusted_root | (2 * fits.sum() < len(fits) and not is_class), None)


def _joined(cells: Cells, notices: list[str]) -> pl.Series:
    """The OSI symbol of each row that gives a series in parts."""
    blanks = [cells.is_blank(column) for column in TERMS]
    wanted = ~(blanks[0] & blanks[1] & blanks[2]) & cells.text("series").is_null()
    cells = cells.where(dict.fromkeys(("root", *TERMS), wanted))
    for column, blank in zip(
        ("root", *TERMS), (cells.text("root").is_null(), *blanks), strict=True
    ):
        cells.refuse(wanted & blank, column, "leaves this series incomplete; fill it in")
    roots = cells.names("root").str.to_uppercase()
    is_root = roots.str.contains(rf"^[A-Z0-9][A-Z0-9./-]{{0,{ROOT_LENGTH - 1}}}$")
    cells.refuse(~is_root, "root", "is not an option's root; write up to six letters and digits")

    def expiry(text: str) -> str:
        return spellings.expiry(text, cells.habits.orders)

    days = cells.each("expiry", day_texts(cells, "expiry"), expiry, pl.String())
    rights = cells.choices("right", _RIGHTS, pl.String())
    return roots.str.pad_end(ROOT_LENGTH) + days + rights + osi_strikes(cells, notices)
