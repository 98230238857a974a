"""Writes a session as a folder: its reference files, and its captures as event tables."""

import csv
import json
from dataclasses import replace
from datetime import UTC, datetime
from decimal import Decimal

import polars as pl

from .session import NEW_YORK, SECOND, Series

REFERENCE_FILES = ["series", "assignments", "badges", "classes", "exclusions", "directed", "relief"]
COLUMNS = [
    *("time", "kind", "series", "underlying", "badge", "bid", "bid_size", "ask", "ask_size"),
    *("side", "price", "size", "order_id"),
]
SPELLINGS = {
    "market_maker": ["market_maker", "SQT", "RSQT", "MM"],
    "specialist": ["specialist", "LMM", "Remote Specialist"],
}


def write_tables(session, folder, rng):
    write_reference(session, folder, rng)
    for capture, events in by_capture(session).items():
        write_table(events, folder / capture, rng)


def by_capture(session):
    captures = sorted({event.capture for event in session.events})
    return {name: [event for event in session.events if event.capture == name] for name in captures}


def write_reference(session, folder, rng, more_settings=None):
    folder.mkdir(parents=True)
    for name in REFERENCE_FILES:
        if rows := getattr(session, name):
            cells = [{key: reference_cell(key, row[key], rng) for key in row} for row in rows]
            write_csv(cells, folder / f"{name}.csv")
    rulebook = {} if session.rulebook == "phlx-1081" else {"rulebook": session.rulebook}
    settings = rulebook | session.overrides | (more_settings or {}) | session.stated
    lines = [f"{name} = {literal(value)}\n" for name, value in settings.items()]
    (folder / "session.toml").write_text("".join(lines))


def reference_cell(column, value, rng):
    if value is None:
        return None
    if column in ("start", "end"):
        return iso_time(value, rng.choice(["utc", "offset", "local"]))
    if column == "role":
        return rng.choice(SPELLINGS[value])
    if isinstance(value, bool):
        return "yes" if value else "no"
    return symbol(value, rng) if isinstance(value, Series) else value


def symbol(series, rng):
    return rng.choice([str(series), str(series).replace(" ", "")])


def iso_time(when, style):
    moment = datetime.fromtimestamp(when // SECOND, UTC if style == "utc" else NEW_YORK)
    zone = {"utc": "Z", "offset": moment.isoformat()[-6:], "local": ""}[style]
    return f"{moment:%Y-%m-%dT%H:%M:%S}.{when % SECOND:09}{zone}"


def literal(value):
    """As JSON and TOML both write it, with no float in between."""
    if isinstance(value, list):
        return f"[{', '.join(map(literal, value))}]"
    return str(value) if isinstance(value, Decimal) else json.dumps(value)


def write_table(events, stem, rng):
    events = [replace(event, kind="rejected") if event.rejected else event for event in events]
    style = rng.choice(["utc", "offset", "local", "epoch"])
    used = [name for name in COLUMNS if any(getattr(e, name) is not None for e in events)]
    columns = rng.choice([used, COLUMNS])
    rows = [{name: getattr(event, name) for name in columns} for event in events]
    for row in rows:
        if style != "epoch":
            row["time"] = iso_time(row["time"], style)
        if row.get("series"):
            row["series"] = symbol(row["series"], rng)
    extension = rng.choice(sorted(WRITERS))
    WRITERS[extension](rows, stem.with_suffix(extension))


def write_csv(rows, path):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def write_json_lines(rows, path):
    with path.open("w") as file:
        for row in rows:
            cells = [
                f'"{key}": {literal(value)}' for key, value in row.items() if value is not None
            ]
            file.write("{" + ", ".join(cells) + "}\n")


def write_parquet(rows, path):
    types = dict.fromkeys(("bid", "ask", "price"), pl.Decimal(12, 4))
    types |= dict.fromkeys(("bid_size", "ask_size", "size"), pl.Int64)
    if isinstance(rows[0]["time"], int):
        types["time"] = pl.Datetime("ns", "UTC")
    schema = {name: types.get(name, pl.String) for name in rows[0]}
    pl.DataFrame({name: [row[name] for row in rows] for name in schema}, schema).write_parquet(path)


WRITERS = {".csv": write_csv, ".jsonl": write_json_lines, ".parquet": write_parquet}
