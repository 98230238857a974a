"""The `simulate` command."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

from firmquote.configs.errors import UsageError
from ..tools.simulate.plan import FAULTS, Plan
from .options import PASSED, LogJson


def simulate(
    context: Context,
    folder: Annotated[Path, Argument(metavar="DIR", help="A new or empty folder.")],
    protocol: Annotated[
        str, Option(help="fix, with OPRA; or sqf, with a Top feed.")
    ] = Plan.protocol,
    seed: int = Plan.seed,
    date: Annotated[
        datetime | None,
        Option(formats=["%Y-%m-%d"], help=f"The first trade date. [default: {Plan.date}]"),
    ] = None,
    days: Annotated[int, Option(help="Trading days.")] = Plan.days,
    members: int = Plan.members,
    classes: int = Plan.classes,
    series: Annotated[int, Option(help="In all classes together.")] = Plan.series,
    entries: Annotated[int, Option(help="Quote entries a day.")] = Plan.entries,
    entries_per_message: int = Plan.entries_per_message,
    feed: Annotated[bool, Option(help="Write the feed's quotes.")] = Plan.feed,
    fault: Annotated[
        list[str] | None,
        Option(metavar="KIND[=COUNT]", help=f"Plant faults each day: {', '.join(FAULTS)}."),
    ] = None,
    burst: Annotated[
        bool, Option("--burst", help="Plant each fault inside a burst of updates.")
    ] = Plan.burst,
    loss: Annotated[
        float, Option(help="The chance that the A or B stream loses a packet.")
    ] = Plan.loss,
    retransmit: Annotated[
        bool, Option("--retransmit", help="Resend the blocks that both streams lose.")
    ] = Plan.retransmit,
    split_streams: Annotated[
        bool, Option("--split-streams", help="Write the A and B streams to a file each.")
    ] = Plan.split_streams,
    lines: Annotated[int, Option(help="OPRA lines, or Top channels.")] = Plan.lines,
    opra_version: Annotated[int, Option(help="The block version, 5 or 6.")] = Plan.opra_version,
    fix_version: Annotated[str, Option(help="4.2, 4.4 or 5.0sp2.")] = Plan.fix_version,
    log_json: LogJson = False,
) -> int:
    """Write a seeded synthetic session of any size, with chosen faults.

    Examples:
        firmquote simulate session
        firmquote simulate session --protocol sqf --days 5 --fault missed=2 --fault late
    """
    # Every option sets the plan's field of the same name, but --date and --fault are converted.
    named = {name: value for name, value in context.params.items() if name in Plan.__annotations__}
    named |= {"date": date.date() if date else Plan.date, "faults": _fault_counts(fault or [])}
    from firmquote.replay.market.calendar import clock_text, trade_date
    from firmquote.replay.text import counted
    from ..tools.simulate import write

    made = write.simulate(folder, Plan(**named))
    print(f"Wrote a synthetic session to {folder}")
    print(
        f"Planted {counted(len(made.faults), 'fault')}{' (New York time):' if made.faults else '.'}"
    )
    for kind, symbol, time in made.faults:
        print(f"{trade_date(time)} {clock_text(time)}  {symbol}  {kind}")
    if made.lost_blocks:
        print(f"Both streams lost {counted(made.lost_blocks, 'block')}.")
    return PASSED


def _fault_counts(options: list[str]) -> dict[str, int]:
    counts: dict[str, int] = {}
    for option in ",".join(options).split(",") if options else ():
        kind, _, count = option.strip().partition("=")
        if count and not (count.isascii() and count.isdigit()):
            raise UsageError(f"--fault: {option!r} has no whole count; write it as {kind}=3")
        counts[kind] = counts.get(kind, 0) + int(count or 1)
    return counts
