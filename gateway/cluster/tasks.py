"""What the workers run. A task may be run again after its worker dies, or even twice at once."""

import pickle
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from uuid import uuid4

from ...codecs.catalog import Catalog, Contents
from ...codecs.compiled import Rows
from ...configs.settings import Settings
from ...replay.groups.group import Brief, Tally, replay_group
from ...replay.reference import Reference
from ...replay.session import Session
from ..captures.finding import Capture
from ..captures.holdings import Holds, held_by
from ..captures.reading import CaptureReader, Reading
from ..threads import ahead
from . import spool


class Decoded(NamedTuple):
    events: Path  # numbered by `catalog`
    size: int
    catalog: Contents
    reading: Reading
    holds: Holds


class Shared(NamedTuple):
    """A session, as the workers are given it."""

    settings: Settings
    reference: Reference
    catalog: Contents
    sources: list[str]


def decode(capture: Capture, settings: Settings, scratch: Path) -> Decoded:
    catalog, path = Catalog(), scratch / f"decoded-{uuid4().hex}"
    reader = CaptureReader([capture], settings, catalog, settings.participant, hashes=True)
    path.touch()
    holds = Holds(0)
    for events in reader.capture_events(0):
        spool.append(path, events)
        holds |= held_by(events["kind"])
    return Decoded(path, path.stat().st_size, catalog.contents(), reader.reading, holds)


def replay(shared: Path, brief: Brief, events: Path, size: int) -> Tally:
    settings, reference, contents, sources = pickle.loads(shared.read_bytes())
    catalog = Catalog()
    catalog.adopt(contents)
    session = Session(settings, reference, catalog, sources)

    def batches() -> Iterator[Rows]:
        return (batch for batch, _ in ahead(spool.batches(events, size), 2))

    return replay_group(session, brief, batches)
