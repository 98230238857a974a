"""The patterns by which session.toml names files."""

from fnmatch import fnmatchcase

COMPRESSED = (".gz", ".zst", ".zstd", ".bz2", ".xz", ".lz4")


def matches(pattern: str, name: str) -> bool:
    """A pattern may fit a file's whole name or its last part, or be a folder that holds it."""
    pattern = pattern.removeprefix("./")
    if name.startswith(pattern.rstrip("/") + "/"):
        return True
    parts = filter(None, (name, name.rpartition("/")[2]))
    return any(part == pattern or fnmatchcase(part, pattern) for part in parts)


def describes(pattern: str, name: str) -> bool:
    """What is said of a file holds for it when it is compressed, or named in other capitals."""
    stem, dot, suffix = name.lower().rpartition(".")
    names = (name.lower(), stem) if dot + suffix in COMPRESSED else (name.lower(),)
    return matches(pattern, name) or any(matches(pattern.lower(), each) for each in names)
