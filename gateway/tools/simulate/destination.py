"""Putting a built-in session where the user can see it, without harming what is there."""

import filecmp
import shutil
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

from firmquote.configs.errors import UsageError


def placed(write: Callable[[Path], None], folder: Path) -> Path:
    with TemporaryDirectory() as scratch:
        fresh = Path(scratch) / "session"
        write(fresh)
        for file in folder.glob("*"):
            twin = fresh / file.name
            if not (twin.exists() and filecmp.cmp(file, twin, shallow=False)):
                raise UsageError(f"{file}: not the demo's own; remove it, or choose another --out")
        shutil.copytree(fresh, folder, dirs_exist_ok=True)
    return folder
