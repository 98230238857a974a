"""Options and set-up that several commands share."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from firmquote.configs.errors import UsageError
from firmquote.replay.verdicts import Day

PASSED, FAILED, COULD_NOT_RUN, INCONCLUSIVE = range(4)

Paths = Annotated[list[Path], Argument(metavar="PATH...", help="Session folders or files.")]
Out = Annotated[Path, Option(metavar="DIR", help="Where each trade date's folder goes.")]
Results = Annotated[Path, Argument(metavar="DIR", help="A folder that replay wrote to.")]
MovedSession = Annotated[
    Path | None, Option(metavar="FOLDER", help="Where the inputs are now, if they have moved.")
]
Rulebook = Annotated[
    str | None,
    Option(metavar="NAME_OR_FILE", help="A shipped rulebook or your own. [default: phlx-1081]"),
]
Participant = Annotated[
    str | None,
    Option(metavar="CODE", help="Whose OPRA quotes to read. [default: the rulebook's exchange]"),
]
Lenient = Annotated[
    bool, Option("--lenient", help="Read FIX messages whose length or checksum is wrong.")
]
From = Annotated[
    str | None,
    Option("--from", metavar="TIME", help="From this New York time, as 09:30 or 2018-06-14T09:30."),
]
To = Annotated[str | None, Option("--to", metavar="TIME", help="Up to this time, not included.")]
LogJson = Annotated[bool, Option("--log-json", help="Write the log as JSON Lines.")]


def exit_status(days: Iterable[Day]) -> int:
    outcomes = {outcome for day in days for outcome in day.outcomes}
    return FAILED if "fail" in outcomes else INCONCLUSIVE if "inconclusive" in outcomes else PASSED


def lenient_setting(lenient: bool) -> dict[str, Any]:
    return {"fix": {"lenient": True}} if lenient else {}


def participant_setting(code: str | None) -> dict[str, Any]:
    if code is not None and not (len(code) == 1 and code.isascii() and code.isalpha()):
        raise UsageError(
            f"--participant: {code!r} is not an OPRA code; give one letter, as X for Phlx"
        )
    return {"participant": code.upper()} if code else {}


def announce_compiling() -> None:
    """Arranges for one log line when Numba starts to compile, since that makes a run slow."""
    from numba.core import event

    from ..logs import log

    class Announcer(event.Listener):  # type: ignore[misc]
        said = False

        def on_start(self, _event: object) -> None:
            if not self.said:
                self.said = True
                log.info("compiling the kernels, which can take a minute; later runs reuse them")

        def on_end(self, _event: object) -> None:
            pass

    event.register("numba:compile", Announcer())
