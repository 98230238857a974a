"""The files of one day's folder."""

import csv
from collections.abc import Iterable, Iterator
from datetime import date
from decimal import Decimal
from io import BytesIO, StringIO
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import polars as pl
from polars.io.plugins import register_io_source

from firmquote.codecs.table.cells import spreadsheet_text
from firmquote.codecs.table.encode import iso_time
from firmquote.configs.errors import InputError
from firmquote.replay.engine.day_pass import DayResult
from firmquote.replay.text import some_of
from firmquote.replay.verdicts import FORMAT, Day, Verdict
from .manifest import Manifest

VERDICTS, MANIFEST, FINDINGS = "verdicts.json", "manifest.json", "findings.csv"
LEDGER, INELIGIBLE, DISSEMINATION = "ledger.parquet", "ineligible.parquet", "dissemination.csv"
INTRADAY, REPORT, VERDICTS_CSV = "intraday.parquet", "report.html", "verdicts.csv"
UNQUOTED = "unquoted.parquet"  # Release 0.1 stored none.
_ROW_GROUP = 1 << 17
_FOR_THE_MONTH = ("eligible_in_doubt", "margin_low", "margin_high")  # left out of the table
# What reading a stored file may raise, if it was damaged or edited.
UNREADABLE = (
    *(OSError, ValueError, LookupError, TypeError, ArithmeticError, csv.Error),
    *(msgspec.DecodeError, pl.exceptions.PolarsError, pl.exceptions.PanicException),
)

Stored = TypeVar("Stored", Day, Manifest)


class Versioned(msgspec.Struct):
    format: int


def as_json(value: object) -> bytes:
    """Encodes a value as JSON, with every Decimal written as a plain number, digit for digit."""
    plain = with_raw_numbers(msgspec.to_builtins(value, builtin_types=[Decimal]))
    return msgspec.json.format(msgspec.json.encode(plain)) + b"\n"


def with_raw_numbers(value: Any) -> Any:
    """Replaces each Decimal by its digits, since msgspec would write a nanosecond as 1E-9."""
    if isinstance(value, dict):
        return {key: with_raw_numbers(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [with_raw_numbers(item) for item in value]
    return msgspec.Raw(f"{value:f}".encode()) if isinstance(value, Decimal) else value


def table_files(result: DayResult) -> dict[str, bytes]:
    findings = result.findings.with_columns(iso_time(pl.col("time")).alias("time"))
    return {
        LEDGER: _parquet(result.ledger()),
        INELIGIBLE: _parquet(result.ineligible()),
        INTRADAY: _parquet([result.intraday]),
        UNQUOTED: _parquet([result.unquoted]),
        FINDINGS: _csv(findings),
        DISSEMINATION: _csv(result.dissemination),
    }


def verdict_files(day: Day, manifest: Manifest) -> dict[str, bytes]:
    return {VERDICTS: as_json(day), VERDICTS_CSV: verdicts_csv(day), MANIFEST: as_json(manifest)}


def verdicts_csv(day: Day) -> bytes:
    rows = [msgspec.to_builtins(row, builtin_types=[Decimal]) for row in day.verdicts]
    columns = {
        field.name: [_cell(row.get(field.name)) for row in rows]
        for field in msgspec.structs.fields(Verdict)
        if field.required or any(field.name in row for row in rows)
        if field.name not in _FOR_THE_MONTH
    }
    return _csv(pl.DataFrame(columns, schema=dict.fromkeys(columns, pl.String)))


def _cell(value: object) -> str | None:
    if isinstance(value, list | tuple):
        return "; ".join(value)
    return None if value is None else f"{value:f}" if isinstance(value, Decimal) else str(value)


def csv_rows(table: bytes) -> list[dict[str, str]]:
    rows = csv.DictReader(StringIO(table.decode(), newline=""), strict=True)
    if not rows.fieldnames:
        raise ValueError("the table has no heading")
    return list(rows)


def _csv(frame: pl.DataFrame) -> bytes:
    texts = [name for name, dtype in frame.schema.items() if dtype == pl.String]
    safe = frame.with_columns(spreadsheet_text(pl.col(name)).alias(name) for name in texts)
    return safe.write_csv().encode()


def _parquet(parts: Iterable[pl.DataFrame]) -> bytes:
    """The parts are written as they come, in row groups whose size does not depend on theirs."""
    rest, buffer = iter(parts), BytesIO()
    first = next(rest)

    def source(*_pushdowns: object) -> Iterator[pl.DataFrame]:
        return (part.rechunk() for part in chain([first], rest))

    register_io_source(source, schema=first.schema).sink_parquet(
        buffer, row_group_size=_ROW_GROUP, metadata={"firmquote_format": str(FORMAT)}
    )
    return buffer.getvalue()


def stored_dates(out: Path) -> list[date]:
    folders = out.glob("[12][0-9][0-9][0-9]-[01][0-9]-[0-3][0-9]/" + MANIFEST)
    return sorted(date.fromisoformat(path.parent.name) for path in folders)


def no_results(out: Path) -> InputError:
    return InputError(f"{out}: it holds no results; give the --out folder of a replay")


def require_stored(out: Path, day: date) -> None:
    if day not in (dates := stored_dates(out)):
        cure = f"it has {some_of(list(map(str, dates)))}" if dates else "replay into it first"
        raise InputError(f"{out}: no result for {day}; {cure}")


def month_report(day: date) -> str:
    return f"report-{day:%Y-%m}.html"


def read_day(out: Path, day: date) -> Day:
    return _read(out / str(day) / VERDICTS, Day)


def read_manifest(out: Path, day: date) -> Manifest:
    return _read(out / str(day) / MANIFEST, Manifest)


def _read(path: Path, shape: type[Stored]) -> Stored:
    try:
        raw = path.read_bytes()
        if (format := msgspec.json.decode(raw, type=Versioned).format) > FORMAT:
            raise InputError(f"{path}: format {format} is from a later release; upgrade firmquote")
        return msgspec.json.Decoder(shape, float_hook=Decimal).decode(raw)
    except (OSError, msgspec.DecodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise InputError(f"{path}: cannot be read ({cause}); replay that day again") from None
