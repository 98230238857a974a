"""The copies that a results folder keeps of its days' reference files and settings.

Each is named for its SHA-256, so it is stored once however many days were made from it.
"""

import hashlib
from collections.abc import Iterator, Mapping
from pathlib import Path

from firmquote.configs.errors import InputError
from ...inputs.captures.discover import COPIES
from ...logs import log, printable
from .durable import write_whole, writing
from .locations import WORK_FOLDER
from .manifest import Input, sha256


def _described(name: str, format: str, content: bytes) -> Input:
    digest = hashlib.sha256(content).hexdigest()
    return Input(name=name, format=format, size=len(content), sha256=digest)


def settings_contents(files: Mapping[str, Path]) -> Iterator[tuple[Input, bytes]]:
    for kind, path in files.items():
        content = path.read_bytes()
        yield _described(printable(path.name), kind, content), content


def reference_contents(inputs: Mapping[Input, Path]) -> Iterator[tuple[Input, bytes]]:
    for file, path in inputs.items():
        if file.format == "reference":
            content = path.read_bytes()
            if _described(file.name, file.format, content) != file:
                raise InputError(f"{path}: it changed during the replay; replay a finished copy")
            yield file, content


def keep(out: Path, file: Input, content: bytes) -> None:
    copy = out / COPIES / file.sha256
    if copy.exists():
        if sha256(copy) == file.sha256:
            return
        log.warning(f"{copy}: this copy of {file.name} had been changed, and is now restored")
    with writing(copy):
        copy.parent.mkdir(exist_ok=True)
    write_whole(out, copy, content)


def copy_of(out: Path, file: Input) -> Path | None:
    """A day that was replaced shares the copies of the folder in which it is kept."""
    place = out.resolve()
    homes = [out, *(folder.parent for folder in place.parents if folder.name == WORK_FOLDER)]
    copies = (home / COPIES / file.sha256 for home in homes)
    return next((copy for copy in copies if copy.is_file()), None)
