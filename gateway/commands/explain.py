"""The `explain` command."""

from datetime import datetime
from typing import Annotated

from typer import Option

from firmquote.configs.errors import UsageError
from .options import PASSED, From, LogJson, MovedSession, Results, To, announce_compiling


def explain(
    out: Results,
    date: Annotated[datetime, Option(formats=["%Y-%m-%d"], help="The trade date.")],
    member: Annotated[str | None, Option(metavar="M", help="The member to explain.")] = None,
    series: Annotated[
        str | None, Option(metavar="S", help="Show this series' timeline. It reads the captures.")
    ] = None,
    every_quote: Annotated[
        bool, Option("--all", help="Show long runs of quotes and feed messages in full.")
    ] = False,
    start: From = None,
    end: To = None,
    session: MovedSession = None,
    log_json: LogJson = False,
) -> int:
    """Say when and why a member lost time, or what happened in a series.

    Examples:
        firmquote explain results --date 2018-06-14 --member MMA
        firmquote explain results --date 2018-06-14 --member MMA --series XYZ180720C00050000
        firmquote explain results --date 2018-06-14 --series XYZ180720C00050000 --from 11:00
    """
    from ..inputs.moments import span_of
    from ..outputs.terminal import console, progress_bar
    from ..tools.explain.stored import Question, of_member, of_series

    span = span_of(start, end)
    if member == "" or (member is None and series is None):
        raise UsageError("explain: say what to explain; give --member, --series or both")
    if span.is_narrowed and series is None:
        raise UsageError("--from and --to narrow a series' timeline; add --series")
    question = Question(out=out, date=date.date(), member=member, span=span)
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
