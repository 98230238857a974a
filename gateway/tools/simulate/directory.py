"""What SQF and the Top feed share on one day: the instrument ids, the clock and the session."""

from datetime import UTC, datetime

import numpy as np

from firmquote.codecs.nasdaq.encode import LISTING
from .actions import MINUTE, SECOND
from .market import Market
from .script import Hours


class Directory:
    def __init__(self, market: Market, hours: Hours) -> None:
        day = datetime.fromtimestamp(hours.open // SECOND, UTC)
        self.session = f"{day:%Y%m%d}"
        self.midnight = hours.open - 570 * MINUTE
        self.roots = np.array(market.roots, "S6")
        # Ids hold for one date, so each day gives them out differently.
        self.ids = np.roll(np.arange(1, len(market.underlying) + 1), day.toordinal())
        self.listings = np.zeros(len(self.ids), LISTING)
        self.listings["instrument"], self.listings["root"] = self.ids, self.roots[market.underlying]
        for name in ("expiry", "call", "strike"):
            self.listings[name] = getattr(market, name)
