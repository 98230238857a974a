"""The files that [[tables]] entries name."""

import glob
import os
from collections.abc import Collection, Sequence
from itertools import chain
from pathlib import Path

from firmquote.configs.patterns import COMPRESSED, describes
from firmquote.configs.tables import TableMapping, mappings_for
from ..reference import REFERENCE_NAMES, kinds_of, reference_layout
from ..sheets.batches import format_of_table
from .table import event_layout


class Mapped:
    """A file's name alone decides its mapping, so a stored day and a worker find the same one."""

    def __init__(self, tables: Sequence[TableMapping], session_file: Path | None) -> None:
        self._tables = tables
        self._folder = session_file.parent.resolve() if session_file else None
        self._used: set[str] = set()
        for table in tables:  # This checks each entry, even one that no file fits today.
            event_layout(table) if table.holds == "events" else reference_layout(table.holds, table)

    def name_of(self, name: str, path: Path) -> str:
        """A file that an entry fits by its way from session.toml is named by that way."""
        if not self._folder or not self._tables:
            return name
        path = path.parent.resolve() / path.name
        way = Path(os.path.relpath(path, self._folder)).as_posix()
        own = mappings_for(way, self._tables)
        return way if own and own != mappings_for(name, self._tables) else name

    def files(
        self, found: list[tuple[str, Path]], outputs: Collection[Path]
    ) -> list[tuple[str, Path]]:
        """Adds the files of entries that lead out of the session's folder."""
        if not self._tables:
            return found
        named = {path.resolve(): (self.name_of(name, path), path) for name, path in found}
        for table in self._tables:
            if self._folder and table.files.startswith(("../", "/")):
                patterns = (table.files + suffix for suffix in ("", *COMPRESSED))
                fitting = (glob.glob(each, root_dir=self._folder) for each in patterns)  # noqa: PTH207
                for name in chain.from_iterable(fitting):
                    path = self._folder / name
                    if path.is_file() and path.resolve() not in outputs:
                        named[path.resolve()] = name, path
        for name, _ in named.values():
            self._used |= {table.files for table in self._tables if describes(table.files, name)}
        return sorted(named.values())

    def reference_key(self, name: str, path: Path, *, is_standard: bool) -> str | None:
        """Its key in `Inputs.references`, if it is a reference file."""
        if is_standard and (name in REFERENCE_NAMES or not self._holds_reference(name)):
            return path.name.lower()
        return name if self._holds_reference(name) else None

    def format(self, name: str, path: Path, recognised: str | None) -> str | None:
        """A file that an entry fits is a table, unless it is empty, packets or a FIX log."""
        is_mapped = "events" in mappings_for(name, self._tables) and path.stat().st_size
        if not is_mapped or (recognised or "").startswith("pcap"):
            return recognised
        is_named_a_table = {".csv", ".tsv", ".jsonl"}.intersection(path.suffixes)
        is_log = (recognised or "").startswith("fix") and not is_named_a_table
        return recognised if is_log else format_of_table(path)

    def are_alike(self, name: str, other: str) -> bool:
        """The same bytes are no copy if their entries give them, say, different badges."""
        return mappings_for(name, self._tables) == mappings_for(other, self._tables)

    @property
    def notices(self) -> list[str]:
        idle = dict.fromkeys(each.files for each in self._tables if each.files not in self._used)
        return [f'[[tables]] "{pattern}" matches no file.' for pattern in idle]

    def _holds_reference(self, name: str) -> bool:
        return any(kinds_of(name, self._tables).values())
