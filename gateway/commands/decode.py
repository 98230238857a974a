"""The `decode` command."""

import sys
from enum import StrEnum
from typing import Annotated

from typer import Option

from .options import (
    PASSED,
    Lenient,
    LogJson,
    Paths,
    Rulebook,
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
    participant: Annotated[
        str | None,
        Option(metavar="CODE", help="Whose OPRA quotes to read, or all. [default: the rulebook's]"),
    ] = None,
    rulebook: Rulebook = None,
    lenient: Lenient = False,
    log_json: LogJson = False,
) -> int:
    """Print the captures' events in time order, as an event table."""
    from firmquote.codecs.catalog import Catalog
    from firmquote.configs.load import load_settings
    from ..inputs.captures.discover import find_inputs, find_session_file
    from ..inputs.captures.read import CaptureReader
    from ..logs import log
    from ..outputs.event_table import EventWriter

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
    with EventWriter(sys.stdout.buffer, format, catalog, sources) as writer:
        for events in reader.events():
            writer.write(events)
    for notice in (*inputs.notices, *reader.reading.notices):
        log.warning(notice)
    return PASSED
