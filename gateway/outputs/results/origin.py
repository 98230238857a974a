"""Finds the inputs and settings from which a stored day was made."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

from firmquote.configs.errors import InputError
from firmquote.configs.load import typed
from firmquote.configs.settings import Settings
from ...inputs.captures.capture import Capture
from ...inputs.captures.discover import Inputs
from ...inputs.captures.rotation import in_rotation_order
from .locations import location_key, read_locations
from .manifest import Input, Manifest, sha256


class ChangedInput(InputError):
    """An input is gone, or no longer has the bytes that a result was made from."""


def stored_settings(manifest: Manifest) -> Settings:
    return typed(manifest.settings, Settings, f"the manifest of {manifest.date}")


class Origins:
    """Finds inputs where they were last seen, or in `session` if they have moved there."""

    def __init__(self, out: Path, session: Path | None) -> None:
        self._session, self._locations = session, read_locations(out)
        self._sha256 = cache(sha256)

    def inputs(self, manifest: Manifest) -> Inputs:
        inputs = Inputs(unread=list(manifest.unread_files))
        for file in manifest.inputs:
            if file.format == "reference":
                inputs.references[file.name] = self.find(file)
            else:
                inputs.captures.append(Capture(file.name, self.find(file), file.format))
        inputs.captures = in_rotation_order(inputs.captures)
        return inputs

    def find(self, file: Input) -> Path:
        present = [path for path in self._candidates(file) if path.is_file()]
        for path in present:
            if path.stat().st_size == file.size and self._sha256(path) == file.sha256:
                return path
        if present:
            raise ChangedInput(f"{present[0]}: its SHA-256 is not the one stored; restore the file")
        place = next(self._candidates(file), file.name)
        raise ChangedInput(f"{place}: this input is missing; give its folder with --session")

    def _candidates(self, file: Input) -> Iterator[Path]:
        if self._session:
            yield self._session / file.name
            yield from (path for path in self._session.glob("*") if path.name.lower() == file.name)
        elif location := self._locations.paths.get(location_key(file)):
            yield Path(url2pathname(urlparse(location).path))
