"""The entries under [[tables]], which say how to read a user's own tables."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from msgspec import Meta, Struct

from .patterns import describes

DateOrder = Literal["mdy", "dmy"]
Holds = Literal[
    "events", "series", "assignments", "badges", "classes", "exclusions", "directed", "relief"
]
NEW_YORK = "America/New_York"


class TableMapping(
    Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True
):
    files: Annotated[str, Meta(min_length=1)]
    holds: Holds = "events"
    columns: dict[str, Annotated[str, Meta(min_length=1)]] = {}  # the heading of each
    values: dict[str, Any] = {}  # the same in every row
    ignore: tuple[str, ...] = ()  # the headings of columns that have no bearing
    kinds: dict[str, str] = {}  # by the table's own word
    time_unit: Literal["s", "ms", "us", "ns"] = "ns"
    time_zone: str = NEW_YORK
    price_scale: Annotated[int, Meta(ge=1)] = 1
    strike_scale: Annotated[int, Meta(ge=1)] | None = None

    def __post_init__(self) -> None:
        for key, scale in (("price_scale", self.price_scale), ("strike_scale", self.strike_scale)):
            if scale and 10**9 % scale:
                raise ValueError(f"{key} is {scale}; it must divide 1000000000")
        for heading in set(self.ignore).intersection(self.columns.values()):
            raise ValueError(f"{heading!r} is in both columns and ignore; keep one")
        for column, value in self.values.items():
            if column in self.columns:
                raise ValueError(f"{column} is in both columns and values; keep one")
            if isinstance(value, list | dict) or not str(value).strip():
                raise ValueError(f"values.{column} must be one cell's text or number")
        try:
            ZoneInfo(self.time_zone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            cure = 'write one such as "America/Chicago" or "UTC"'
            raise ValueError(f"time_zone {self.time_zone!r} is not known; {cure}") from None


def mappings_for(name: str, tables: Iterable[TableMapping]) -> dict[Holds, TableMapping]:
    """The longest pattern that fits applies. Entries that share it read a file as each kind."""
    fitting = [table for table in tables if describes(table.files, name)]
    pattern = max((table.files for table in fitting), key=len, default=None)
    return {table.holds: table for table in fitting if table.files == pattern}
