"""The header and lines of a table, whether it was saved as text or as a workbook."""

import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import BinaryIO, NamedTuple

from firmquote.codecs.table.cells import shown
from firmquote.codecs.table.headings import Layout
from firmquote.configs.errors import InputError
from ...threads import ahead
from ..captures.decompress import open_capture
from .lines import HEAD_BYTES, Lines, read_lines
from .sheet import HEADER_WITHIN, Header, header_of

_WORKBOOK_PART = re.compile(rb"xl/(work|_rels|theme|styles|shared)")


class Source(NamedTuple):
    origin: str  # as errors name it
    header: Header
    layout: Layout
    lines: Iterator[Lines]
    other_sheets: tuple[str, ...] = ()  # that hold something, but not the required columns


def is_workbook(head: bytes) -> bool:
    return head.startswith(b"PK\x03\x04") and bool(_WORKBOOK_PART.search(head[:HEAD_BYTES]))


@contextmanager
def open_source(path: Path, layout: Layout) -> Iterator[Source]:
    """Opens the file as a workbook or as text, whichever its content is."""
    with open_capture(path) as stream:
        head = stream.read(HEAD_BYTES)
    with open_capture(path) as stream:
        if is_workbook(head):
            yield _workbook_source(stream, str(path), layout)
        else:
            batches = read_lines(stream, str(path))
            first = list(islice(batches, 1))
            top = first[0].frame["text"].head(HEADER_WITHIN).to_list() if first else []
            header = header_of(top, str(path), layout)
            with closing(ahead(batches, 1)) as later:
                yield Source(str(path), header, layout, chain(first, later))


def workbook_has(stream: BinaryIO, origin: str, layout: Layout) -> bool:
    from .workbook import Workbook

    return bool(Workbook(stream.read(), origin).sheets_with(layout))


def _workbook_source(stream: BinaryIO, origin: str, layout: Layout) -> Source:
    from .workbook import Workbook

    book = Workbook(stream.read(), origin)
    if not book.tops:
        raise InputError(
            f"{origin}: it is empty; begin with the headings {', '.join(layout.missing([]))}"
        )
    sheet, *rivals = book.sheets_with(layout) or list(book.tops)[:1]
    if rivals:
        both = f"sheets {shown(sheet)} and {shown(rivals[0])}"
        raise InputError(f"{origin}: {both} both have its columns; keep one, or join them")
    origin = f"{origin}: sheet {shown(sheet)}"
    header = header_of(book.tops[sheet], origin, layout, ",")
    others = tuple(name for name in book.tops if name != sheet)
    return Source(origin, header, layout, book.lines(sheet, header, layout), others)
