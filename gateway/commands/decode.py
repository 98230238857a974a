"""The `decode` command."""

import sys
from enum import StrEnum
from functools import partial
from typing import Annotated

from typer import Option

from .options import (
    PASSED,
    From,
    Lenient,
    LogJson,
    Paths,
    Rulebook,
    To,
    announce_compiling,
    lenient_setting,
    participant_setting,
)


class TableFormat(StrEnum):
    JSONL = "jsonl"
    CSV = "csv"


def decode(
    paths: Paths,
    format: Annotated[TableFormat, Option(help="The table's format.")] = TableFormat.JSONL,
    series: Annotated[
        list[str] | None, Option(metavar="S", help="Only events that name this series.")
    ] = None,
    member: Annotated[
        list[str] | None, Option(metavar="M", help="Only events of this member's badges.")
    ] = None,
    kind: Annotated[
        list[str] | None,
        Option("--kind", metavar="KIND", help="Only this kind, as quote, purge or disseminated."),
    ] = None,
    start: From = None,
    end: To = None,
    participant: Annotated[
        str | None,
        Option(metavar="CODE", help="Whose OPRA quotes to read, or all. [default: the rulebook's]"),
    ] = None,
    rulebook: Rulebook = None,
    lenient: Lenient = False,
    log_json: LogJson = False,
) -> int:
    """Print the captures' events in time order, as an event table.

    --series, --member and --kind may each be given more than once.

    Examples:
        firmquote decode session --format csv > events.csv
        firmquote decode session --member MMA --kind purge --from 11:00 --to 12:00
        firmquote decode session --series XYZ180720C00050000 --kind quote,disseminated
    """
    from firmquote.codecs.catalog import Catalog
    from firmquote.configs.load import load_settings
    from ..inputs.captures.discover import find_inputs, find_session_file
    from ..inputs.captures.read import CaptureReader
    from ..inputs.moments import span_of
    from ..inputs.reference import read_reference
    from ..logs import log
    from ..outputs.event_table import EventWriter
    from ..tools.selection import Selection

    selection = Selection(series or (), member or (), kind or (), span_of(start, end))
    announce_compiling()
    everyone = participant == "all"
    overrides = participant_setting(None if everyone else participant) | lenient_setting(lenient)
    settings = load_settings(rulebook, find_session_file(paths), overrides)
    inputs = find_inputs(paths, ignore=settings.ignore, tables=settings.tables)
    catalog = Catalog(spells_orders=True)
    reader = CaptureReader(
        inputs.captures, settings, catalog, None if everyone else settings.participant
    )
    sources = [capture.name for capture in inputs.captures]
    references = inputs.references if member else {}
    members = read_reference(
        references, settings.roles, settings.tables, settings.date_order
    ).members
    keep = partial(selection.rows, members=members) if selection.is_narrowed else None
    with EventWriter(sys.stdout.buffer, format, catalog, sources, keep) as writer:
        for events in reader.events():
            writer.write(events)
    for notice in (*inputs.notices, *reader.reading.notices, *selection.remarks()):
        log.warning(notice)
    return PASSED
