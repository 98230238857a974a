"""What the workers run. A task may be run again after its worker dies, or even twice at once."""

import pickle
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing
from datetime import date
from itertools import chain, groupby, islice
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple
from uuid import uuid4

from firmquote.codecs.catalog import Catalog, Contents, Renumbering
from firmquote.codecs.jit import Rows
from firmquote.codecs.protocol import Carries
from firmquote.configs.settings import Settings
from firmquote.replay.engine.groups.group import GroupTask, Tally, replay_group
from firmquote.replay.engine.groups.interleave import interleaved
from firmquote.replay.engine.groups.lanes import SUMMARY, Cutter
from firmquote.replay.engine.groups.streams import footprint
from firmquote.replay.engine.passes import by_date
from firmquote.replay.market.reference import Reference
from firmquote.replay.market.setup import Setup
from firmquote.replay.stream.status_feeds import StatusFeeds
from ...inputs.captures.capture import Capture
from ...inputs.captures.read import CaptureReader, Reading
from ...inputs.captures.sniff import content_of
from ...threads import ahead
from ..batch import spool


class Session(NamedTuple):
    """It goes to the workers in a file, which each task reads."""

    settings: Settings
    reference: Reference
    captures: list[Capture]
    lanes: int


class Lane(NamedTuple):
    path: Path
    size: int
    events: int


class Stream(NamedTuple):
    """Some captures, sequenced together and cut up. Their numbers are those of `catalog`."""

    lanes: dict[date, dict[int, Lane]]
    catalog: Contents
    reading: Reading
    holds: Carries
    footprint: set[str]
    directory: Rows


def _opened(path: Path, contents: Contents | None = None) -> tuple[Session, Setup]:
    session, catalog = pickle.loads(path.read_bytes()), Catalog()
    if contents:
        catalog.adopt(contents)
    names = [capture.name for capture in session.captures]
    return session, Setup(session.settings, session.reference, catalog, names)


def probe(captures: Sequence[Capture], settings: Settings, source: int) -> set[str]:
    """The footprint of a capture's first events, which is most often that of them all."""
    catalog = Catalog()
    reader = CaptureReader(captures, settings, catalog, settings.participant)
    with closing(reader.capture_events(source)) as batches:
        return set().union(*(footprint(events, catalog) for events in islice(batches, 1)))


def decode(shared: Path, sources: Sequence[int]) -> Stream:
    session, setup = _opened(shared)
    catalog, settings, folder = setup.catalog, setup.settings, shared.with_name(uuid4().hex)
    reader = CaptureReader(session.captures, settings, catalog, settings.participant, hashes=True)
    folder.mkdir()
    lanes, holds, names = {}, Carries(0), set()
    with closing(reader.events(sources)) as stream:
        for day, batches in groupby(by_date(stream), itemgetter(0)):
            cutter, counts = Cutter(catalog, session.lanes), Counter[int]()
            cut = chain.from_iterable(cutter.cut(events) for _, events in batches)
            for lane, events in chain(cut, cutter.finish()):
                spool.append(folder / f"{day}-{lane}", events)
                counts[lane] += len(events)
                if lane == SUMMARY:
                    holds |= content_of(events["kind"])
                    names |= footprint(events, catalog)
            paths = {lane: folder / f"{day}-{lane}" for lane in counts}
            lanes[day] = {
                at: Lane(path, path.stat().st_size, counts[at]) for at, path in paths.items()
            }
    reader.reading.respelt = set(catalog.respelt_roots())
    contents = catalog.contents(int(catalog.tables.usage.given) + 1)
    return Stream(lanes, contents, reader.reading, holds, names, reader.sequencer.directory)


def merged_lanes(
    lanes: Sequence[tuple[int, Lane]], numbers: Sequence[Renumbering], catalog: Catalog
) -> Iterator[Rows]:
    """Each lane comes with the number of its stream, by which `numbers` goes too."""
    batches = [
        (stream, map(numbers[stream].apply, spool.batches(lane.path, lane.size)))
        for stream, lane in lanes
    ]
    return map(StatusFeeds(catalog, ends_halts_only=True).completed, interleaved(batches))


def replay(
    shared: Path, numbering: Path, task: GroupTask, lanes: Sequence[tuple[int, Lane]]
) -> Tally:
    contents, numbers = pickle.loads(numbering.read_bytes())
    _, setup = _opened(shared, contents)
    return replay_group(setup, task, lambda: ahead(merged_lanes(lanes, numbers, setup.catalog), 2))
