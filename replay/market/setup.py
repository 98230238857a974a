"""What every day of a replay shares."""

from collections.abc import Sequence

import polars as pl

from firmquote.codecs.catalog import Catalog
from firmquote.codecs.events import NUMERIC_ID, blank_events
from firmquote.codecs.jit import Rows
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
        catalog.given_ids = _listings(self.given_series.drop_nulls("id"), catalog)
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


def _listings(series: pl.DataFrame, catalog: Catalog) -> Rows:
    """FIX knows an id by its text, and Nasdaq's protocols by its number."""
    numbered = series.with_columns(
        key=pl.col("id").cast(pl.UInt32, strict=False).cast(pl.Int64) + NUMERIC_ID
    )
    by_text = series.with_columns(key=Catalog().order_keys(series["id"]))
    both = pl.concat([by_text, numbered.drop_nulls("key")])
    listings = blank_events(len(both))
    listings["series"], listings["instrument"] = both["number"], both["key"]
    if len(both):
        classes = both.select(pl.coalesce("underlying", root_of(pl.col("series")))).to_series()
        listings["underlying"] = catalog.name_numbers(classes)
    return listings
