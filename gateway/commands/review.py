"""The `review` command."""

from datetime import UTC, datetime
from typing import Annotated

from typer import Option

from .options import PASSED, LogJson, Results


def review(
    out: Results,
    date: Annotated[
        datetime, Option(formats=["%Y-%m-%d"], metavar="YYYY-MM-DD", help="The trade date.")
    ],
    by: Annotated[str, Option(metavar="NAME", help="Who reviewed it.")],
    note: Annotated[str, Option(metavar="TEXT", help="What was found, and what was done.")],
    log_json: LogJson = False,
) -> int:
    """Record that a stored day was reviewed. The day itself does not change.

    Examples:
        firmquote review results --date 2018-06-14 --by "A. Lee" --note "Gateway outage; reported."
    """
    from ..inputs.captures.discover import INDEX
    from ..logs import printable
    from ..tools.review import record_review

    entry = record_review(out, date.date(), by, note, datetime.now(UTC).replace(microsecond=0))
    print(f"{entry.date}  reviewed by {printable(entry.by)}")
    print(f"The SHA-256 of its verdicts.json is {entry.result.verdicts_sha256}")
    print(f"The reviews are listed in {printable(str(out / INDEX))}")
    return PASSED
