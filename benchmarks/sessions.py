"""The synthetic sessions that are measured. Each is written once, into a folder of its own."""

import os
import shutil
import struct
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from datetime import UTC, datetime
from functools import lru_cache
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

from firmquote.gateway.tools.simulate.plan import Plan

MARKET_MEMBERS = 40
# The simulator gives each member one log, so 99 of its members stand for the connections of 40.
MARKET = Plan(
    members=99,
    members_per_class=14,
    classes=5_000,
    series=1_500_000,
    entries=24_000_000,
)
_REFERENCE = ("series.csv", "badges.csv", "assignments.csv")
_SEGMENT_BYTES = 1_460


class Session(NamedTuple):
    folder: Path
    count: int  # of quote entries; for OPRA alone, of its quote messages

    @property
    def captures(self) -> list[Path]:
        return sorted(path for path in self.folder.iterdir() if path.name not in _REFERENCE)

    @property
    def size(self) -> int:
        return sum(path.stat().st_size for path in self.captures)


class Tape(NamedTuple):
    messages: int
    participants: str  # they take turns; X is the one that is judged


def quoting(entries: int, *, feed: bool = False) -> Plan:
    return Plan(members=8, classes=130, series=26_000, entries=entries, feed=feed)


def apart(work: Callable[..., Any], *arguments: object) -> Any:
    """A child's peak memory starts from its parent's, so this process must stay small."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def built(home: Path, name: str, write: Callable[..., int], source: object) -> Session:
    """What `write(folder, source)` makes, unless it is there already."""
    folder, note = home / name, home / f"{name}.txt"
    recipe, _, count = note.read_text().partition("\n") if note.exists() else ("", "", "")
    if recipe != repr(source):
        print(f"Writing {folder}", file=sys.stderr)
        note.unlink(missing_ok=True)
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        count = str(apart(write, folder, source))
        note.write_text(f"{source!r}\n{count}")
    return Session(folder, int(count))


def simulated(folder: Path, plan: Plan) -> int:
    from firmquote.gateway.tools.simulate.write import simulate

    simulate(folder, plan)
    return plan.entries


def ordinary(folder: Path, plan: Plan) -> int:
    """A TransactTime in each entry, an ack for each message, and one MassQuote lost at midday."""
    count = simulated(folder, replace(plan, verbose_fix=True))
    with min(folder.glob("*.log")).open("r+b") as log:
        log.seek(log.seek(0, os.SEEK_END) // 2)
        log.readline()
        line = next(line for line in iter(log.readline, b"") if b"\x0135=i\x01" in line)
        log.seek(-len(line), os.SEEK_CUR)
        log.write(b" " * (len(line) - 1))
    return count


def whole_market(folder: Path, plan: Plan) -> int:
    import polars as pl

    count = simulated(folder, plan)
    firm = pl.format("FIRM{}", pl.col("member").str.slice(2).cast(int) % MARKET_MEMBERS)
    for table in (folder / "badges.csv", folder / "assignments.csv"):
        pl.read_csv(table).with_columns(member=firm).write_csv(table)
    return count


def opra_alone(folder: Path, tape: Tape) -> int:
    """Rounds in which every series changes price, 10 neighbouring series to a block."""
    import numpy as np
    import polars as pl

    from firmquote.codecs.opra.encode import PCAP_HEADER
    from firmquote.gateway.tools.simulate import (
        actions,
        exchange,
        faults,
        lines,
        market,
        script,
        streams,
    )

    plan, random = quoting(10**6, feed=True), np.random.default_rng(1)
    opens = int(datetime(2018, 6, 14, 13, 30, tzinfo=UTC).timestamp()) * actions.SECOND
    hours = script.Hours(opens, opens + 390 * actions.MINUTE)
    listed = market.Market(plan, plan.date)
    numbering = lines.Lines(listed, plan, hours, np.zeros(0, faults.FAULT))
    wire = streams.Streams(plan, random)
    participants = np.frombuffer(tape.participants.encode(), np.uint8)
    rounds = -(-tape.messages // plan.series)
    blocks = np.arange(plan.series).reshape(-1, 10)
    beat = (hours.close - hours.open) // (rounds * len(blocks))
    with (folder / "opra.pcap").open("wb") as capture:
        capture.write(PCAP_HEADER)
        for turn in range(rounds):
            series = random.permutation(blocks).ravel()
            time = opens + (turn * len(blocks) + np.arange(plan.series) // 10) * beat
            quotes = actions.quotes(listed, time, 0, series, depth=turn % 3)
            sent = pl.DataFrame({name: quotes[name] for name in ("time", "series", *actions.SIDES)})
            who = participants[(turn + series) % len(participants)]
            sent = sent.with_columns(participant=who, type=exchange.FIRM)
            until = int(time[-1]) + (beat if turn < rounds - 1 else 2 * actions.MINUTE)
            wire.send(numbering.blocks(sent, until))
            capture.writelines(wire.captured(until).values())
    return rounds * plan.series


def compressed(folder: Path, logs: Session) -> int:
    import zstandard

    _copy_reference(folder, logs)
    for log in logs.captures:
        with log.open("rb") as plain, (folder / f"{log.name}.zst").open("wb") as packed:
            zstandard.ZstdCompressor().copy_stream(plain, packed)
    return logs.count


def in_packets(folder: Path, logs: Session) -> int:
    """One pcap for each connection, with each message in TCP segments of its own."""
    from firmquote.codecs.opra.encode import PCAP_HEADER

    _copy_reference(folder, logs)
    for number, log in enumerate(logs.captures):
        with (folder / f"{log.stem}.pcap").open("wb") as capture:
            capture.write(PCAP_HEADER)
            capture.writelines(_packets(log, 40_000 + number))
    return logs.count


def as_table(folder: Path, logs: Session) -> int:
    """The folder's name begins with the format."""
    from firmquote.codecs.catalog import Catalog
    from firmquote.configs.load import load_settings
    from firmquote.gateway.inputs.captures.discover import find_inputs
    from firmquote.gateway.inputs.captures.read import CaptureReader
    from firmquote.gateway.outputs.event_table import EventWriter

    _copy_reference(folder, logs)
    captures, catalog = find_inputs([logs.folder]).captures, Catalog(spells_orders=True)
    reader = CaptureReader(captures, load_settings(None, None, {}), catalog, None)
    sources = [capture.name for capture in captures]
    format = folder.name.partition("-")[0]
    with EventWriter(folder / f"events.{format}", format, catalog, sources) as table:
        for events in reader.events():
            table.write(events)
    return logs.count


def _copy_reference(folder: Path, session: Session) -> None:
    for name in _REFERENCE:
        shutil.copy(session.folder / name, folder)


def _packets(log: Path, port: int) -> Iterator[bytes]:
    ends = [(bytes([192, 0, 2, 1]), port), (bytes([192, 0, 2, 2]), 9_878)]  # member, exchange
    sent = [1, 1]
    with log.open("rb") as lines:
        for line in lines:
            stamp, _, message = line[:-1].partition(b" : ")
            second, _, nanoseconds = stamp.partition(b".")
            side = int(b"\x0149=PHLX\x01" in message)
            (source, source_port), (target, target_port) = ends[side], ends[1 - side]
            for start in range(0, len(message), _SEGMENT_BYTES):
                data = message[start : start + _SEGMENT_BYTES]
                ip = struct.pack("!BxH4xBB2x4s4s", 0x45, 40 + len(data), 64, 6, source, target)
                numbers = sent[side], sent[1 - side]
                tcp = struct.pack("!HHIIBBH4x", source_port, target_port, *numbers, 80, 24, 65_535)
                frame = bytes(12) + b"\x08\x00" + ip + tcp + data
                yield struct.pack("<4I", _epoch(second), int(nanoseconds), len(frame), len(frame))
                yield frame
                sent[side] = (sent[side] + len(data)) % 2**32


@lru_cache(1)
def _epoch(second: bytes) -> int:
    moment = datetime.strptime(second.decode(), "%Y%m%d-%H:%M:%S")
    return int(moment.replace(tzinfo=UTC).timestamp())
