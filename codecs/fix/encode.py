"""FIX messages written a column at a time, as the lines of a QuickFIX message log."""

from io import BytesIO
from typing import TypeAlias

import numpy as np
import polars as pl

SOH = "\x01"
Value: TypeAlias = pl.Expr | str | int

_PREFIX_LENGTH = len("20180614-13:30:00.000000000 : ")
_BLANK_TRAILER = f"10=000{SOH}"


def fields(*pairs: tuple[int, Value]) -> pl.Expr:
    """Writes tags and values as FIX text, in the order given."""
    template = "".join(
        f"{tag}={'{}' if isinstance(value, pl.Expr) else value}{SOH}" for tag, value in pairs
    )
    columns = [value for _, value in pairs if isinstance(value, pl.Expr)]
    return pl.format(template, *columns) if columns else pl.lit(template)


def decimal(scaled: pl.Expr, places: int) -> pl.Expr:
    """Writes a scaled integer that is not negative as a decimal number."""
    fraction = (scaled % 10**places).cast(pl.String).str.zfill(places)
    return pl.format("{}.{}", scaled // 10**places, fraction)


def timestamp(time_ns: pl.Expr) -> pl.Expr:
    return time_ns.cast(pl.Datetime("ns")).dt.strftime("%Y%m%d-%H:%M:%S%.9f")


def log_lines(messages: pl.DataFrame, begin_string: str) -> bytes:
    """Frame each row of `time`, `type`, `sequence`, `sender`, `target` and `rest`.

    `rest` is the text of the fields that follow TargetCompID.
    """
    header = fields(
        (35, pl.col("type")),
        (34, pl.col("sequence")),
        (49, pl.col("sender")),
        (52, pl.col("stamp")),
        (56, pl.col("target")),
    )
    length = pl.col("header").str.len_bytes() + pl.col("rest").str.len_bytes()
    opening = fields((8, begin_string), (9, length))
    lines = (
        messages.with_columns(stamp=timestamp(pl.col("time")))
        .with_columns(header=header)
        .select(pl.format("{} : {}{}{}" + _BLANK_TRAILER, "stamp", opening, "header", "rest"))
    )
    text = BytesIO()
    lines.write_csv(text, include_header=False, quote_style="never")
    _fill_checksums(text.getbuffer(), lines.to_series().str.len_bytes() + 1)
    return text.getvalue()


def _fill_checksums(text: memoryview, line_lengths: pl.Series) -> None:
    data = np.frombuffer(text, np.uint8)
    lengths = line_lengths.to_numpy().astype(np.int64)
    ends = np.cumsum(lengths)
    trailers = ends - len(_BLANK_TRAILER) - 1
    edges = np.column_stack([ends - lengths + _PREFIX_LENGTH, trailers]).ravel()
    checksums = np.add.reduceat(data, edges, dtype=np.uint8)[::2]
    for place, unit in enumerate((100, 10, 1), start=len("10=")):
        data[trailers + place] += checksums // unit % 10
