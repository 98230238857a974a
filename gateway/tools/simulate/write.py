"""Writes a synthetic session folder."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from firmquote.codecs.opra.encode import PCAP_HEADER
from firmquote.configs.errors import UsageError
from .actions import Array
from .channels import Channels
from .directory import Directory
from .exchange import FIRM, Exchange
from .faults import plant
from .feed import Feed
from .lines import Lines
from .logs import Logs
from .market import Market
from .plan import Plan
from .script import Hours, Script
from .sqf import Ports, capture_name
from .streams import Streams, capture_names
from .traffic import slices


class Fault(NamedTuple):
    kind: str
    series: str  # the OSI symbol
    time: int  # of the step at fault, or at which the exchange made up a message


@dataclass(frozen=True)
class Simulated:
    """What a replay of the session should find."""

    dates: tuple[date, ...]
    faults: tuple[Fault, ...]
    updates_due: int  # 0 without the feed
    lost_blocks: int  # on both streams, whether retransmitted or not


def simulate(folder: Path, plan: Plan) -> Simulated:
    """Write the session into a new or empty folder. The same plan gives the same bytes."""
    return write_session(folder, plan, _trading_days(plan))


def write_session(
    folder: Path,
    plan: Plan,
    days: dict[date, Hours],
    add_incidents: Callable[[Script], None] | None = None,
) -> Simulated:
    market = Market(plan, max(days))
    symbols = market.symbols()
    planted: list[Fault] = []
    updates_due = lost_blocks = 0
    try:
        _require_empty(folder)
        for day, hours in days.items():
            random = np.random.default_rng([plan.seed, day.toordinal()])
            script = Script(market, hours, plan.entries_per_message, random)
            if add_incidents:
                add_incidents(script)
            faults = plant(script, plan, random)
            if day == plan.date:  # only now is the plan known to fit
                _begin(folder, plan, market)
            due, lost = _write_day(folder, plan, script, faults, random)
            updates_due, lost_blocks = updates_due + due, lost_blocks + lost
            planted += [Fault(kind, symbols[at], time) for time, at, kind in faults.tolist()]
    except OSError as error:
        raise UsageError(
            f"{folder}: cannot write the session ({error.strerror or error}); choose another folder"
        ) from error
    return Simulated(tuple(days), tuple(planted), updates_due, lost_blocks)


def _trading_days(plan: Plan) -> dict[date, Hours]:
    import exchange_calendars  # slow to import, and the demo does without

    start, end = plan.date - timedelta(14), plan.date + timedelta(14 + 2 * plan.days)
    calendar = exchange_calendars.get_calendar("XNYS", start=start, end=end)
    schedule = calendar.schedule.loc[str(plan.date) :].head(plan.days)
    days = {
        row.Index.date(): Hours(row.open.value, row.close.value) for row in schedule.itertuples()
    }
    if plan.date not in days:
        raise UsageError(f"{plan.date} is not a trading day; the next one is {min(days)}")
    return days


def _require_empty(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise UsageError(f"{folder}: this is not an empty folder; name a new or an empty one")


def _begin(folder: Path, plan: Plan, market: Market) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    market.write_members(folder)
    if plan.protocol == "sqf":  # Its directories list the series.
        captures = [*capture_names(plan), *map(capture_name, market.members)]
    else:
        market.write_series(folder)
        captures = list(capture_names(plan)) if plan.feed else []
    for name in captures:
        _append(folder / name, PCAP_HEADER)


def _write_day(
    folder: Path, plan: Plan, script: Script, faults: Array, random: np.random.Generator
) -> tuple[int, int]:
    """Returns the number of updates due, and of blocks lost."""
    market = script.market
    # Delays and losses have their own generators, so neither changes the logs or the other.
    delays, losses = random.spawn(2)
    exchange, feed, streams = Exchange(market), Feed(market, faults, delays), Streams(plan, losses)
    quoting, lines = _writers(plan, script, faults)
    due = 0
    for batch, until in slices(script, faults, plan.entries, random):
        for name, text in quoting(batch):
            _append(folder / name, text)
        if isinstance(lines, Channels):
            lines.announce(batch)
        elif not plan.feed:
            continue
        updates = exchange.apply(batch if plan.feed else batch[:0])
        due += int(np.count_nonzero(updates["type"] == FIRM))
        if len(blocks := lines.blocks(feed.carry(updates, until), until)):
            streams.send(blocks)
        for name, records in streams.captured(until).items():
            _append(folder / name, records)
    return due, streams.lost_blocks


def _writers(
    plan: Plan, script: Script, faults: Array
) -> tuple[Callable[[Array], Iterator[tuple[str, bytes]]], Lines | Channels]:
    """Returns what writes the members' connections, and what numbers the feed."""
    market, hours = script.market, script.hours
    if plan.protocol == "fix":
        return Logs(market, plan.fix_version, is_verbose=plan.verbose_fix).lines, Lines(
            market, plan, hours, faults
        )
    directory = Directory(market, hours)
    return Ports(market, directory, hours).packets, Channels(market, plan, directory, hours, faults)


def _append(path: Path, data: bytes) -> None:
    with path.open("ab") as file:
        file.write(data)
