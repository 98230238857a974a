"""What other code needs for the same bytes: simplefix, QuickFIX, DuckDB, and hashing."""

import hashlib
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import simplefix
from sessions import Session
from timing import Run

_SIMPLEFIX_MESSAGES, _QUICKFIX_MESSAGES = 5_000, 200_000
_ENTRY = b"\x01299="
_SET_TAGS, _ENTRY_TAGS = (302, 311, 304), (299, 55, 167, 541, 201, 202, 132, 133, 134, 135)
_QUOTED_TIME = """
    SELECT badge, series, sum(lasted) FILTER (is_legal) FROM (
        SELECT badge, series, bid_size > 0 AND ask_size > 0 AND ask - bid <= 5 AS is_legal,
            lead(epoch_ns(time)) OVER (PARTITION BY badge, series ORDER BY time) - epoch_ns(time)
                AS lasted
        FROM read_parquet(?) WHERE kind = 'quote'
    ) GROUP BY badge, series
"""


class Baseline(NamedTuple):
    count: int  # of quote entries
    size: int
    run: Run


def simplefix_decoding(logs: Session) -> Baseline:
    """One message at a time, since its parser slows down on a long buffer."""
    messages = list(islice(_mass_quotes(logs), _SIMPLEFIX_MESSAGES))
    parser = simplefix.FixParser()

    def decode() -> None:
        for message in messages:
            parser.append_buffer(message)
            if parser.get_message() is None:
                sys.exit(f"simplefix could not decode {message!r}")

    return _on_sample(messages, decode)


def quickfix_parsing(logs: Session, *, reuses: bool = False) -> Baseline:
    """Fields and groups, with the length and checksum checked, and no other validation.

    A QuickFIX session makes a Message for each one that it receives. To reuse one is quicker.
    """
    import quickfix

    messages = list(islice(_mass_quotes(logs), _QUICKFIX_MESSAGES))
    texts = [message.decode() for message in messages]
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "dictionary.xml").write_text(_dictionary())
        dictionary = quickfix.DataDictionary(str(path))
    parsed = quickfix.Message()

    def parse() -> None:
        nonlocal parsed
        for text in texts:
            if reuses:
                parsed.setString(text, True, dictionary)
            else:
                parsed = quickfix.Message(text, dictionary, True)

    baseline = _on_sample(messages, parse)
    if parsed.getGroupRef(1, 296).groupCount(295) != messages[-1].count(_ENTRY):
        sys.exit(f"QuickFIX did not find the entries of {messages[-1]!r}")
    return baseline


def duckdb_window(table: Session) -> Baseline:
    """Each badge's time with a legal quote in each series. It knows nothing of halts or purges."""
    import duckdb

    def query() -> None:
        if not duckdb.execute(_QUOTED_TIME, [str(table.captures[0])]).fetchall():
            sys.exit(f"DuckDB found no quotes in {table.captures[0]}")

    return Baseline(table.count, table.size, _timed(query))


def reading_and_hashing(logs: Session) -> Baseline:
    def read() -> None:
        for log in logs.captures:
            with log.open("rb") as file:
                hashlib.file_digest(file, "sha256")

    return Baseline(logs.count, logs.size, _timed(read))


def _mass_quotes(logs: Session) -> Iterator[bytes]:
    with logs.captures[0].open("rb") as lines:
        yield from (line[line.index(b"8=FIX") : -1] for line in lines if b"\x0135=i\x01" in line)


def _on_sample(messages: list[bytes], work: Callable[[], None]) -> Baseline:
    entries = sum(message.count(_ENTRY) for message in messages)
    return Baseline(entries, sum(map(len, messages)), _timed(work))


def _timed(work: Callable[[], None]) -> Run:
    start, cpu = time.perf_counter(), time.process_time()
    work()
    return Run(time.perf_counter() - start, time.process_time() - cpu)


def _dictionary() -> str:
    """As much of FIX 4.4 as QuickFIX needs to find the groups of the simulator's MassQuotes."""

    def members(*tags: int) -> str:
        return "".join(f'<field name="T{tag}" required="N"/>' for tag in tags)

    def group(tag: int, content: str) -> str:
        return f'<group name="T{tag}" required="N">{content}</group>'

    body = members(117) + group(296, members(*_SET_TAGS) + group(295, members(*_ENTRY_TAGS)))
    tags = (8, 10, 117, 295, 296, *_SET_TAGS, *_ENTRY_TAGS)
    fields = "".join(f'<field number="{tag}" name="T{tag}" type="STRING"/>' for tag in tags)
    return (
        f'<fix type="FIX" major="4" minor="4"><header>{members(8)}</header>'
        f'<messages><message name="MassQuote" msgtype="i" msgcat="app">{body}</message></messages>'
        f"<trailer>{members(10)}</trailer><fields>{fields}</fields></fix>"
    )
