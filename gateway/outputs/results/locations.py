"""Where each input was last seen. It is kept apart, so that no day's bytes depend on a path."""

from contextlib import suppress
from pathlib import Path

import msgspec

from .manifest import Input

WORK_FOLDER = ".firmquote"
LOCATIONS, SUPERSEDED = "locations.json", "superseded"


class Locations(msgspec.Struct):
    format: int = 1
    paths: dict[str, str] = {}  # by `location_key`

    def encoded(self) -> bytes:
        return msgspec.json.encode(self, order="sorted")


def location_key(file: Input) -> str:
    return f"{file.sha256} {file.name}"


def read_locations(out: Path) -> Locations:
    with suppress(FileNotFoundError, msgspec.DecodeError):
        return msgspec.json.decode((out / WORK_FOLDER / LOCATIONS).read_bytes(), type=Locations)
    return Locations()
