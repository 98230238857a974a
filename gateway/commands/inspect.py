"""The `inspect` command."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from .options import PASSED, Lenient, LogJson, announce_compiling, lenient_setting


def inspect(
    file: Annotated[Path, Argument(metavar="FILE", help="A log, packet capture or event table.")],
    as_json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
    lenient: Lenient = False,
    log_json: LogJson = False,
) -> int:
    """Say what a capture is and holds: its messages, gaps, duplicates and damage.

    Examples:
        firmquote inspect feed.pcap
        firmquote inspect quotes.log --json
    """
    import json

    import msgspec

    from firmquote.configs.load import load_settings
    from ..logs import printable
    from ..tools.inspect import inspect_file, lines_of

    announce_compiling()
    found = inspect_file(file, load_settings(overrides=lenient_setting(lenient)))
    if as_json:
        print(json.dumps(msgspec.to_builtins(found), indent=2))
        return PASSED
    for heading, text in lines_of(found):
        print(f"{heading:<12}{printable(text)}")
    return PASSED
