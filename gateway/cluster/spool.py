"""Events in scratch files, which is how they pass between processes."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...codecs.compiled import Rows
from ...codecs.events import EVENT
from ...configs.errors import InputError

_COUNT_BYTES = 8


def append(path: Path, events: Rows) -> None:
    try:
        with path.open("ab") as file:
            file.write(len(events).to_bytes(_COUNT_BYTES, "little"))
            file.write(np.ascontiguousarray(events).view(np.uint8).data)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; make room, or choose another --out") from None


def batches(path: Path, size: int) -> Iterator[Rows]:
    """As they were appended. `size` is the file's, as the process that wrote it saw it."""
    with path.open("rb") as file:
        while file.tell() < size:
            events = np.empty(int.from_bytes(file.read(_COUNT_BYTES), "little"), EVENT)
            if not len(events) or file.readinto(events.view(np.uint8).data) < events.nbytes:
                raise InputError(f"{path}: this scratch file is cut short; check the disk")
            yield events
