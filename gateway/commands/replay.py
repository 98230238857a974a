"""`replay`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from firmquote.configs.errors import UsageError
from firmquote.replay.verdicts import Day
from .options import (
    Lenient,
    LogJson,
    Out,
    Participant,
    Paths,
    Rulebook,
    announce_compiling,
    exit_status,
    lenient_setting,
    participant_setting,
)
from .publish import DEFAULT_PREFIX, Mqtt, MqttPrefix, connected

if TYPE_CHECKING:
    from ..drivers.batch.run import Request
    from ..drivers.paced.plan import Plan
    from ..outputs.mqtt.publisher import Publisher


def replay(
    paths: Paths,
    out: Out,
    rulebook: Rulebook = None,
    emit: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="Write the updates that Rule 1082 calls for, as an event table."
        ),
    ] = None,
    participant: Participant = None,
    what_if: Annotated[
        str | None,
        Option(metavar="0,5,10,20", help="Also mitigate the book at each of these percentages."),
    ] = None,
    workers: Annotated[
        int | None, Option(metavar="N", min=1, help="Spread the work over N local Dask workers.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Spread the work over your own Dask cluster.")
    ] = None,
    mqtt: Mqtt = None,
    mqtt_prefix: MqttPrefix = DEFAULT_PREFIX,
    speed: Annotated[
        str | None,
        Option(metavar="N|max", help="Then play each day again, at N times real speed."),
    ] = None,
    start: Annotated[
        str | None, Option("--from", metavar="TIME", help="Play from this New York time.")
    ] = None,
    end: Annotated[
        str | None, Option("--to", metavar="TIME", help="Play up to this New York time.")
    ] = None,
    publish_quotes: Annotated[
        str | None,
        Option(metavar="AAPL,SPY", help="Play, and publish these classes' mitigated quotes."),
    ] = None,
    lenient: Lenient = False,
    log_json: LogJson = False,
) -> int:
    """Replay captures, and write a verdict for each trade date.

    Exit status: 0 all passed; 1 a verdict failed; 2 it could not run; 3 one is inconclusive.

    Examples:
        firmquote replay session --out results
        firmquote replay quotes.log feed.pcap --out results --rulebook phlx-1014
    """
    from ..drivers.batch.run import Request
    from ..drivers.paced.plan import plan_of

    plan = plan_of(speed, start, end, publish_quotes)
    if publish_quotes and mqtt is None:
        raise UsageError("--publish-quotes: quotes need a broker; add --mqtt mqtt://HOST[:PORT]")
    if workers and scheduler is not None:
        raise UsageError("--workers starts a cluster and --scheduler joins one; give only one")
    if scheduler == "":
        raise UsageError("--scheduler: the address is empty; give it as tcp://HOST:PORT")
    overrides = participant_setting(participant) | lenient_setting(lenient)
    if what_if is not None:
        overrides["what_if"] = [percent.strip(" %") for percent in what_if.split(",")]
    request = Request(
        paths=paths,
        out=out,
        rulebook=rulebook,
        emit=emit,
        overrides=overrides,
        workers=workers,
        scheduler=scheduler,
    )
    with connected(mqtt, mqtt_prefix) as publisher:
        if plan:
            return exit_status(_run_and_pace(request, out, plan, publisher))
        days = run_and_show(request)
        if publisher:
            publisher.days(out, days)
    return exit_status(days)


def _run_and_pace(
    request: "Request", out: Path, plan: "Plan", publisher: "Publisher | None"
) -> list[Day]:
    """The results are stored first, so that neither the pace nor the broker can touch them."""
    from ..drivers.paced.driver import PacedReplay
    from ..drivers.paced.pacer import Clock

    paced = PacedReplay(plan, publisher, Clock())
    days = run_and_show(replace(request, on_result=paced.note))
    paced.run(out, days)
    return days


def run_and_show(request: "Request") -> list[Day]:
    from ..drivers.batch.run import run
    from ..logs import log, shares_the_output
    from ..outputs.terminal import progress_bar, show_day

    announce_compiling()
    with progress_bar() as progress:
        days = run(request, progress)
    for day in days:
        for remark in () if shares_the_output() else (*day.assumptions, *day.notices):
            log.warning(remark, date=str(day.date))
        show_day(day, request.out)
    return days
