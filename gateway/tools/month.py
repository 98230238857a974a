"""Judging the months of a results folder, and writing a page for each."""

from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path

from firmquote.replay.duty.month import Month
from ..outputs.results.files import no_results, stored_dates
from ..outputs.results.store import open_store
from .pages import write_pages
from .stored_months import months_of, read_stored

FORMAT = 1


def report_months(out: Path, fines: Sequence[Decimal] = ()) -> list[Month]:
    if not stored_dates(out):
        raise no_results(out)
    with open_store(out):
        days = [read_stored(out, day) for day in stored_dates(out)]
        months = list(months_of(days, fines))
        write_pages(out, days, months, fines)
    return months
