"""Sorting the paths that a user gives into reference files and captures."""

import filecmp
import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from firmquote.codecs.pcap.container import container_format
from firmquote.configs.errors import InputError
from ..reference import REFERENCE_NAMES
from .decompress import CutOff, compression_of, pieces_of
from .table import table_format
from .utf16 import log_encoding

_TABLE_HEAD_BYTES = 64 << 10
LOG_HEAD_BYTES = 4 << 20  # an application's log may say much before its first message
_MONTH_REPORT = re.compile(r"report-\d{4}-\d\d\.html")
_FIX_MESSAGE = re.compile(rb"8=FIXT?\.\d\.\d.{1,6}?9=\d")
_ARCHIVES = {
    "zip": rb"PK(\x03\x04|\x05\x06|\x07\x08)",
    "7z": rb"7z\xbc\xaf\x27\x1c",
    "rar": rb"Rar!\x1a\x07",
    "tar": rb"(?s).{257}ustar[\0 ]",
}
_OFFICE_PART = re.compile(rb"\[Content_Types\]\.xml|xl/workbook\.xml")


class Archive(InputError):
    """A file that packs others."""

    def __init__(self, path: Path, format: str) -> None:
        self.format = format
        self.advice = f"a {format} archive, which is not opened; unpack it, and give its files"
        super().__init__(f"{path}: {self.advice}")


@dataclass(frozen=True)
class Capture:
    name: str  # as results give it: relative to its session folder
    path: Path
    format: str


@dataclass
class Inputs:
    references: dict[str, Path] = field(default_factory=dict)  # by standard name
    captures: list[Capture] = field(default_factory=list)  # in order of name, which settles ties
    notices: list[str] = field(default_factory=list)
    unread: list[str] = field(default_factory=list)  # names of files that may hold captures


def find_inputs(paths: Sequence[Path], emit: Path | None = None) -> Inputs:
    """Results are never read as captures, and nor is what an earlier run wrote to `emit`."""
    inputs = Inputs()
    archives: list[Archive] = []
    by_size: dict[int, list[Capture]] = defaultdict(list)
    for name, path in named_files(
        paths, {emit.resolve()} if emit and _was_emitted(emit) else set()
    ):
        size = path.stat().st_size
        if is_reference(path, paths):
            _add_reference(inputs, path)
            continue
        try:
            format = capture_format(path)
        except Archive as archive:
            if path in paths:
                raise
            archives.append(archive)
            inputs.notices.append(f"{name} was skipped: it is {archive.advice}.")
            continue
        if format is None:
            what = "empty" if size == 0 else "neither a capture nor a reference file"
            inputs.notices.append(f"{name} is {what}, and was skipped.")
        elif twin := next((old for old in by_size[size] if _same_bytes(old.path, path)), None):
            inputs.notices.append(f"{name} is a copy of {twin.name}, and was read once.")
        else:
            inputs.captures.append(Capture(name, path, format))
            by_size[size].append(inputs.captures[-1])
    if archives and not inputs.captures:
        raise archives[0]
    if not inputs.captures:
        raise InputError(
            f"{', '.join(map(str, paths))}: no captures found; "
            "give FIX logs, OPRA packet captures or event tables"
        )
    return inputs


def is_reference(path: Path, given: Sequence[Path]) -> bool:
    return path.name.lower() in REFERENCE_NAMES and (path in given or path.parent in given)


def find_file(path: Path) -> str:
    """The name of a path that must be one file."""
    if path.is_dir():
        raise InputError(f"{path}: a folder; give one of its files")
    return named_files([path], set())[0][0]


def capture_format(path: Path) -> str | None:
    """Raises Archive for one. A workbook is a zip file too, and is not taken for an archive."""
    head, cut_off = _head(path)
    packed = next((name for name, magic in _ARCHIVES.items() if re.match(magic, head)), None)
    if packed in (None, "zip") and (
        format := container_format(head) or table_format(path, head[:_TABLE_HEAD_BYTES])
    ):
        return format
    if packed == "zip" and _OFFICE_PART.search(head):
        return None
    if packed := packed or compression_of(head):
        raise Archive(path, packed)
    if (encoding := log_encoding(head)) not in (None, "bytes"):
        head = head.decode(str(encoding), "replace").encode()
    if _FIX_MESSAGE.search(head):
        return "fix"
    if cut_off:
        raise cut_off
    return None


def _head(path: Path) -> tuple[bytes, CutOff | None]:
    head = b""
    with closing(pieces_of(path, LOG_HEAD_BYTES)) as pieces:
        try:
            for piece, _ in pieces:
                head = bytes(piece)
                if len(head) == LOG_HEAD_BYTES:
                    break
        except CutOff as cut_off:
            return head, cut_off
    return head, None


def _was_emitted(path: Path) -> bool:
    """An emitted table holds updates alone, each with its source."""
    if not path.is_file() or not path.stat().st_size:
        return path.is_file()
    format = capture_format(path)
    if format not in ("csv", "jsonl", "parquet"):
        return False
    scan = {"csv": pl.scan_csv, "jsonl": pl.scan_ndjson, "parquet": pl.scan_parquet}[format]
    with suppress(pl.exceptions.PolarsError):
        rows = scan(path).head(100).select("kind", "source").collect()  # type: ignore[operator]
        return bool((rows["kind"] == "disseminated").all())
    return False


def _same_bytes(first: Path, second: Path) -> bool:
    return filecmp.cmp(first, second, shallow=False)


def _add_reference(inputs: Inputs, path: Path) -> None:
    earlier = inputs.references.setdefault(path.name.lower(), path)
    if not _same_bytes(earlier, path):
        raise InputError(f"{path}: {earlier} says otherwise; a replay takes one of each such file")


def named_files(paths: Sequence[Path], outputs: set[Path]) -> list[tuple[str, Path]]:
    found: dict[Path, tuple[Path, int]] = {}  # by real path: as given, and how many parts name it
    for path in paths:
        if not path.exists():
            raise InputError(f"{path}: no such file or folder; check the path")
        for file in _files_under(path, outputs) if path.is_dir() else [path]:
            if not file.is_file():
                raise InputError(f"{file}: not a regular file; give a file that can be read twice")
            found.setdefault(file.resolve(), (file, max(1, len(file.relative_to(path).parts))))
    files = list(found.values())
    while True:  # files of one name take in as many of their folders as tell them apart
        names = ["/".join(file.absolute().parts[-depth:]) for file, depth in files]
        uses = Counter(names)
        if len(uses) == len(names):
            return sorted(
                (_printable(name), file) for name, (file, _) in zip(names, files, strict=True)
            )
        files = [
            (file, depth + (uses[name] > 1))
            for name, (file, depth) in zip(names, files, strict=True)
        ]


def _printable(name: str) -> str:
    return os.fsencode(name).decode(errors="backslashreplace")


def _files_under(folder: Path, skipped: set[Path]) -> Iterator[Path]:
    try:
        entries = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}; check its permissions") from None
    for entry in entries:
        if entry.resolve() in skipped or _holds_results(entry):
            continue
        if entry.is_dir():
            yield from _files_under(entry, skipped | {folder.resolve()})
        else:
            yield entry


def _holds_results(folder: Path) -> bool:
    written = (folder / "verdicts.json").is_file() and (folder / "manifest.json").is_file()
    return written or folder.name == ".firmquote" or bool(_MONTH_REPORT.fullmatch(folder.name))
