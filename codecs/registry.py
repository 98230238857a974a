"""The wire protocols that are read. A new one is its own folder, and one entry here."""

import re
from typing import Any

from firmquote.configs.settings import Settings
from .catalog import Catalog
from .fix.decoder import FIX
from .nasdaq.mold import TOP, TOPO
from .nasdaq.soup import SQF
from .opra.decoder import OPRA
from .protocol import Carries, Connection, Protocol

PROTOCOLS: list[Protocol[Any]] = [FIX, OPRA, SQF, TOP, TOPO]


class Decoding:
    """The decoders of one run, which share a catalog. `participant` is None for everyone."""

    def __init__(self, catalog: Catalog, settings: Settings, participant: str | None) -> None:
        self.catalog, self.settings = catalog, settings
        self.new = {each: each.prepare(catalog, settings, participant) for each in PROTOCOLS}


def connection_named(name: str) -> Connection:
    """The name says it all, so a connection is the same after a trip through an event table."""
    is_session = ">" in name
    known = [p for p in PROTOCOLS if bool(p.mark) == is_session and name.startswith(p.prefix)]
    if not known:
        return Connection("table", ~Carries(0))
    protocol = max(known, key=lambda protocol: len(protocol.prefix))
    known_of_it = protocol.feed, protocol.is_mitigated, protocol.caveat
    if not is_session:
        return Connection(protocol.name, protocol.carries, (), None, *known_of_it)
    ends = name.removeprefix(protocol.prefix).split(">")
    peer = protocol.prefix + ">".join(reversed(ends))
    parties = tuple(re.sub(r"\[.*\]$", "", end) for end in ends)  # A SubID stands in brackets.
    return Connection(protocol.name, protocol.carries, parties, peer, *known_of_it)
