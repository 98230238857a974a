"""What the workers run. A task may be run again after its worker dies, or even twice at once."""

import pickle
from pathlib import Path
from typing import NamedTuple
from uuid import uuid4

from ...codecs.catalog import Catalog, Contents
from ...configs.settings import Settings
from ...replay.groups.group import Brief, Tally, replay_group
from ...replay.reference import Reference
from ...replay.session import Session
from ..captures.finding import Capture
from ..captures.reading import CaptureReader, Reading
from ..threads import ahead
from . import spool


class Decoded(NamedTuple):
    events: Path  # numbered by `catalog`
    size: int
    catalog: Contents
    reading: Reading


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
    for events in reader.capture_events(0):
        spool.append(path, events)
    return Decoded(path, path.stat().st_size, catalog.contents(), reader.reading)


def replay(shared: Path, brief: Brief, events: Path, size: int) -> Tally:
    settings, reference, contents, sources = pickle.loads(shared.read_bytes())
    catalog = Catalog()
    catalog.adopt(contents)
    session = Session(settings, reference, catalog, sources)
    return replay_group(session, brief, lambda: ahead(spool.batches(events, size), 2))
