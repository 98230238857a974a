"""The files that `ignore` leaves out."""

from collections.abc import Sequence
from pathlib import Path

from firmquote.configs.patterns import matches


class Ignored:
    def __init__(self, patterns: Sequence[str], session_file: Path | None) -> None:
        self._patterns = patterns
        self._folder = session_file.parent.resolve() if session_file else None
        self.used: set[str] = set()

    def covers(self, name: str, path: Path) -> bool:
        """A file is also known by its way from session.toml, since it may be given by itself."""
        names, path = [name], path.parent.resolve() / path.name
        if self._folder and path.is_relative_to(self._folder):
            names.append(path.relative_to(self._folder).as_posix())
        if path.is_dir():  # It need not be opened if all that it could hold is covered.
            names = [f"{each}/" for each in names]
        fitting = {each for each in self._patterns if any(matches(each, one) for one in names)}
        self.used |= fitting
        return bool(fitting)

    @property
    def notices(self) -> list[str]:
        idle = (pattern for pattern in self._patterns if pattern not in self.used)
        return [f'ignore "{pattern}" matches no file.' for pattern in idle]
