"""The event table, as CSV, JSON Lines and Parquet."""

from .cells import spreadsheet_text
from .encode import dollars, iso_time

__all__ = ["dollars", "iso_time", "spreadsheet_text"]
