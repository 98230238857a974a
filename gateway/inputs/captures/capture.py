"""A file that holds messages."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Capture:
    name: str  # as results give it: relative to its session folder
    path: Path
    format: str
    continues: bool = False  # Its packets go on from those of the capture listed before it.
