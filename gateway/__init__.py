"""firmquote's Python API. These names are the whole of it."""

from collections.abc import Sequence
from decimal import Decimal
from os import PathLike, fspath
from pathlib import Path

from firmquote.configs.errors import FirmquoteError, InputError, UsageError
from firmquote.replay.verdicts import Day, Verdict

__all__ = ["Day", "FirmquoteError", "InputError", "UsageError", "Verdict", "replay"]


def replay(
    *paths: str | PathLike[str],
    out: str | PathLike[str] | None = None,
    rulebook: str | PathLike[str] | None = None,
    emit: str | PathLike[str] | None = None,
    participant: str | None = None,
    what_if: Sequence[int | str | Decimal] = (),
    lenient: bool = False,
) -> list[Day]:
    """Replay session folders and files as `firmquote replay` does, and return each trade date.

    Nothing is stored unless `out` is given. Bad input raises a `FirmquoteError`.
    """
    from .drivers.batch.run import Request, run

    if not paths:
        raise UsageError("replay() needs a session folder or a capture")
    overrides = {
        "participant": participant,
        "what_if": list(what_if),
        "fix": lenient and {"lenient": True},
    }
    return run(
        Request(
            paths=[Path(path) for path in paths],
            out=None if out is None else Path(out),
            rulebook=None if rulebook is None else fspath(rulebook),
            emit=None if emit is None else Path(emit),
            overrides={name: value for name, value in overrides.items() if value},
        )
    )
