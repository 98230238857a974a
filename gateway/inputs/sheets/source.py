"""The header and lines of a table, whether it was saved as text or as a workbook."""

import re
from collections.abc import Collection, Iterator
from itertools import chain
from typing import BinaryIO, NamedTuple

from firmquote.codecs.table.cells import shown
from firmquote.configs.errors import InputError
from .lines import HEAD_BYTES, Lines, read_lines
from .sheet import HEADER_WITHIN, Header, header_of

_WORKBOOK_PART = re.compile(rb"xl/(work|_rels|theme|styles|shared)")


class Source(NamedTuple):
    origin: str  # as errors name it
    header: Header
    lines: Iterator[Lines]
    other_sheets: tuple[str, ...] = ()  # that hold something, but not the required columns


def is_workbook(head: bytes) -> bool:
    return head.startswith(b"PK\x03\x04") and bool(_WORKBOOK_PART.search(head[:HEAD_BYTES]))


def text_source(stream: BinaryIO, origin: str, required: Collection[str]) -> Source:
    batches = read_lines(stream, origin)
    first = next(batches, None)
    top = first.frame["text"].head(HEADER_WITHIN).to_list() if first else []
    return Source(
        origin, header_of(top, origin, required), chain([first] if first else [], batches)
    )


def workbook_has(stream: BinaryIO, origin: str, required: Collection[str]) -> bool:
    from .workbook import Workbook

    return bool(Workbook(stream.read(), origin).sheets_with(required))


def workbook_source(
    stream: BinaryIO, origin: str, required: Collection[str], columns: Collection[str]
) -> Source:
    from .workbook import Workbook

    book = Workbook(stream.read(), origin)
    if not book.tops:
        raise InputError(f"{origin}: it is empty; begin with the headings {', '.join(required)}")
    sheet, *rivals = book.sheets_with(required) or list(book.tops)[:1]
    if rivals:
        both = f"sheets {shown(sheet)} and {shown(rivals[0])}"
        raise InputError(f"{origin}: {both} both have its columns; keep one, or join them")
    origin = f"{origin}: sheet {shown(sheet)}"
    header = header_of(book.tops[sheet], origin, required, ",")
    others = tuple(name for name in book.tops if name != sheet)
    return Source(origin, header, book.lines(sheet, header, columns), others)
