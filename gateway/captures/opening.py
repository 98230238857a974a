"""The one place where a capture is opened."""

from pathlib import Path
from typing import BinaryIO

from ...configs.errors import InputError


def open_capture(path: Path) -> BinaryIO:
    try:
        return path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path and its permissions") from None
