"""What every day of a replay shares."""

from collections.abc import Sequence

import polars as pl

from firmquote.codecs.catalog import Catalog
from firmquote.codecs.symbols import root_of
from firmquote.configs.settings import Settings
from ..book.state import SHARED_BIT
from .reference import SERIES_SCHEMA, Reference
from .spellings import Spellings


class Setup:
    """Numbers the reference files' series at once, since later only decoders add to the catalog."""

    def __init__(
        self, settings: Settings, reference: Reference, catalog: Catalog, sources: Sequence[str]
    ) -> None:
        self.spellings = Spellings(reference)
        reference = self.spellings.respelt(reference)
        catalog.merge_roots(self.spellings.roots)
        self.settings, self.reference, self.catalog = settings, reference, catalog
        self.sources = sources
        given = (
            SERIES_SCHEMA.to_frame()
            if reference.series is None
            else reference.series.sort("series")
        )
        self.given_series = given.with_columns(number=catalog.number_given(given["series"]))
        self.stated_classes = self.given_series.drop_nulls("underlying").select(
            "number", "underlying"
        )
        stated = given.drop_nulls("underlying").select(root_of(pl.col("series")), "underlying")
        self.stated_roots: dict[str, str] = dict(stated.unique().sort("underlying").iter_rows())
        self.given_classes: set[str] = {*stated["underlying"].unique(), *reference.classes}
        self.given_classes |= {row.underlying for row in reference.assignments or ()}
        excluded = pl.Series([row.series for row in reference.exclusions], dtype=pl.String)
        self.excluded_series = dict(zip(excluded, catalog.series_numbers(excluded), strict=True))
        self.badges: dict[str, list[str]] = {}  # by member, as badges.csv has them
        self.badge_bits: dict[str, int] = {}
        for badge, member in sorted(reference.members.items()):
            self.badges.setdefault(member, []).append(badge)
            self.badge_bits[badge] = min(1 << len(self.badges[member]), SHARED_BIT)
