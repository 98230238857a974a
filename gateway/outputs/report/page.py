"""Filling a template. Every value is escaped, so users' text stays text."""

import re
from decimal import Decimal
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from firmquote.replay.text import counted
from ...logs import printable
from ..basis import doubt_note
from ..phrases import bounds_text, delay_text, ns_text, seconds_text, to_the_millisecond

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
        "delay": delay_text,
        "duration": lambda value: _figure(None if value is None else seconds_text(value)),
        "in_full": _in_full,
        "unbroken": _unbroken,
        "clocks": lambda text: text and to_the_millisecond(text),
        "seconds": lambda ns: _figure(ns_text(ns)),
        "words": lambda name: name.replace("_", " "),
    }
    environment.globals |= {"doubt_note": doubt_note, "bounds_text": bounds_text}
    return environment


def _figure(value: object) -> Markup:
    """The decimals are set small, so that whole seconds can be compared at a glance."""
    escaped = str(escape(_shown(value)))
    return Markup(re.sub(r"(?<!under 0)\.\d+", r'<span class="fraction">\g<0></span>', escaped))


def _unbroken(text: str) -> Markup:
    """Keeps each date and each filing's number on one line."""
    numbers = r"\b(SR-[A-Za-z]{1,8}-)?\d{1,4}(-\d{1,5}){1,2}\b"
    return Markup(re.sub(numbers, r'<span class="date">\g<0></span>', str(escape(_shown(text)))))


def _in_full(text: str) -> Markup:
    """Keeps the text's lines, and does not cut it short."""
    return Markup("<br>").join(map(printable, text.splitlines()))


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
