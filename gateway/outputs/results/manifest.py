"""What a result was made from: the product, the settings and the exact bytes of each input."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from pathlib import Path
from threading import Event
from typing import Any

from msgspec import UNSET, Struct, UnsetType

from firmquote.configs.errors import InputError
from firmquote.replay.market.directed import DirectedState
from firmquote.replay.market.market import Market
from firmquote.replay.verdicts import FORMAT
from ...inputs.captures.discover import Inputs
from ...inputs.captures.formats import READERS

_PIECE_BYTES = 1 << 20


class Input(Struct, frozen=True, kw_only=True):
    name: str
    format: str
    size: int
    sha256: str


class AppliedExclusion(Struct, frozen=True, kw_only=True, omit_defaults=True):
    reason: str
    start_ns: int
    end_ns: int
    member: str | None = None
    underlying: str | None = None
    series: str | None = None


class Manifest(Struct, frozen=True, kw_only=True):
    format: int = FORMAT
    product: str = "firmquote"
    version: str
    date: date
    settings: dict[str, Any]
    inputs: tuple[Input, ...]
    # The first release stored neither of these two, and kept no copies.
    settings_files: tuple[Input, ...] = ()  # the rulebook, and the user's own FIX profile
    exclusions: tuple[AppliedExclusion, ...] = ()
    unread: tuple[str, ...] | UnsetType = UNSET  # names of files unread in whole or in part
    assumptions: tuple[str, ...]
    directed_before: dict[str, DirectedState]  # by member: what earlier days' captures last said
    directed_after: dict[str, DirectedState]

    @property
    def unread_files(self) -> tuple[str, ...]:
        return () if self.unread is UNSET else self.unread


def applied_exclusions(market: Market) -> tuple[AppliedExclusion, ...]:
    day, reasons = market.day, market.settings.exclusions
    rows = sorted(dict.fromkeys(market.reference.exclusions), key=lambda row: row.start)
    return tuple(
        AppliedExclusion(
            reason=row.reason,
            start_ns=row.start,
            end_ns=row.end,
            member=row.member,
            underlying=row.underlying,
            series=row.series,
        )
        for row in rows
        if row.reason in reasons and max(row.start, day.start) < min(row.end, day.end)
    )


def unread_names(names: Iterable[str]) -> tuple[str, ...] | UnsetType:
    """With no name, the field is left out of the stored manifest."""
    return tuple(sorted(names)) or UNSET


def flat_settings(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in settings.items():
        if isinstance(value, dict):
            yield from flat_settings(value, f"{prefix}{key}.")
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            yield from flat_settings(
                {str(at): one for at, one in enumerate(value, 1)}, f"{prefix}{key}."
            )
        elif isinstance(value, list):
            yield prefix + key, ", ".join(map(str, value)) or "none"
        elif value is not None:
            yield prefix + key, str(value).lower() if isinstance(value, bool) else str(value)


def input_files(inputs: Inputs) -> Iterator[tuple[str, str, Path]]:
    """Yields the name, format and path of each file that a replay reads."""
    for name, path in sorted(inputs.references.items()):
        yield name, "reference", path
    for capture in inputs.captures:
        yield capture.name, capture.format, capture.path


def sha256(path: Path, abandoned: Event | None = None) -> str:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while (piece := file.read(_PIECE_BYTES)) and not (abandoned and abandoned.is_set()):
            digest.update(piece)
    return digest.hexdigest()


class Fingerprints:
    """Hashes the inputs, and makes sure that they are the bytes that the replay read."""

    def __init__(self, inputs: Inputs) -> None:
        self._files = list(input_files(inputs))
        self._stamps = [_stamp(path) for _, _, path in self._files]
        self.abandoned = Event()

    def take_others(self) -> dict[Path, tuple[int, str]]:
        """Returns the size and SHA-256 of each file that is not hashed while it is decoded."""
        paths = [path for _, format, path in self._files if format not in READERS]
        return {path: (path.stat().st_size, sha256(path, self.abandoned)) for path in paths}

    def listed(self, digests: Mapping[Path, tuple[int, str]]) -> dict[Input, Path]:
        return {
            Input(name=name, format=format, size=digests[path][0], sha256=digests[path][1]): path
            for name, format, path in self._files
        }

    def check_unchanged(self, *, growing: bool = False) -> None:
        """Raises if an input has changed. With `growing`, logs and packet captures may have."""
        for (_, format, path), stamp in zip(self._files, self._stamps, strict=True):
            if not (growing and format in READERS) and _stamp(path) != stamp:
                raise InputError(f"{path}: it changed during the replay; replay a finished copy")


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns
