"""Keeps the pages that span a results folder current: its index, and its months' pages."""

import re
from collections.abc import Iterator, Sequence
from datetime import date
from decimal import Decimal
from itertools import groupby
from pathlib import Path

import msgspec

from firmquote.configs.errors import InputError, UsageError
from firmquote.replay.duty.month import Month, Total, totals
from ..inputs.captures.discover import INDEX
from ..logs import log
from ..outputs.report.citations import citations
from ..outputs.report.index_page import index_page
from ..outputs.report.month_page import month_page
from ..outputs.report.supervision import supervision
from ..outputs.results.durable import write_whole
from ..outputs.results.files import month_report, stored_dates
from ..outputs.results.reviews import Log, read_reviews
from .stored_months import ReadDay, months_of, read_stored

_HEAD_BYTES = 1024
_OWN_PAGE = b'<meta name="generator" content="firmquote">'
_FINES = re.compile(rb'<meta name="fines" content="((?:\d+(?:\.\d+)? ?)*)">')


def refresh_pages(out: Path, since: date) -> None:
    """Call with the folder locked, once a day from `since` on has been stored or reviewed.

    A day that cannot be read is shown as such, since it must not stop tonight's replay.
    """
    days, unreadable = [], {}
    for when in stored_dates(out):
        try:
            days.append(read_stored(out, when))
        except InputError as error:
            log.warning(str(error))
            unreadable[when] = str(error).replace(str(out / str(when)), str(when))
    reviews, outdated = read_reviews(out), []
    schedules: dict[tuple[Decimal, ...], set[str]] = {}
    for name, first in _month_pages(out, days):
        fines = _fines_of(out / name)
        if fines is None or unreadable:
            outdated.append(name)
        elif first >= since.replace(day=1):  # Violations are counted on from earlier months.
            schedules.setdefault(fines, set()).add(name)
    for fines, names in schedules.items():
        try:
            months = [month for month in months_of(days, fines) if month.report in names]
        except UsageError as error:  # An earlier day may name a formula that is not installed.
            log.warning(f"the months' pages are not brought up to date: {error}")
            outdated += sorted(names)
        else:
            _write_months(out, days, months, fines, reviews)
    _write_index(out, days, unreadable, reviews, outdated)


def write_pages(
    out: Path, days: Sequence[ReadDay], months: Sequence[Month], fines: Sequence[Decimal]
) -> None:
    reviews = read_reviews(out)
    _write_months(out, days, months, fines, reviews)
    _write_index(out, days, {}, reviews, ())


def _month_pages(out: Path, days: Sequence[ReadDay]) -> Iterator[tuple[str, date]]:
    for first in sorted({day.stored.date.replace(day=1) for day in days}):
        if (out / month_report(first)).is_file():
            yield month_report(first), first


def _head(page: Path) -> bytes:
    with page.open("rb") as file:
        return file.read(_HEAD_BYTES)


def _fines_of(page: Path) -> tuple[Decimal, ...] | None:
    """The --fines that a page was made with. The first release's pages do not say."""
    found = _FINES.search(_head(page))
    return tuple(map(Decimal, found[1].decode().split())) if found else None


def _rules(days: Sequence[ReadDay]) -> list[tuple[str, str]]:
    distinct = {msgspec.json.encode(day.manifest.settings): day.manifest for day in days}
    return list(dict.fromkeys(rule for one in distinct.values() for rule in citations(one)))


def _write_months(
    out: Path,
    days: Sequence[ReadDay],
    months: Sequence[Month],
    fines: Sequence[Decimal],
    reviews: Log,
) -> None:
    for month in months:
        own = [day for day in days if month_report(day.stored.date) == month.report]
        results = [day.judged.day for day in own]
        entries = [one for one in reviews.reviews if month_report(one.date) == month.report]
        supervised = supervision(out, Log(entries, reviews.flaws), results)
        page = month_page(month, results, _rules(own), supervised, fines)
        write_whole(out, out / month.report, page)


def _write_index(
    out: Path,
    days: Sequence[ReadDay],
    unreadable: dict[date, str],
    reviews: Log,
    outdated: Sequence[str],
) -> None:
    for flaw in reviews.flaws:
        log.warning(flaw)
    path, results = out / INDEX, [day.judged.day for day in days]
    if path.exists() and (head := _head(path)) and _OWN_PAGE not in head:
        log.warning(f"{path}: firmquote did not write it, and leaves it; move it to get the index")
        return
    supervised = supervision(out, reviews, results)
    monthly = _monthly_verdicts(days)
    page = index_page(out, results, unreadable, _rules(days), supervised, outdated, monthly)
    write_whole(out, path, page)


def _monthly_verdicts(days: Sequence[ReadDay]) -> dict[date, list[Total]]:
    """By first day, for the months whose rulebook gives no verdict on a day."""
    found: dict[date, list[Total]] = {}
    own = (day for day in days if day.manifest.settings.get("verdict_by") == "month")
    for first, group in groupby(own, lambda day: day.stored.date.replace(day=1)):
        try:
            found[first] = totals([day.judged for day in group])
        except UsageError as error:  # It names a formula that is not installed.
            log.warning(f"the index has no verdict for {first:%Y-%m}: {error}")
            found[first] = []
    return found
