"""Compares the files of a day that an earlier release stored with those of a fresh replay.

Figures and verdicts must agree, but wording and whatever was added later are not compared. This
release may also find more doubt in the same inputs. That is reported as a change, not a fault.
"""

import csv
import json
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from decimal import Decimal
from io import StringIO
from pathlib import Path
from typing import Any

import polars as pl

from .files import DISSEMINATION, FINDINGS, INELIGIBLE, INTRADAY, LEDGER, VERDICTS, VERDICTS_CSV

Row = dict[str, Any]

# Every release has these fields and kinds of finding. One that is missing from a stored file was
# therefore removed from it, whereas any other may have been added by a later release.
_FEED_FIGURES = """expected observed matched top_changes held_back_percent median_delay_ns
    p99_delay_ns max_delay_ns"""
_LEDGER_COLUMNS = """member role underlying series quoted_ns eligible_ns never_quoted_ns purged_ns
    exhausted_ns too_wide_ns undersized_ns one_sided_ns crossed_ns halt_purged_ns disconnected_ns
    exempt_ns excluded_ns doubtful_quoted_ns doubtful_unquoted_ns eligible_since_first_quote_ns"""
_FIELDS = {
    VERDICTS: f"""date rulebook what_if judged {_FEED_FIGURES} percent messages peak_messages
        peak_second understated_seconds""",
    VERDICTS_CSV: """member role quoted_seconds eligible_seconds percent required_percent covered
        needed counted classes_short""",
    DISSEMINATION: f"underlying {_FEED_FIGURES}",
    FINDINGS: "time kind series member source offset other_source other_offset",
    LEDGER: _LEDGER_COLUMNS,
    INELIGIBLE: _LEDGER_COLUMNS,
    INTRADAY: "member role start quoted_ns eligible_ns",
}
_FEED_KINDS = {"missed", "late", "wrong", "unmitigated", "phantom", "not_open", "undisplayed"}
_OTHER_KINDS = """one_sided crossed undersized too_wide overfill unassigned opened_early
    opened_without_valid_width specialist_absent damaged cut_off late_start dropped gap
    sequence_restart out_of_order late_rejection late_retransmission"""
_ALL_FEED_KINDS = {*_FEED_KINDS, "unverifiable"}
_KINDS = {*_ALL_FEED_KINDS, *_OTHER_KINDS.split()}
_WORDING = ("format", "notices", "assumptions", "likely_causes")
_UNREADABLE = (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, csv.Error)
_BAD_PARQUET = (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError)


def compare(folder: Path, fresh: Mapping[str, bytes]) -> tuple[list[str], list[str]]:
    """Returns the names of the files that disagree, and the changes that only add doubt."""
    differing, changes = [], list[str]()
    for name, content in fresh.items():
        if not (folder / name).is_file():
            differing += [f"{name} (missing)"] if name in _FIELDS else []
            continue
        try:
            changes += _changes(name, (folder / name).read_bytes(), content)
        except (*_UNREADABLE, *_BAD_PARQUET):
            differing.append(name)
    return differing, list(dict.fromkeys(changes))


def _require(agrees: object) -> None:
    if not agrees:
        raise ValueError("the stored file disagrees with the fresh one")


def _changes(name: str, stored: bytes, fresh: bytes) -> Iterator[str]:
    if name == VERDICTS:
        yield from _day(*(json.loads(text, parse_float=Decimal) for text in (stored, fresh)))
    elif name == VERDICTS_CSV:
        yield from _quoting(_rows(stored), _rows(fresh))
    elif name == FINDINGS:
        yield from _findings(_rows(stored), _rows(fresh))
    elif name.endswith(".parquet"):
        yield from _table(name, pl.read_parquet(stored), pl.read_parquet(fresh))
    elif name.endswith(".csv"):
        _same(name, _rows(stored), _rows(fresh))


def _rows(text: bytes) -> list[Row]:
    rows = csv.DictReader(StringIO(text.decode(), newline=""), strict=True)
    _require(rows.fieldnames)
    return [{column: cell or None for column, cell in row.items()} for row in rows]


def _same(name: str, old: Any, new: Any, but: Collection[str] = ()) -> None:
    """Requires equal values in the fields that the stored release had, except for `but`."""
    if isinstance(old, dict):
        for field in {*old, *_FIELDS.get(name, "").split()}.difference(but, _WORDING):
            _same(name, old.get(field), new.get(field))
    elif isinstance(old, list):
        for pair in zip(old, new, strict=True):
            _same(name, *pair)
    else:
        _require(old == new)


def _day(old: Row, new: Row) -> Iterator[str]:
    _same(VERDICTS, old, new, but=("verdicts", "dissemination", "opening", "findings"))
    yield from _quoting(old["verdicts"], new["verdicts"])
    for section in ("dissemination", "opening"):
        _same(VERDICTS, old[section], new[section], but=("verdict",))
        yield from _outcome(section, old[section]["verdict"], new[section]["verdict"])
    before, after = Counter[str](old["findings"]), Counter[str](new["findings"])
    lost, gained = before - after, after - before
    _require(lost.keys() <= _FEED_KINDS and lost.total() == gained.pop("unverifiable", 0))
    _require(gained.keys().isdisjoint({*_KINDS, *before}))
    yield from (f"{kind} findings now unverifiable" for kind in lost)
    yield from (f"a new kind of finding: {kind}" for kind in gained)


def _outcome(subject: str, old: str, new: str) -> Iterator[str]:
    if old != new:
        _require(new == "inconclusive")
        yield f"now inconclusive: {subject} (was {old})"


def _quoting(stored: list[Row], fresh: list[Row]) -> Iterator[str]:
    for old, new in zip(stored, fresh, strict=True):
        _same(VERDICTS_CSV, old, new, but=("verdict", "percent_low", "percent_high"))
        subject, before, after = f"{old['member']} {old['role']}", _bounds(old), _bounds(new)
        if before == after:
            _require(old["verdict"] == new["verdict"])
            continue
        _require(after and (not before or after[0] <= before[0] <= before[1] <= after[1]))
        if old["verdict"] != new["verdict"]:  # the stored one must still follow from its figures
            enough = Decimal(old["percent"]) >= Decimal(old["required_percent"])
            passed = enough and not int(old.get("classes_short") or 0)
            _require(old["verdict"] == ("pass" if passed else "fail"))
        yield from _outcome(subject, old["verdict"], new["verdict"])
        yield f"{subject} lies between {after[0]:f}% and {after[1]:f}%"


def _bounds(row: Row) -> list[Decimal]:
    ends = (row.get("percent_low"), row.get("percent_high"))
    return [Decimal(end) for end in ends if end is not None]


def _table(name: str, old: pl.DataFrame, new: pl.DataFrame) -> Iterator[str]:
    _require(set(_FIELDS.get(name, "").split()) & set(new.columns) <= set(old.columns))
    new, doubt = new.select(old.columns), pl.selectors.starts_with("doubtful_")
    if not old.equals(new):
        _require(old.drop(doubt).equals(new.drop(doubt)))
        totals = (table.select(doubt.cast(pl.Int128).sum()).row(0) for table in (old, new))
        _require(sum(next(totals)) <= sum(next(totals)))
        yield f"more time in doubt in {name}"


def _findings(stored: list[Row], fresh: list[Row]) -> Iterator[str]:
    kinds = (_KINDS | {row["kind"] for row in stored}) - {"capped"}  # that row is only a note
    old, new = (Counter(_key(r) for r in rows if r["kind"] in kinds) for rows in (stored, fresh))
    lost, gained = list((old - new).elements()), list((new - old).elements())
    if any(kind == "unverifiable" for kind, *_ in gained):
        # Past the end of a capped list, a finding that changed its kind is on one side only.
        end = min(_capped_at(stored), _capped_at(fresh))
        lost, gained = (
            [key for key in keys if key[0] not in _ALL_FEED_KINDS or key[1] < end]
            for keys in (lost, gained)
        )
    _require(all(kind in _FEED_KINDS for kind, *_ in lost))
    _require(Counter(("unverifiable", *rest) for _, *rest in lost) == Counter(gained))
    yield from (f"{kind} findings now unverifiable" for kind, *_ in lost)


def _key(row: Row) -> tuple[Any, ...]:
    """A finding that turns unverifiable may swap its two places, so their order is left out."""
    places = (row["source"], row["offset"]), (row["other_source"], row["other_offset"])
    return row["kind"], row["time"], row["series"], row["member"], frozenset(places)


def _capped_at(rows: list[Row]) -> str:
    """Returns the time up to which the feed's findings are all listed."""
    listed, last = Counter(row["kind"] for row in rows), {row["kind"]: row["time"] for row in rows}
    most = max(count for kind, count in listed.items() if kind != "capped") if rows else 0
    full = (kind for kind in _ALL_FEED_KINDS if listed["capped"] and listed[kind] == most)
    return str(min((last[kind] for kind in full), default="9999"))
