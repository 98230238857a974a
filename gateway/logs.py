"""Logs: structlog on top of the standard `firmquote` logger, so a host program decides on them."""

import logging
import os
import sys
from contextlib import suppress
from functools import partial
from typing import Any, Literal

_standard = logging.getLogger("firmquote")
_standard.addHandler(logging.NullHandler())


class _Log:
    """Loads structlog only when there is something to say, since most runs say nothing."""

    def __init__(self) -> None:
        self.style: Literal["logfmt", "json", "line"] = "logfmt"
        self.debug, self.info = partial(self._say, "debug"), partial(self._say, "info")
        self.warning, self.error = partial(self._say, "warning"), partial(self._say, "error")

    def _say(self, level: str, event: str, **values: object) -> None:
        if not _standard.isEnabledFor(getattr(logging, level.upper())):
            return
        from structlog import processors, stdlib, wrap_logger

        stamped = [processors.add_log_level, processors.TimeStamper("iso")]
        chains: dict[str, list[Any]] = {
            "logfmt": [processors.LogfmtRenderer(key_order=["event"])],
            "json": [*stamped, processors.JSONRenderer()],
            "line": [_one_line],
        }
        logger = wrap_logger(_standard, chains[self.style], stdlib.BoundLogger)
        getattr(logger, level)(event, **values)


log = _Log()


class _ToStandardError(logging.Handler):
    """Looks the stream up each time, since a progress bar redirects it."""

    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), file=sys.stderr, flush=True)


def log_to_standard_error(*, as_json: bool) -> None:
    _standard.handlers[:] = [_ToStandardError()]
    _standard.setLevel(logging.DEBUG if as_json else logging.INFO)
    log.style = "json" if as_json else "line"


def shares_the_output() -> bool:
    """Whether the log and the results are read in one place, where nothing need be said twice."""
    with suppress(OSError, ValueError):
        both = os.fstat(sys.stdout.fileno()), os.fstat(sys.stderr.fileno())
        is_shared = os.path.samestat(*both) or (sys.stdout.isatty() and sys.stderr.isatty())
        return is_shared and log.style == "line"
    return False


def _one_line(_logger: Any, _level: str, entry: Any) -> str:
    text = " ".join([entry.pop("event"), *(f"{key}={value}" for key, value in entry.items())])
    return f"firmquote: {printable(text)}"


def printable(text: str) -> str:
    """Escapes control characters, so that a user's text cannot move the cursor or end a line."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)
