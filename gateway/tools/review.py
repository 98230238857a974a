"""Recording that someone reviewed a stored day."""

from datetime import date, datetime
from pathlib import Path

from firmquote.configs.errors import UsageError
from ..outputs.results.files import read_day, read_manifest, require_stored
from ..outputs.results.reviews import Review, add_review
from ..outputs.results.store import open_store
from .pages import refresh_pages


def record_review(out: Path, day: date, by: str, note: str, now: datetime) -> Review:
    for flag, text, wanted in (("--by", by, "who reviewed"), ("--note", note, "what was found")):
        if not text.strip():
            raise UsageError(f"{flag}: it is empty; say {wanted}")
        if any("\ud800" <= letter <= "\udfff" for letter in text):
            raise UsageError(f"{flag}: it is not valid text; type it in a UTF-8 terminal")
    require_stored(out, day)
    with open_store(out):
        # Nobody can have reviewed a result that cannot be read.
        read_day(out, day)
        read_manifest(out, day)
        review = add_review(out, day, by.strip(), note, now)
        refresh_pages(out, since=day)
    return review
