"""The errors that a user can cause. Anything else that is raised is a bug."""

from collections.abc import Iterable
from difflib import get_close_matches


class FirmquoteError(Exception):
    """The run cannot go on. The message is one line: the place, the cause and the cure."""


class InputError(FirmquoteError):
    """A capture, reference file or stored result cannot be read as it stands."""


class UsageError(FirmquoteError):
    """An argument or setting is wrong."""


def file_error(error: OSError) -> InputError:
    return InputError(
        f"{error.filename or 'a file'}: {error.strerror}; check the path and the disk"
    )


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The cure for a word that is not one of `choices`."""
    known = sorted(choices)
    nearest = get_close_matches(word, known, n=1, cutoff=0.5)
    return f"did you mean {nearest[0]!r}?" if nearest else f"use one of {', '.join(known)}"
