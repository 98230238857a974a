"""A day's page, made from nothing but the files in its folder."""

from collections import Counter
from datetime import date, datetime
from fractions import Fraction
from pathlib import Path
from typing import Any

import polars as pl

from firmquote.codecs.events import SECOND
from firmquote.codecs.table.cells import spreadsheet_text
from firmquote.replay.duty.formulas import formula_of
from firmquote.replay.market.calendar import NEW_YORK, clock_text
from firmquote.replay.verdicts import Verdict
from ..basis import premises, unjudged_note
from ..phrases import feed_figures, margin_text, to_the_millisecond, what_if_cells
from ..results.files import DISSEMINATION, FINDINGS, MANIFEST, read_day, read_manifest
from ..results.manifest import flat_settings, sha256
from .chart import HEIGHT
from .citations import citations
from .members import details
from .page import URGENCY, render
from .terms import read_terms

# Whatever is left out is counted on the page, beside the name of the file that has it all.
MOST_DETAILS, MOST_CLASSES, MOST_OF_A_KIND, MOST_REMARKS, MOST_INPUTS = 200, 20, 10, 100, 1_000
MOST_EXCLUSIONS = 5_000


def day_page(folder: Path) -> bytes:
    """`folder` is named for its trade date."""
    trade_date = date.fromisoformat(folder.name)
    day, manifest = read_day(folder.parent, trade_date), read_manifest(folder.parent, trade_date)
    terms = read_terms(folder.parent, manifest)
    formulas = {row.role: formula_of(row.role, terms) for row in day.verdicts}
    verdicts = sorted(day.verdicts, key=_urgency)
    axis, members = details(folder, verdicts[:MOST_DETAILS], formulas)
    classes = _feed_classes(folder)
    return render(
        "day.html",
        day=day,
        manifest=manifest,
        manifest_sha256=sha256(folder / MANIFEST),
        verdicts=[(verdict, margin_text(verdict)) for verdict in verdicts],
        tally=Counter(verdict.verdict for verdict in verdicts),
        notes=dict.fromkeys(formula.note for formula in formulas.values()),
        unjudged=unjudged_note(day),
        assumed=premises(day.verdicts, "assumed"),
        stated=premises(day.verdicts, "stated", day.stated),
        rules=list(citations(manifest)),
        exclusions=[
            (row, _moment(row.start_ns, trade_date), _moment(row.end_ns, trade_date))
            for row in manifest.exclusions[:MOST_EXCLUSIONS]
        ],
        unread=manifest.unread_files,
        members=members,
        axis=axis,
        hours=list(axis.hours()),
        height=HEIGHT,
        feed_figures="; ".join(feed_figures(day.dissemination)),
        what_if=[what_if_cells(row) for row in day.what_if],
        classes=classes.head(MOST_CLASSES).to_dicts(),
        class_count=len(classes),
        findings=_findings(folder),
        settings=list(flat_settings(manifest.settings)),
        most_remarks=MOST_REMARKS,
        most_inputs=MOST_INPUTS,
    )


def _moment(time_ns: int, trade_date: date) -> str:
    """An exclusion may start or end on another date, which is then named."""
    day = datetime.fromtimestamp(time_ns // SECOND, NEW_YORK).date()
    return to_the_millisecond(f"{'' if day == trade_date else day} {clock_text(time_ns)}".strip())


def _urgency(verdict: Verdict) -> tuple[int, Fraction]:
    return URGENCY.index(verdict.verdict), Fraction(verdict.percent - verdict.required_percent)


def _plain_text(cell: pl.Expr) -> pl.Expr:
    """Without the apostrophe that keeps a spreadsheet from running it."""
    rest = cell.str.slice(1)
    return pl.when(spreadsheet_text(rest) == cell).then(rest).otherwise(cell)


def _read_csv(path: Path, *texts: str) -> pl.LazyFrame:
    table = pl.scan_csv(path, infer_schema=False, glob=False)
    return table.with_columns(_plain_text(pl.col(name)).alias(name) for name in texts)


def _feed_classes(folder: Path) -> pl.DataFrame:
    """The classes in which what was sent differs most from what was due come first."""
    table = _read_csv(folder / DISSEMINATION, "underlying")
    if "matched" not in table.collect_schema():
        return pl.DataFrame()
    numbers = pl.exclude("underlying", "held_back_percent").cast(pl.Int64)
    unmatched = pl.col("expected") + pl.col("observed") - 2 * pl.col("matched")
    order = unmatched, "observed", "underlying"
    ranked = table.with_columns(numbers).sort(order, descending=[True, True, False])
    return ranked.collect()


def _findings(folder: Path) -> dict[str, list[dict[str, Any]]]:
    rows = (
        _read_csv(folder / FINDINGS, "series", "member", "source", "detail")
        .filter(pl.int_range(pl.len()).over("kind") < MOST_OF_A_KIND)
        .with_columns(
            pl.col("time").str.to_datetime("%+", time_unit="ns", time_zone="UTC").dt.epoch("ns")
        )
    )
    kinds: dict[str, list[dict[str, Any]]] = {}
    for row in rows.collect().iter_rows(named=True):
        clock = None if row["time"] is None else clock_text(row["time"])
        kinds.setdefault(row["kind"], []).append(row | {"time": clock})
    return kinds
