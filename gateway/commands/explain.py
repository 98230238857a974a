"""The `explain` command."""

from datetime import datetime
from typing import Annotated

from typer import Option

from .options import PASSED, LogJson, MovedSession, Results, announce_compiling


def explain(
    out: Results,
    date: Annotated[datetime, Option(formats=["%Y-%m-%d"], help="The trade date.")],
    member: Annotated[str, Option(metavar="M", help="The member to explain.")],
    series: Annotated[
        str | None, Option(metavar="S", help="Show this series' timeline. It reads the captures.")
    ] = None,
    every_quote: Annotated[
        bool, Option("--all", help="Show requotes that change nothing.")
    ] = False,
    session: MovedSession = None,
    log_json: LogJson = False,
) -> int:
    """Say why a member's verdict is what it is."""
    from ..outputs.terminal import console, progress_bar
    from ..tools.explain.stored import Question, of_member, of_series

    question = Question(out=out, date=date.date(), member=member)
    if series is None:
        parts = list(of_member(question))
    else:
        announce_compiling()
        with progress_bar() as progress:
            parts = of_series(question, series, session, progress, every_quote=every_quote)
    screen = console()
    for part in parts:
        screen.print(part)
    return PASSED
