"""The log of reviews. It only grows, and each line holds the hash of the line before it."""

import hashlib
from datetime import date, datetime
from pathlib import Path
from typing import Annotated, NamedTuple

import msgspec
from msgspec import Meta, Struct

from ...inputs.captures.discover import REVIEWS
from .durable import write_whole
from .files import MANIFEST, VERDICTS, Versioned
from .manifest import sha256

FORMAT = 1


class ResultHash(Struct, frozen=True):
    """The manifest names the inputs, and `verify` ties the day's other files to these two."""

    verdicts_sha256: str
    manifest_sha256: str


class Review(Struct, frozen=True, kw_only=True):
    format: int = FORMAT
    date: date
    by: str
    at: Annotated[datetime, Meta(tz=True)]
    note: str
    result: ResultHash
    previous_sha256: str | None


class Log(NamedTuple):
    reviews: list[Review]
    flaws: list[str]


def result_hash(out: Path, day: date) -> ResultHash | None:
    verdicts, manifest = out / str(day) / VERDICTS, out / str(day) / MANIFEST
    is_stored = verdicts.is_file() and manifest.is_file()
    return ResultHash(sha256(verdicts), sha256(manifest)) if is_stored else None


def read_reviews(out: Path) -> Log:
    log, previous = Log([], []), None
    for number, line in enumerate(_content(out).splitlines(), 1):
        if not line.strip():
            continue
        place = f"{REVIEWS}: line {number}"
        try:
            if msgspec.json.decode(line, type=Versioned).format > FORMAT:
                log.flaws.append(f"{place} is from a later release; upgrade firmquote")
            else:
                log.reviews.append(msgspec.json.decode(line, type=Review))
                if log.reviews[-1].previous_sha256 != previous:
                    cause = "the line before it was changed or removed"
                    log.flaws.append(f"{place}: {cause}; restore the file")
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            log.flaws.append(f"{place} cannot be read ({error}); restore the file")
        previous = _digest(line)
    return log


def add_review(out: Path, day: date, by: str, note: str, at: datetime) -> Review:
    """The caller holds the folder's lock, and `day` is stored."""
    content, result = _content(out), result_hash(out, day)
    assert result
    lines = [line for line in content.splitlines() if line.strip()]
    previous = _digest(lines[-1]) if lines else None
    review = Review(date=day, by=by, at=at, note=note, result=result, previous_sha256=previous)
    if content and not content.endswith(b"\n"):
        content += b"\n"
    # A crash in the middle of a plain append would leave half a line for good.
    write_whole(out, out / REVIEWS, content + msgspec.json.encode(review) + b"\n")
    return review


def _content(out: Path) -> bytes:
    return (out / REVIEWS).read_bytes() if (out / REVIEWS).exists() else b""


def _digest(line: bytes) -> str:
    return hashlib.sha256(line).hexdigest()
