"""Writing events as an event table."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from types import TracebackType
from typing import BinaryIO, Self

import polars as pl

from firmquote.codecs.catalog import Catalog
from firmquote.codecs.events import EVENT
from firmquote.codecs.jit import Rows
from firmquote.codecs.jit.backlog import Backlog
from firmquote.codecs.table.encode import CSV_HEADER, csv_rows, event_frame, json_rows, typed_rows
from firmquote.codecs.table.replaced import ReplacedQuotes
from firmquote.configs.errors import UsageError

BATCH_ROWS = 100_000
_FORMATS = {
    ".csv": "csv",
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
    ".json": "jsonl",
    ".parquet": "parquet",
}


def format_of(path: Path) -> str:
    if path.suffix.lower() not in _FORMATS:
        cure = "end the name with .csv, .jsonl or .parquet"
        raise UsageError(f"{path}: its extension names no table format; {cure}")
    return _FORMATS[path.suffix.lower()]


class EventWriter:
    """Use this in a `with` block. A file appears whole on a clean exit, or not at all."""

    def __init__(
        self,
        target: Path | BinaryIO,
        format: str,
        catalog: Catalog,
        sources: Sequence[str],
        keep: Callable[[pl.DataFrame], pl.DataFrame] | None = None,
    ) -> None:
        self._keep = keep
        self._target = target
        self._format = format
        self._catalog = catalog
        self._sources = sources
        self._replaced = ReplacedQuotes()
        # Parquet is cut into parts of one length, so that the same events give the same bytes.
        self._waiting = Backlog(EVENT)
        self._parts: list[Path] = []

    def __enter__(self) -> Self:
        target = self._target
        with self._file_errors(), ExitStack() as stack:
            if isinstance(target, Path):
                if target.exists() and not target.is_file():
                    raise UsageError(f"{target}: it is not an ordinary file; choose another name")
                target.parent.mkdir(parents=True, exist_ok=True)
                scratch = TemporaryDirectory(prefix=".firmquote-", dir=target.resolve().parent)
                self._scratch = Path(stack.enter_context(scratch))
                self._stream: BinaryIO = stack.enter_context((self._scratch / "table").open("wb"))
            else:
                self._stream = target
                if self._format == "parquet":
                    self._scratch = Path(stack.enter_context(TemporaryDirectory()))
            if self._format == "csv":
                self._stream.write(CSV_HEADER)
            self._cleanup = stack.pop_all()
        return self

    def write(self, events: Rows) -> None:
        with self._file_errors():
            for start in range(0, len(events), BATCH_ROWS):
                batch = self._replaced.marked(events[start : start + BATCH_ROWS])
                if self._format == "parquet":
                    self._waiting.extend(batch)
                    if len(self._waiting) >= BATCH_ROWS:
                        self._set_aside(self._waiting.rows[:BATCH_ROWS])
                else:
                    as_text = csv_rows if self._format == "csv" else json_rows
                    self._stream.write(as_text(self._frame(batch)))

    def __exit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> None:
        with self._file_errors(), self._cleanup:
            if kind is None:
                if self._format == "parquet":
                    self._join_parts()
                self._stream.flush()
                if isinstance(self._target, Path):
                    self._stream.close()
                    (self._scratch / "table").replace(self._target.resolve())

    def _frame(self, events: Rows) -> pl.DataFrame:
        frame = event_frame(events, self._catalog, self._sources)
        return self._keep(frame) if self._keep else frame

    def _set_aside(self, events: Rows) -> None:
        self._parts.append(self._scratch / f"{len(self._parts)}.parquet")
        typed_rows(self._frame(events)).write_parquet(self._parts[-1], compression="lz4")
        self._waiting.drop(len(events))

    def _join_parts(self) -> None:
        if len(self._waiting) or not self._parts:
            self._set_aside(self._waiting.rows)
        parts = pl.scan_parquet(self._parts, glob=False, hive_partitioning=False)
        parts.sink_parquet(self._stream, row_group_size=BATCH_ROWS)

    @contextmanager
    def _file_errors(self) -> Iterator[None]:
        """A stream's errors, such as a closed pipe, are left to its owner."""
        try:
            yield
        except OSError as error:
            if not isinstance(self._target, Path):
                raise
            cause = f"it cannot be written ({error.strerror or error})"
            raise UsageError(f"{self._target}: {cause}; choose another place") from None
