"""What the workers run. A task may be run again after its worker dies, or even twice at once."""

import pickle
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple
from uuid import uuid4

from firmquote.codecs.catalog import Catalog, Contents
from firmquote.codecs.jit import Rows
from firmquote.codecs.protocol import Carries
from firmquote.configs.settings import Settings
from firmquote.replay.engine.groups.group import GroupTask, Tally, replay_group
from firmquote.replay.market.reference import Reference
from firmquote.replay.market.setup import Setup
from ...inputs.captures.capture import Capture
from ...inputs.captures.read import CaptureReader, Reading
from ...inputs.captures.sniff import content_of
from ...threads import ahead
from ..batch import spool


class Decoded(NamedTuple):
    events: Path  # numbered by `catalog`
    size: int
    catalog: Contents
    reading: Reading
    holds: Carries


class Shared(NamedTuple):
    """A session, as the workers are given it."""

    settings: Settings
    reference: Reference
    catalog: Contents
    sources: list[str]


def decode(files: Sequence[Capture], settings: Settings, scratch: Path) -> Decoded:
    """Decode one capture, which may have been rotated through several files."""
    catalog, path = Catalog(), scratch / f"decoded-{uuid4().hex}"
    reader = CaptureReader(files, settings, catalog, settings.participant, hashes=True)
    path.touch()
    holds = Carries(0)
    for events in reader.capture_events(0):
        spool.append(path, events)
        holds |= content_of(events["kind"])
    return Decoded(path, path.stat().st_size, catalog.contents(), reader.reading, holds)


def replay(shared: Path, task: GroupTask, events: Path, size: int) -> Tally:
    settings, reference, contents, sources = pickle.loads(shared.read_bytes())
    catalog = Catalog()
    catalog.adopt(contents)
    setup = Setup(settings, reference, catalog, sources)

    def batches() -> Iterator[Rows]:
        return (batch for batch, _ in ahead(spool.batches(events, size), 2))

    return replay_group(setup, task, batches)
