"""`replay`, `demo` and `decode`."""

import sys
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from ...configs.errors import UsageError
from ...replay.verdicts import Day
from .common import (
    PASSED,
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
from .publishing import DEFAULT_PREFIX, Mqtt, MqttPrefix, connected

if TYPE_CHECKING:
    from ..mqtt.publisher import Publisher
    from ..pacing.plan import Plan
    from ..run import Request


class TableFormat(StrEnum):
    JSONL = "jsonl"
    CSV = "csv"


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
        Option(metavar="N|max", help="Then rehearse each day, at N times real speed."),
    ] = None,
    start: Annotated[
        str | None, Option("--from", metavar="TIME", help="Rehearse from this New York time.")
    ] = None,
    end: Annotated[
        str | None, Option("--to", metavar="TIME", help="Rehearse up to this New York time.")
    ] = None,
    publish_quotes: Annotated[
        str | None,
        Option(metavar="AAPL,SPY", help="Rehearse, and publish these classes' mitigated quotes."),
    ] = None,
    lenient: Lenient = False,
    log_json: LogJson = False,
) -> int:
    """Replay captures, and write a verdict for each trade date.

    Exit status: 0 all passed; 1 a verdict failed; 2 it could not run; 3 one is inconclusive.
    """
    from ..pacing.plan import plan_of
    from ..run import Request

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
            return exit_status(_run_and_rehearse(request, out, plan, publisher))
        days = _run_and_show(request)
        if publisher:
            publisher.days(out, days)
    return exit_status(days)


def _run_and_rehearse(
    request: "Request", out: Path, plan: "Plan", publisher: "Publisher | None"
) -> list[Day]:
    """The results are stored first, so that neither the pace nor the broker can touch them."""
    from ..pacing.pacer import Clock
    from ..pacing.rehearsal import Rehearsal

    rehearsal = Rehearsal(plan, publisher, Clock())
    days = _run_and_show(replace(request, on_result=rehearsal.note))
    rehearsal.run(out, days)
    return days


def demo(out: Out = Path("firmquote-demo"), log_json: LogJson = False) -> int:
    """Replay a built-in synthetic session with passes, a failure and a few feed faults."""
    from ..run import Request
    from ..simulate.demo import write_demo
    from ..simulate.placing import placed

    session = placed(write_demo, out / "session")
    (day,) = _run_and_show(Request(paths=[session], out=out))
    print(f"The session is synthetic. Its captures are in {session}")
    print(f"The report is {out / str(day.date) / 'report.html'}")
    return PASSED


def _run_and_show(request: "Request") -> list[Day]:
    from ..logs import log
    from ..run import run
    from ..terminal import progress_bar, show_day

    announce_compiling()
    with progress_bar() as progress:
        days = run(request, progress)
    for day in days:
        for remark in (*day.assumptions, *day.notices):
            log.warning(remark, date=str(day.date))
        show_day(day)
    return days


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
    from ...codecs.catalog import Catalog
    from ...configs.load import load_settings
    from ..captures.finding import find_inputs
    from ..captures.reading import CaptureReader
    from ..export import EventWriter
    from ..logs import log

    announce_compiling()
    everyone = participant == "all"
    overrides = participant_setting(None if everyone else participant) | lenient_setting(lenient)
    inputs = find_inputs(paths)
    settings = load_settings(rulebook, inputs.references.get("session.toml"), overrides)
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
