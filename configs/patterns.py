"""The patterns by which session.toml names files."""

from fnmatch import fnmatchcase


def matches(pattern: str, name: str) -> bool:
    """A pattern may fit a file's whole name or its last part, or be a folder that holds it."""
    pattern = pattern.removeprefix("./")
    if name.startswith(pattern.rstrip("/") + "/"):
        return True
    parts = filter(None, (name, name.rpartition("/")[2]))
    return any(part == pattern or fnmatchcase(part, pattern) for part in parts)
