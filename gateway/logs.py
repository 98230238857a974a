"""Logs: structlog on top of the standard `firmquote` logger, so a host program decides on them."""

import logging
import sys
from typing import Any

import structlog

_standard = logging.getLogger("firmquote")
_standard.addHandler(logging.NullHandler())
_processors: list[Any] = [structlog.processors.LogfmtRenderer(key_order=["event"])]
log = structlog.wrap_logger(
    _standard, processors=_processors, wrapper_class=structlog.stdlib.BoundLogger
)


class _ToStandardError(logging.Handler):
    """Looks the stream up each time, since a progress bar redirects it."""

    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), file=sys.stderr, flush=True)


def log_to_standard_error(*, as_json: bool) -> None:
    _standard.handlers[:] = [_ToStandardError()]
    _standard.setLevel(logging.DEBUG if as_json else logging.INFO)
    stamped = [structlog.processors.add_log_level, structlog.processors.TimeStamper("iso")]
    _processors[:] = [*stamped, structlog.processors.JSONRenderer()] if as_json else [_one_line]


def _one_line(_logger: Any, _level: str, entry: Any) -> str:
    text = " ".join([entry.pop("event"), *(f"{key}={value}" for key, value in entry.items())])
    return f"firmquote: {printable(text)}"


def printable(text: str) -> str:
    """Users' text cannot move the cursor or start a line."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)
