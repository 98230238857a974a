"""Sorting the paths that a user gives into reference files and captures."""

import filecmp
import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import polars as pl

from firmquote.codecs.pcap.container import container_format
from firmquote.configs.errors import InputError
from firmquote.configs.load import files_named_in
from firmquote.configs.tables import TableMapping
from ..reference import REFERENCE_NAMES
from .capture import Capture
from .decompress import CutOff, compression_of, pieces_of
from .ignored import Ignored
from .log_text import LOG_HEAD_BYTES, LogText, past_zeros
from .mapped import Mapped
from .rotation import in_rotation_order
from .table import table_format
from .unread_files import OTHER_COMPRESSION, why_unread

_TABLE_HEAD_BYTES = 64 << 10
OWN_FOLDER = ".firmquote"
INDEX, REVIEWS, COPIES = "index.html", "reviews.jsonl", "reference-copies"  # of a results folder
_WENT_UNREAD = "went unread:"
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


@dataclass
class Inputs:
    # They are known by a standard name, or by the name that a [[tables]] entry fits.
    references: dict[str, Path] = field(default_factory=dict)
    # They are in order of name, or of rotation, which settles ties.
    captures: list[Capture] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    unread: list[str] = field(default_factory=list)  # names of files that may hold captures
    skipped: list[str] = field(default_factory=list)  # and of those that are harmless
    lack: str = ""  # why there is no capture, with the cure


def find_session_file(paths: Sequence[Path]) -> Path | None:
    """Its settings are needed before the other files are sorted."""
    for path in paths:
        for file in _entries(path) if path.is_dir() else [path]:
            if file.name.lower() == "session.toml" and file.is_file():
                return file
    return None


def find_inputs(
    paths: Sequence[Path],
    emit: Path | None = None,
    ignore: Sequence[str] = (),
    tables: Sequence[TableMapping] = (),
) -> Inputs:
    """Results are never read as captures, and nor is what an earlier run wrote to `emit`."""
    outputs = {emit.resolve()} if emit and _was_emitted(emit) else set()
    inputs = sorted_files(paths, outputs, ignore, tables)
    if not inputs.captures:
        raise InputError(inputs.lack)
    return inputs


def sorted_files(
    paths: Sequence[Path], outputs: set[Path], ignore: Sequence[str], tables: Sequence[TableMapping]
) -> Inputs:
    inputs = Inputs()
    archives: list[Archive] = []
    by_size: dict[int, list[Capture]] = defaultdict(list)
    session_file = find_session_file(paths)
    settings_files = files_named_in(session_file) if session_file else set()
    ignored, mapped = Ignored(ignore, session_file), Mapped(tables, session_file)
    for name, path in mapped.files(named_files(paths, outputs, ignored), outputs):
        size = path.stat().st_size
        if key := mapped.reference_key(name, path, is_standard=is_reference(path, paths)):
            _add_reference(inputs, key, path)
            continue
        if path.resolve() in settings_files:
            continue
        if path not in paths and not os.access(path, os.R_OK):
            _add_unread(inputs, name, "it cannot be opened; check its permissions")
            continue
        try:
            format = mapped.format(name, path, capture_format(path))
        except Archive as archive:
            if path in paths:
                raise
            archives.append(archive)
            _add_unread(inputs, name, f"it is {archive.advice}")
            continue
        if format is None and (cause := unread_cause(name, path)):
            _add_unread(inputs, name, cause)
        elif format is None:
            inputs.skipped.append(name)
            what = "empty" if size == 0 else "neither a capture nor a reference file"
            inputs.notices.append(f"{name} is {what}, and was skipped.")
        elif twin := next(
            (
                old
                for old in by_size[size]
                if _same_bytes(old.path, path) and mapped.are_alike(old.name, name)
            ),
            None,
        ):
            inputs.notices.append(f"{name} is a copy of {twin.name}, and was read once.")
        else:
            inputs.captures.append(Capture(name, path, format))
            by_size[size].append(inputs.captures[-1])
    if not inputs.captures:
        unread = [notice.rstrip(".") for notice in inputs.notices if _WENT_UNREAD in notice]
        advised = [cause for cause in unread if "[[tables]]" in cause]
        causes = [*advised, *unread, *(notice.rstrip(".") for notice in mapped.notices)]
        cure = causes[0] if causes else "give FIX logs, OPRA packet captures or event tables"
        left = " that ignore leaves in" if ignored.used else ""
        lack = f"{', '.join(map(str, paths))}: no captures found{left}; {cure}"
        inputs.lack = str(archives[0]) if archives and not advised else lack
    inputs.captures = in_rotation_order(inputs.captures)
    inputs.notices += [*ignored.notices, *mapped.notices]
    return inputs


def unread_cause(name: str, path: Path) -> str | None:
    """Why a file of no capture format counts as unread, or None if it is harmless."""
    return why_unread(name, path, _head(path)[0])


def _add_unread(inputs: Inputs, name: str, cause: str) -> None:
    inputs.unread.append(name)
    inputs.notices.append(f"{name} {_WENT_UNREAD} {cause}.")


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
    if re.match(OTHER_COMPRESSION, head):  # It may leave its first message as it was.
        return None
    if head.startswith(b"\0\0"):
        head, cut_off = _head(path, skips_zeros=True)
    if _FIX_MESSAGE.search(head) or _FIX_MESSAGE.search(LogText().as_sent(head, final=True)):
        return "fix"
    if cut_off:
        raise cut_off
    return None


def _head(path: Path, *, skips_zeros: bool = False) -> tuple[bytes, CutOff | None]:
    head = b""
    with closing(pieces_of(path, LOG_HEAD_BYTES)) as pieces:
        try:
            for piece, _ in pieces:
                head = past_zeros(head + piece) if skips_zeros else head + piece
                if len(head) >= LOG_HEAD_BYTES:
                    break
        except CutOff as cut_off:
            return head, cut_off
    return head[:LOG_HEAD_BYTES], None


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


def _add_reference(inputs: Inputs, key: str, path: Path) -> None:
    earlier = inputs.references.setdefault(key, path)
    if not _same_bytes(earlier, path):
        raise InputError(f"{path}: {earlier} says otherwise; a replay takes one of each such file")


def named_files(
    paths: Sequence[Path], outputs: set[Path], ignored: Ignored | None = None
) -> list[tuple[str, Path]]:
    def is_wanted(given: Path, entry: Path) -> bool:
        name = entry.name if entry == given else entry.relative_to(given).as_posix()
        return not ignored or is_reference(entry, paths) or not ignored.covers(name, entry)

    found: dict[Path, tuple[Path, int]] = {}  # by real path: as given, and how many parts name it
    for path in paths:
        if not path.exists():
            raise InputError(f"{path}: no such file or folder; check the path")
        if OWN_FOLDER in path.resolve().parts:
            raise InputError(f"{path}: {OWN_FOLDER} holds results, not captures; give the session")
        wanted = partial(is_wanted, path)
        for file in (
            _files_under(path, outputs, wanted) if path.is_dir() else filter(wanted, [path])
        ):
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


def _entries(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}; check its permissions") from None


def _files_under(
    folder: Path, skipped: set[Path], is_wanted: Callable[[Path], bool]
) -> Iterator[Path]:
    for entry in _entries(folder):
        if entry.resolve() in skipped or not is_wanted(entry) or _holds_results(entry):
            continue
        if entry.is_dir():
            yield from _files_under(entry, skipped | {folder.resolve()}, is_wanted)
        else:
            yield entry


def _holds_results(folder: Path) -> bool:
    written = (folder / "verdicts.json").is_file() and (folder / "manifest.json").is_file()
    written |= folder.name in (INDEX, REVIEWS, COPIES) and (folder.parent / OWN_FOLDER).is_dir()
    return written or folder.name == OWN_FOLDER or bool(_MONTH_REPORT.fullmatch(folder.name))
