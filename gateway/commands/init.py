"""The `init` command."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from .options import PASSED, LogJson, announce_compiling


def init(
    path: Annotated[Path, Argument(metavar="PATH", help="A folder of captures.")],
    log_json: LogJson = False,
) -> int:
    """Say what a folder holds and lacks, and write drafts of its settings and lists.

    No file is overwritten. Example: firmquote init captures/2018-06-14
    """
    from ..logs import printable
    from ..tools.init.start import start_session

    announce_compiling()
    for line in start_session(path):
        print(printable(line))
    return PASSED
