"""Several files of one kind, read as one."""

from itertools import product
from typing import Any

import polars as pl

from firmquote.configs.errors import InputError
from firmquote.replay.market.reference import Relief
from .tables import conflict


def joined(earlier: Any, later: Any, files: str) -> Any:
    """Each is what a function in tables.py gave. `files` names the later file, then the earlier."""
    both: Any
    if isinstance(earlier, pl.DataFrame):
        # What one list leaves unsaid, another may say.
        rows, said = pl.concat([earlier, later]), pl.exclude("series", "quarterly").drop_nulls()
        groups = rows.group_by("series", maintain_order=True)
        counts = groups.agg(said.n_unique(), pl.col("quarterly").n_unique())
        disputed = counts.filter(pl.any_horizontal(pl.exclude("series") > 1))["series"].to_list()
        both = groups.agg(pl.exclude("series").drop_nulls().first())
    elif isinstance(earlier, dict):
        disputed = [key for key in later if earlier.get(key, later[key]) != later[key]]
        both = earlier | later
    else:
        grants = ([row for row in rows if isinstance(row, Relief)] for rows in (earlier, later))
        disputed = [one.underlying for one, other in product(*grants) if conflict(one, other)]
        both = tuple(dict.fromkeys((*earlier, *later)))
    if disputed:
        raise InputError(f"{files} says otherwise of {disputed[0]!r}; correct one of the two")
    return both
