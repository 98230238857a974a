"""What the messages hold: versioned JSON, with numbers digit for digit."""

import csv
from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Any

import msgspec
from msgspec import to_builtins

from firmquote.replay.verdicts import Day
from ..results.files import with_raw_numbers

FORMAT = 1
_FINDINGS_IN_A_BATCH = 200


def payload(day: date, *parts: object) -> bytes:
    """Encodes the fields of every struct or dict in `parts` as one flat JSON object."""
    fields = {"format": FORMAT, "date": day}
    for part in parts:
        fields |= part if isinstance(part, dict) else to_builtins(part, builtin_types=[Decimal])
    return msgspec.json.encode(with_raw_numbers(fields))


def summary(day: Day) -> bytes:
    """The verdicts that belong to no member, and the basis of the day as a whole."""
    names = "rulebook dissemination opening assumptions stated missing settled_by"
    fields = {name: getattr(day, name) for name in names.split()}
    return payload(day.date, to_builtins(fields, builtin_types=[Decimal]))


def status(state: str, **more: bool) -> bytes:
    return msgspec.json.encode({"format": FORMAT, "status": state, **more})


def finding_batches(path: Path) -> Iterator[tuple[str, int, list[dict[str, Any]]]]:
    """Yields findings.csv in batches, each after its kind and the index of its first row."""
    kinds: defaultdict[str, list[dict[str, Any]]] = defaultdict(list)
    with path.open(encoding="utf-8", newline="") as file:
        for row in csv.DictReader(file, strict=True):
            kinds[row["kind"]].append({name: _cell(name, text) for name, text in row.items()})
    for kind, rows in kinds.items():
        for first in range(0, len(rows), _FINDINGS_IN_A_BATCH):
            yield kind, first, rows[first : first + _FINDINGS_IN_A_BATCH]


def _cell(column: str, text: str) -> str | int | None:
    return None if not text else int(text) if str(column).endswith("offset") else text
