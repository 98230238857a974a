"""Files that save work from one run to the next, and that no run depends on.

Each entry is one file, named after everything that decides its content. Machines that share the
folder therefore never touch each other's entries, and there is no index to keep in step.
"""

import os
import re
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path

_CHECKSUM_BYTES = sha256().digest_size
_FROM = re.compile(r"^ *from (\.+|firmquote\b\.?)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_IMPORT = re.compile(r"^ *import (firmquote\.)([\w.]+)()", re.MULTILINE)


def load(name: str) -> bytes | None:
    """What was saved under the name, or None if it is missing or damaged."""
    with suppress(OSError, RuntimeError):
        stored = _path(name).read_bytes()
        content = stored[_CHECKSUM_BYTES:]
        if stored[:_CHECKSUM_BYTES] == _checksum(name, content):
            return content
    return None


def save(name: str, content: bytes) -> None:
    """Replace the entry in one step. A full or read-only disk leaves things as they were."""
    with suppress(OSError, RuntimeError):
        path = _path(name)
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f"{os.urandom(8).hex()}.tmp")
        try:
            draft.write_bytes(_checksum(name, content) + content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def _path(name: str) -> Path:
    """Raises RuntimeError for a user who has no home folder and has named no other."""
    shared = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    return Path(shared or Path.home() / ".cache") / "firmquote" / name


def _checksum(name: str, content: bytes) -> bytes:
    return sha256(name.encode() + content).digest()


def source_digest(module: Path) -> str:
    """A hash of a module and of all the project's modules that it imports, however indirectly."""
    found, waiting = {module}, [module]
    while waiting:
        fresh = _imported(waiting.pop()) - found
        found |= fresh
        waiting += fresh
    return sha256("\0".join(map(_source, sorted(found))).encode()).hexdigest()


@cache
def _source(module: Path) -> str:
    return module.read_text(encoding="utf-8")


@cache
def _imported(module: Path) -> frozenset[Path]:
    """Found by pattern, because parsing every module would slow each start."""
    candidates, source = [], _source(module)
    folders = (*module.parents, *Path(__file__).parents)
    root = next(folder for folder in folders if (folder / "codecs" / "jit").is_dir())
    for start, dotted, names in _FROM.findall(source) + _IMPORT.findall(source):
        home = module.parents[len(start) - 1] if start[0] == "." else root
        target = home.joinpath(*dotted.split("."))
        for path in (target, *(target / name for name in re.findall(r"\w+", names))):
            candidates += [path.with_suffix(".py"), path / "__init__.py"]
    return frozenset(path for path in candidates if path.is_file())
