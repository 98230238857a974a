"""Compares the files of a day that an earlier release stored with those of a fresh replay.

Quoted and eligible time must agree, but wording and whatever was added later are not compared.
This release may weigh the same evidence differently. That is reported as a change, not a fault.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

import msgspec
import polars as pl

from firmquote.replay.duty.ledger import PURGE_COLUMNS
from firmquote.replay.verdicts import Day, Verdict
from .consistency import IN_DOUBT
from .files import (
    DISSEMINATION,
    FINDINGS,
    INELIGIBLE,
    INTRADAY,
    LEDGER,
    UNREADABLE,
    VERDICTS,
    VERDICTS_CSV,
    csv_rows,
)
from .kinds import CORRECTABLE, FAULTS, FIXED, UNVERIFIABLE

_QUOTING = """quoted_seconds eligible_seconds percent required_percent covered needed counted
    classes_short"""
_SENT = "expected observed"
_MITIGATED = "top_changes held_back_percent"
_MATCHED = "matched median_delay_ns p99_delay_ns max_delay_ns"
# Every release has these columns. One that a stored table lacks was therefore removed from it.
_LEDGER_COLUMNS = """member role underlying series quoted_ns eligible_ns never_quoted_ns purged_ns
    exhausted_ns too_wide_ns undersized_ns one_sided_ns crossed_ns halt_purged_ns disconnected_ns
    exempt_ns excluded_ns doubtful_quoted_ns doubtful_unquoted_ns eligible_since_first_quote_ns"""


def compare(folder: Path, fresh: Mapping[str, bytes]) -> tuple[list[str], list[str]]:
    """Returns the names of the files that disagree, and the changes that a release may make."""
    new = _decoded(fresh[VERDICTS])
    try:
        old = _decoded((folder / VERDICTS).read_bytes())
    except UNREADABLE:
        old = new  # The other files can still be compared, and this one is named below.
    checks: dict[str, Callable[[bytes], Iterable[str]]] = {
        VERDICTS: lambda stored: _day(_decoded(stored), new),
        VERDICTS_CSV: _table_of_verdicts,
        FINDINGS: lambda stored: _findings(stored, fresh[FINDINGS], old, new),
        DISSEMINATION: lambda stored: _classes(stored, fresh[DISSEMINATION], old, new),
        LEDGER: lambda stored: _ledger(LEDGER, stored, fresh),
        INELIGIBLE: lambda stored: _ledger(INELIGIBLE, stored, fresh),
        INTRADAY: lambda stored: _intraday(stored, fresh[INTRADAY]),
    }
    differing, changes = [], list[str]()
    for name, check in checks.items():
        try:
            changes += list(check((folder / name).read_bytes()))
        except FileNotFoundError:
            differing.append(f"{name} (missing)")
        except UNREADABLE:
            differing.append(name)
    return differing, changes


def _decoded(text: bytes) -> Day:
    return msgspec.json.Decoder(Day, float_hook=Decimal).decode(text)


def _require(agrees: object) -> None:
    if not agrees:
        raise ValueError("the stored file disagrees with the fresh one")


def _same(old: object, new: object, fields: str) -> None:
    _require(all(getattr(old, name) == getattr(new, name) for name in fields.split()))


def _day(old: Day, new: Day) -> Iterator[str]:
    _same(old, new, "date rulebook what_if")
    _same(old.dissemination, new.dissemination, _feed_figures(old, new))
    _same(old.opening, new.opening, "judged")
    if new.missing and not old.missing:
        yield f"now inconclusive: nothing could be judged, as {new.missing}"
    stored = {(row.member, row.role): row for row in old.verdicts}
    _require(len(stored) == len(old.verdicts))
    for row in new.verdicts:
        yield from _quoting(stored.pop((row.member, row.role), None), row)
    _require(not stored)
    for name, faults in FAULTS.items():
        before, after = getattr(old, name).verdict, getattr(new, name).verdict
        if before != after:
            cleared = before != "not_checked" and faults.isdisjoint(new.findings)
            _require(after == "inconclusive" or (after == "pass" and cleared))
            yield f"now {after}: {name} (was {before})"
    if old.dissemination.matched not in (None, matched := new.dissemination.matched):
        _require((old.dissemination.matched or 0) < (matched or 0))
        yield f"now {matched:,} updates matched (was {old.dissemination.matched:,})"
    yield from _counts(Counter(old.findings), Counter(new.findings))


def _feed_figures(old: Day, new: Day) -> str:
    """A message that was falsely taken for a fault may now be matched, which moves the delays."""
    if old.dissemination.verdict == "not_checked" != new.dissemination.verdict:
        return _SENT
    kinds = (*FAULTS["dissemination"], UNVERIFIABLE)
    before, after = (sum(day.findings.get(kind, 0) for kind in kinds) for day in (old, new))
    return f"{_SENT} {_MITIGATED} {_MATCHED if after >= before else ''}"


def _quoting(old: Verdict | None, new: Verdict) -> Iterator[str]:
    subject, low, high = f"{new.member} {new.role}", new.percent_low, new.percent_high
    if old is None:
        _require(not new.eligible_seconds)
        yield f"now {new.verdict}: {subject} (had no verdict)"
        return
    _same(old, new, _QUOTING)
    moved = (old.percent_low, old.percent_high) != (low, high)
    if old.verdict != new.verdict:
        _require("inconclusive" in (old.verdict, new.verdict) and (moved or new.settled_by))
        yield f"now {new.verdict}: {subject} (was {old.verdict})"
    if moved:
        bounds = "has no time in doubt" if low is None else f"lies between {low:f}% and {high:f}%"
        yield f"now {subject} {bounds}"


def _table_of_verdicts(stored: bytes) -> Iterable[str]:
    """It need only be readable here, since `consistency` holds it against verdicts.json."""
    csv_rows(stored)
    return ()


def _counts(before: Counter[str], after: Counter[str]) -> Iterator[str]:
    lost, gained = before - after, after - before
    _require(FIXED.isdisjoint(lost | gained) and gained.keys() & CORRECTABLE <= {UNVERIFIABLE})
    _require(gained[UNVERIFIABLE] <= sum(lost[kind] for kind in CORRECTABLE))
    for kind in sorted(lost | gained):
        yield f"now {kind} findings: {after[kind]:,} (was {before[kind]:,})"


def _findings(stored: bytes, fresh: bytes, old: Day, new: Day) -> Iterator[str]:
    before, after = (Counter(_keys(csv_rows(table))) for table in (stored, fresh))
    lost, gained = before - after, after - before
    kinds = {kind for kind, *_ in lost | gained}
    _require(FIXED.isdisjoint(kinds))
    turned = Counter(
        (UNVERIFIABLE, *rest) for kind, *rest in lost.elements() if kind in CORRECTABLE
    )
    # A finding that leaves a capped list lets in one that the stored list had no room for.
    ends = _ends_of_capped_lists(before, old)
    for kind, time, *_ in gained - turned:
        if kind in CORRECTABLE:
            sources = CORRECTABLE if kind == UNVERIFIABLE else {kind}
            _require(any(time >= ends[source] for source in sources & ends.keys()))
    for kind in sorted(kinds):
        if old.findings.get(kind) == new.findings.get(kind):
            _require(kind not in CORRECTABLE - {UNVERIFIABLE})
            yield f"now {kind} findings have other times or places"


def _keys(rows: Iterable[dict[str, str]]) -> Iterator[tuple[Any, ...]]:
    """A finding that turns unverifiable may swap its two places, so their order is left out."""
    for row in rows:
        places = (row["source"], row["offset"]), (row["other_source"], row["other_offset"])
        if row["kind"] != "capped":
            yield row["kind"], row["time"], row["series"], row["member"], frozenset(places)


def _ends_of_capped_lists(listed: Counter[tuple[Any, ...]], day: Day) -> dict[str, str]:
    times: dict[str, list[str]] = {kind: [] for kind in day.findings}
    for kind, time, *_ in listed.elements():
        times.setdefault(kind, []).append(time)
    capped = (kind for kind, count in day.findings.items() if len(times[kind]) < count)
    return {kind: max(times[kind], default="") for kind in capped}


def _classes(stored: bytes, fresh: bytes, old: Day, new: Day) -> Iterable[str]:
    columns = ["underlying", *_feed_figures(old, new).split()]
    before, after = (
        [[row.get(column, "") for column in columns] for row in csv_rows(table)]
        for table in (stored, fresh)
    )
    _require(before == after)
    return ()


def _intraday(stored: bytes, fresh: bytes) -> Iterable[str]:
    columns = "member", "role", "start", "quoted_ns", "eligible_ns"
    _require(pl.read_parquet(stored)[columns].equals(pl.read_parquet(fresh)[columns]))
    return ()


def _ledger(name: str, stored: bytes, fresh: Mapping[str, bytes]) -> Iterator[str]:
    old, new = pl.read_parquet(stored), pl.read_parquet(fresh[name])
    _require(set(_LEDGER_COLUMNS.split()) & set(new.columns) <= set(old.columns))
    _require(len({name in old.columns for name in PURGE_COLUMNS}) == 1)  # They came together.
    firm, eligible = old.drop(IN_DOUBT).columns, pl.col("eligible_ns") != 0
    _require(old.filter(eligible)[firm].equals(new.filter(eligible)[firm]))
    # A row with no eligible time moves between the two tables as it gains or loses doubt.
    tables = (pl.read_parquet(fresh[one]).filter(~eligible)[firm] for one in (LEDGER, INELIGIBLE))
    _require(
        old.filter(~eligible).join(pl.concat(tables), firm, "anti", nulls_equal=True).is_empty()
    )
    if len(old) != len(new):
        yield f"now rows with no eligible time in {name}: {len(new) - len(old):+,}"
    doubted = pl.any_horizontal(IN_DOUBT != 0)
    before, after = old.filter(doubted), new.filter(doubted)
    if not before.equals(after[old.columns]):
        yield f"now other time is in doubt in {name}"
