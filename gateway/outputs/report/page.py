"""Filling a template. Every value is escaped, so users' text stays text."""

import re
from decimal import Decimal
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from firmquote.replay.text import counted, milliseconds, seconds
from ...logs import printable
from ..basis import doubt_note

URGENCY = ("fail", "inconclusive", "pass", "not_checked")  # the order of verdicts on a page
_LONGEST_TEXT = 1_000


def render(template: str, **values: object) -> bytes:
    return _environment().get_template(template).render(values).encode()


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        finalize=_shown,
    )
    environment.filters |= {
        "counted": counted,
        "figure": _figure,
        "milliseconds": milliseconds,
        "seconds": lambda ns: _figure(seconds(ns)),
        "words": lambda name: name.replace("_", " "),
    }
    environment.globals["doubt_note"] = doubt_note
    return environment


def _figure(value: object) -> Markup:
    """Every decimal stays, but small, and a long figure may fold at its point."""
    escaped = str(escape(_shown(value)))
    return Markup(re.sub(r"\.\d+", r'<wbr><span class="fraction">\g<0></span>', escaped))


def _shown(value: object) -> object:
    """Numbers are grouped and exact. Text cannot hide a letter, or reverse what follows it."""
    if value is None:
        return ""
    if isinstance(value, Decimal):
        return f"{value:,f}"
    if isinstance(value, int):
        return f"{value:,}"
    if type(value) is str:  # and not the markup that a macro returns
        text = value if value.isprintable() else printable(value)
        return text if len(text) <= _LONGEST_TEXT else f"{text[:_LONGEST_TEXT]}… (cut short)"
    return value
