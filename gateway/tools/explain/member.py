"""A member's day, from the stored ledger alone."""

from collections.abc import Iterator
from decimal import Decimal
from fractions import Fraction

import polars as pl
from rich.console import RenderableType

from firmquote.configs.settings import Settings
from firmquote.replay.duty.formulas import formula_of
from firmquote.replay.text import shown_percent
from firmquote.replay.verdicts import Verdict
from ...logs import printable
from ...outputs.basis import Premise, doubt_note
from ...outputs.phrases import CAUSE_NAMES, bounds_text, margin_text, ns_text
from ...outputs.terminal import heading, premise_lines, table
from ...outputs.unquoted import CAUSES, Stretch, stretches_note, with_causes_apart

MOST_ROWS = 10
_TIMES = pl.col(
    "quoted_ns",
    "eligible_ns",
    "excluded_ns",
    "exempt_ns",
    "doubtful_quoted_ns",
    "doubtful_unquoted_ns",
    *CAUSES,
)


def explain_role(
    verdict: Verdict, ledger: pl.DataFrame, stretches: list[Stretch], settings: Settings
) -> Iterator[RenderableType]:
    yield heading(f"{verdict.member} as {verdict.role}: {verdict.verdict}, {margin_text(verdict)}")
    if note := doubt_note(verdict):
        yield printable(note)
    yield from premise_lines(map(Premise, verdict.assumed), map(Premise, verdict.stated))
    if not verdict.eligible_seconds:
        yield f"No eligible time was seen, so the figure is in doubt{bounds_text(verdict)}."
        yield from _eligible_doubt(ledger)
        return
    formula = formula_of(verdict.role, settings)
    line = formula.line_percent
    by_cause = with_causes_apart(ledger.lazy()).collect()
    whole = by_cause.select(_TIMES.cast(pl.Int128).sum()).row(0, named=True)
    judged = f"{verdict.percent:f}%, against {verdict.required_percent:f}% required"
    if unit := verdict.score.unit:
        judged = (
            f"{verdict.covered:,} of {verdict.counted:,} {unit} covered, {verdict.needed:,} needed"
        )
    times = f"{ns_text(whole['quoted_ns'])} of {ns_text(whole['eligible_ns'])} eligible seconds"
    yield f"Quoted {times}: {judged}."
    if verdict.percent_low is not None:
        yield f"The captures leave the figure in doubt{bounds_text(verdict)}; see findings.csv."
    yield from _eligible_doubt(ledger)
    yield table(("Time", ">Seconds", ">% of eligible"), _time_rows(whole, line))
    if stretches:
        yield heading("Worst stretches (New York time)")
        lost = whole["eligible_ns"] - whole["quoted_ns"]
        headings = ["From", "To", ">Lost s", ">% of the loss", "Cause"]
        yield table(headings, (_stretch_row(one, lost) for one in stretches))
        yield stretches_note(stretches, verdict)
    for part in formula.explain(ledger):
        if isinstance(part, str):
            yield part
            continue
        title, frame = part
        headings = [">" * kind.is_numeric() + name for name, kind in frame.schema.items()]
        yield heading(title)
        yield table(headings, frame.head(MOST_ROWS).cast(pl.String).iter_rows())
    for title, key in (("Classes", "underlying"), ("Series", "series")):
        if rows := list(_costliest(by_cause, key, line)):
            yield heading(f"{title} that cost most")
            yield table((title, ">Lost s", ">Quoted %", "Mostly"), rows)


def _eligible_doubt(ledger: pl.DataFrame) -> Iterator[str]:
    """A ledger of the first release has no such columns."""
    for end in ("low", "high"):
        column = ledger.get_column(f"eligible_{end}_change_ns", default=pl.Series([0]))
        if change := int(column.cast(pl.Int128).sum()):
            more = f"{ns_text(abs(change))} {'more' if change > 0 else 'fewer'}"
            yield f"The {end} bound counts {more} eligible seconds."


def share(part: int, whole: int, line: Decimal) -> str:
    return f"{shown_percent(Fraction(100 * part, whole), line):f}"


def _time_rows(whole: dict[str, int], line: Decimal) -> Iterator[tuple[str, str, str]]:
    causes = sorted((name for name in CAUSES if whole[name]), key=lambda name: -whole[name])
    names = {"quoted_ns": "quoted", **CAUSE_NAMES, "eligible_ns": "= eligible"}
    for column in ("quoted_ns", *causes, "eligible_ns"):
        yield (
            names[column],
            ns_text(whole[column]),
            share(whole[column], whole["eligible_ns"], line),
        )
    for name in ("exempt", "excluded"):
        yield f"beside it: {name}", ns_text(whole[f"{name}_ns"]), ""
    for name in ("quoted", "unquoted"):
        if doubtful := whole[f"doubtful_{name}_ns"]:
            yield f"in doubt: {name}", ns_text(doubtful), ""


def _stretch_row(stretch: Stretch, lost_ns: int) -> tuple[str, ...]:
    percent = f"{stretch.percent_of(lost_ns):f}"
    return *stretch.clocks, ns_text(stretch.lost_ns), percent, stretch.cause or "not stored"


def _costliest(ledger: pl.DataFrame, key: str, line: Decimal) -> Iterator[tuple[str, ...]]:
    totals = ledger.group_by(key).agg(_TIMES.cast(pl.Int128).sum())
    totals = totals.with_columns(lost=pl.col("eligible_ns") - pl.col("quoted_ns")).filter(
        pl.col("lost") > 0
    )
    for row in (
        totals.sort("lost", key, descending=[True, False]).head(MOST_ROWS).iter_rows(named=True)
    ):
        cause = CAUSE_NAMES[max(CAUSES, key=row.__getitem__)]
        yield (
            row[key],
            ns_text(row["lost"]),
            share(row["quoted_ns"], row["eligible_ns"], line),
            cause,
        )
