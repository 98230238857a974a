"""What changed when one result of a day replaced another."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from pathlib import Path

from msgspec import Struct
from msgspec.structs import replace

from firmquote.configs.errors import InputError
from firmquote.replay.text import some_of
from firmquote.replay.verdicts import Day
from ..phrases import bounds_text
from .files import MANIFEST, read_day, read_manifest
from .manifest import Manifest, flat_settings, sha256

CHANGE = "change.json"


class Difference(Struct, frozen=True):
    name: str
    before: str | None  # None on the side that lacks it
    after: str | None


class Change(Struct, frozen=True, kw_only=True):
    format: int = 1
    date: date
    replaced_by: str  # the SHA-256 of the new result's manifest
    files: tuple[str, ...]  # those of the day's folder that differ
    unreadable: bool = False  # whether the old result could not be read, so that the rest is empty
    made_by: tuple[Difference, ...] = ()  # the release and the rulebook
    inputs: tuple[Difference, ...] = ()
    settings: tuple[Difference, ...] = ()
    verdicts: tuple[Difference, ...] = ()


def change_between(old: Path, new: Path, day: date, files: Sequence[str]) -> Change:
    """`old` and `new` each hold a folder for `day`."""
    change = Change(date=day, replaced_by=sha256(new / str(day) / MANIFEST), files=tuple(files))
    try:
        before = _facts(read_day(old, day), read_manifest(old, day))
    except InputError:
        return replace(change, unreadable=True)
    after = _facts(read_day(new, day), read_manifest(new, day))
    return replace(change, **{part: _differences(before[part], after[part]) for part in before})


def _facts(day: Day, manifest: Manifest) -> dict[str, dict[str, str]]:
    verdicts = {
        f"{row.member} as {row.role}": f"{row.verdict} at {row.percent:f}%{bounds_text(row)}"
        for row in day.verdicts
    }
    sections = {"dissemination": day.dissemination.verdict, "opening": day.opening.verdict}
    unread = dict.fromkeys(manifest.unread_files, "unread")
    return {
        "made_by": {"release": manifest.version, "rulebook": day.rulebook},
        "inputs": unread | {file.name: file.sha256 for file in manifest.inputs},
        "settings": dict(flat_settings(manifest.settings)),
        "verdicts": verdicts | sections,
    }


def _differences(before: Mapping[str, str], after: Mapping[str, str]) -> tuple[Difference, ...]:
    pairs = (Difference(name, before.get(name), after.get(name)) for name in {**before, **after})
    return tuple(pair for pair in pairs if pair.before != pair.after)


def change_text(change: Change) -> str:
    if change.unreadable:
        return "the old result cannot be read"
    return "; ".join(_clauses(change)) or f"only these files differ: {some_of(change.files, 9)}"


def _clauses(change: Change) -> Iterator[str]:
    yield from map(_from_and_to, change.made_by)
    inputs = [
        f"{one.name} {'added' if not one.before else 'changed' if one.after else 'removed'}"
        for one in change.inputs
    ]
    for title, texts in (
        ("inputs", inputs),
        ("settings", [one.name for one in change.settings]),
        ("verdicts", list(map(_from_and_to, change.verdicts))),
    ):
        if texts:
            yield f"{title}: {some_of(texts)}"


def _from_and_to(one: Difference) -> str:
    return f"{one.name} was {one.before or 'absent'} and is {one.after or 'absent'}"
