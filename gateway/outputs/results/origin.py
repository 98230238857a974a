"""Finds the inputs and settings from which a stored day was made."""

import atexit
import hashlib
import shutil
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from tempfile import mkdtemp
from typing import NamedTuple
from urllib.parse import urlparse
from urllib.request import url2pathname

from firmquote.configs.errors import InputError
from firmquote.configs.load import typed
from firmquote.configs.settings import Settings
from ...inputs.captures.capture import Capture
from ...inputs.captures.decompress import compression_of, open_stored, pieces_of
from ...inputs.captures.discover import Inputs
from ...inputs.captures.rotation import in_rotation_order
from .copies import copy_of
from .locations import location_key, read_locations
from .manifest import Input, Manifest, sha256

_PIECE_BYTES, _HEAD_BYTES = 1 << 20, 512


class ChangedInput(InputError):
    """An input is gone, or no longer has the bytes that a result was made from."""


class _Content(NamedTuple):
    sha256: str
    is_compressed: bool


def stored_settings(manifest: Manifest) -> Settings:
    return typed(manifest.settings, Settings, f"the manifest of {manifest.date}")


class Origins:
    """Finds an input among the kept copies, or else where it was last seen or in `session`."""

    def __init__(self, out: Path, session: Path | None) -> None:
        self._out, self._session, self._locations = out, session, read_locations(out)
        self._sha256, self._content = cache(sha256), cache(_content)

    def inputs(self, manifest: Manifest) -> Inputs:
        inputs = Inputs(unread=list(manifest.unread_files))
        for file in manifest.inputs:
            if file.format == "reference":
                inputs.references[file.name] = self.copy(file) or self.find(file)
            else:
                inputs.captures.append(Capture(file.name, self.find(file), file.format))
        inputs.captures = in_rotation_order(inputs.captures)
        return inputs

    def copy(self, file: Input) -> Path | None:
        copy = copy_of(self._out, file)
        if copy and self._sha256(copy) != file.sha256:
            raise ChangedInput(f"{copy}: this copy of {file.name} has been changed; restore it")
        return copy

    def find(self, file: Input) -> Path:
        places = list(self._places(file))
        present = [path for place in places for path in (place, *_beside(place)) if path.is_file()]
        for path in present:
            if path.stat().st_size == file.size and self._sha256(path) == file.sha256:
                return path
            if (content := self._content(path)) and content.sha256 == file.sha256:
                return _unpacked(path) if content.is_compressed else path
        if changed := [path for path in present if {path, path.with_suffix("")} & {*places}]:
            raise ChangedInput(f"{changed[0]}: its SHA-256 is not the one stored; restore the file")
        place = places[0] if places else file.name
        raise ChangedInput(f"{place}: this input is missing; give its folder with --session")

    def _places(self, file: Input) -> Iterator[Path]:
        if self._session:
            yield self._session / file.name
            yield from (path for path in self._session.glob("*") if path.name.lower() == file.name)
        elif location := self._locations.paths.get(location_key(file)):
            yield Path(url2pathname(urlparse(location).path))


def _beside(place: Path) -> list[Path]:
    """What compression or log rotation may have renamed a file to. Only its hash is believed."""
    with suppress(OSError):
        others = (path for path in place.parent.iterdir() if path != place)
        alike = (p for p in others if p.name.startswith(place.name) or p.stem == place.stem)
        return sorted(alike, key=lambda path: (len(path.name), path.name))
    return []


def _content(path: Path) -> _Content | None:
    """What a file decompresses to, or None if it is not compressed or is damaged."""
    with suppress(InputError):
        with open_stored(path) as stored:
            if not compression_of(stored.peek(_HEAD_BYTES)):
                return None
        digest, head = hashlib.sha256(), b""
        for piece, _ in pieces_of(path, _PIECE_BYTES):
            digest.update(piece)
            head = head or bytes(piece[:_HEAD_BYTES])
        return _Content(digest.hexdigest(), compression_of(head) is not None)
    return None


def _unpacked(path: Path) -> Path:
    """The readers undo one compression, so the outer of two is undone in a temporary folder."""
    folder = Path(mkdtemp(prefix="firmquote-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    with (folder / path.stem).open("wb") as file:
        file.writelines(piece for piece, _ in pieces_of(path, _PIECE_BYTES))
    return folder / path.stem
