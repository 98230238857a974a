"""Writing that survives a power cut, and that says what to do when it fails."""

import errno
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from firmquote.configs.errors import InputError
from .locations import WORK_FOLDER

_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cure = "make room" if error.errno in _FULL else "check its permissions"
        raise InputError(f"{path}: {error.strerror}; {cure}, or choose another --out") from None


def write_durably(path: Path, content: bytes) -> None:
    with writing(path), path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def write_whole(out: Path, path: Path, content: bytes) -> None:
    """A reader sees the old file or the new. The caller holds the lock of `out`."""
    draft = staging_folder(out) / path.name
    with writing(path):
        draft.parent.mkdir(exist_ok=True)
        write_durably(draft, content)
        draft.replace(path)
        sync_folder(path.parent)


def staging_folder(out: Path) -> Path:
    return out / WORK_FOLDER / "staging"


def sync_folder(folder: Path) -> None:
    """A file's name, unlike its content, is safe from a power cut only once its folder is."""
    if sys.platform == "win32":
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some network file systems cannot
            raise
    finally:
        os.close(descriptor)


def copy_durably(source: Path, path: Path) -> None:
    with writing(path), source.open("rb") as original, path.open("wb") as file:
        shutil.copyfileobj(original, file)
        file.flush()
        os.fsync(file.fileno())
