"""BRK.B, BRK/B and BRKB are one name, unless one reference file lists two of them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import polars as pl

from firmquote.codecs.symbols import bare_name, root_of
from .reference import Reference


class Spellings:
    def __init__(self, reference: Reference) -> None:
        series = reference.series
        self.roots = (
            []
            if series is None
            else sorted(series.select(root_of(pl.col("series"))).to_series().unique())
        )
        stated = [] if series is None else sorted(series["underlying"].drop_nulls().unique())
        assigned = sorted({row.underlying for row in reference.assignments or ()})
        self._preferred: dict[str, str] = {}  # by bare name
        self._distinct: set[str] = set()
        for names in (stated, self.roots, assigned, sorted(reference.classes)):
            firsts: dict[str, str] = {}
            for name in names:
                self._preferred.setdefault(bare_name(name), name)
                if firsts.setdefault(bare_name(name), name) != name:
                    self._distinct |= {name, firsts[bare_name(name)]}
        self._respelt: set[str] = set()

    def of(self, name: str) -> str:
        """The one spelling of a class's name: that of the series list, if it has one."""
        bare = bare_name(name)
        return name if name in self._distinct else self._preferred.get(bare, bare) or name

    def respelt(self, reference: Reference) -> Reference:
        def rows(table: tuple[Any, ...]) -> tuple[Any, ...]:
            return tuple(
                replace(row, underlying=self._noted(row.underlying)) if row.underlying else row
                for row in table
            )

        return replace(
            reference,
            assignments=reference.assignments and rows(reference.assignments),
            classes={self._noted(name): terms for name, terms in reference.classes.items()},
            exclusions=rows(reference.exclusions),
            directed=rows(reference.directed),
            relief=rows(reference.relief),
        )

    def notices(self, captured: set[str]) -> Iterator[str]:
        """`captured` has the names of classes as the day's captures spell them."""
        for name in sorted(self._respelt | captured):
            if self.of(name) != name and bare_name(name) in self._preferred:
                yield f"{name} is taken to be the class {self.of(name)}."

    def _noted(self, name: str) -> str:
        self._respelt.add(name)
        return self.of(name)
