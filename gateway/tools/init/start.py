"""Looking at a folder, and writing what it lacks. No file is ever replaced."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from firmquote.codecs.events import Kind
from firmquote.configs.errors import InputError
from firmquote.configs.load import load_settings
from firmquote.configs.settings import Settings
from firmquote.configs.tables import TableMapping
from firmquote.replay.text import counted, some_of
from firmquote.replay.verdicts import Day
from ...drivers.batch.run import Request, run
from ...inputs.captures.discover import Inputs, find_session_file, named_files, sorted_files
from ...inputs.captures.formats import READERS
from ...inputs.captures.likely_mapping import changes_reading, entry, exact_pattern, likely_mapping
from ...inputs.reference import UNREVIEWED, kinds_of, read_reference
from .drafts import TO_CHECK, Drafts, draft_text
from .session_file import session_text
from .survey import Survey

# The kinds that a file under another name is tried as, with those that ask most of it first.
_LISTS = ("exclusions", "assignments", "series", "badges")


def start_session(folder: Path) -> Iterator[str]:
    """Yields the lines of its account."""
    if not folder.is_dir():
        cause = "not a folder" if folder.exists() else "no such folder"
        raise InputError(f"{folder}: {cause}; give the folder that holds the captures")
    session_file = find_session_file([folder])
    settings = load_settings(None, session_file)
    inputs = sorted_files([folder], set(), settings.ignore, settings.tables)
    survey = Survey(inputs.captures, settings)
    suggested = _suggested(folder, inputs, survey, settings)
    yield from _section("Files", _files(inputs, survey, settings, suggested))

    drafts, days = Drafts(), []
    unread = (name for name in (*survey.refusals, *inputs.unread) if name not in suggested)
    lacks = [f"{name} cannot be read; mend it, or name it under ignore." for name in unread]
    exports = [mapping for mapping in suggested.values() if mapping.holds == "events"]
    if not (inputs.captures or exports):
        lacks.append("There is no capture to judge; add FIX logs, packet captures or event tables.")
    elif inputs.captures and not survey.refusals:
        try:
            days = run(Request(paths=[folder], on_result=drafts.take))
        except InputError as error:
            lacks.append(f"A replay stops: {error}.")
    firms = set(drafts.members(survey.senders).values())
    # An export with no column for the badge can only be one firm's.
    is_one_firm = len(firms) == 1 or (not firms and any("badge" in one.values for one in exports))
    entries = list({mapping.files: mapping for mapping in suggested.values()}.values())
    listed = {
        f"{holds}.csv" for name in inputs.references for holds in kinds_of(name, settings.tables)
    }
    listed |= {f"{mapping.holds}.csv" for mapping in entries}

    written = []
    if not session_file and _create(
        folder / "session.toml", session_text(entries, is_one_firm=is_one_firm)
    ):
        written.append("session.toml" + ', with book = "partial" for one firm' * is_one_firm)
    unreviewed = list(drafts.reference.drafts)
    for name, frame in drafts.files(survey.senders).items() if days else ():
        if name not in listed and _create(folder / name, draft_text(frame)):
            written.append(f"{name}, a draft of {counted(frame.height, 'row')}")
            unreviewed.append(name)
    yield from _section("Written", written or ["Nothing: init replaces no file."])

    if entries:
        place = "remove the # before each line in" if not session_file else "add each to"
        lacks.append(f"Check these guesses, {place} session.toml, and run init again:")
        lacks += (f"  {line}" for mapping in entries for line in entry(mapping))
    for name in unreviewed:
        check = TO_CHECK.get(name, "check each row")
        lacks.append(f"{name} is not used yet: {check}; then delete its column {UNREVIEWED!r}.")
    if days and not survey.count(Kind.QUOTE):
        lacks.append("The captures hold no member's quotes, so the quoting duty cannot be judged.")
    is_partial = settings.book == "partial" or (is_one_firm and not session_file)
    lacks += _doubts(days, unreviewed, is_partial=is_partial)
    yield from _section("Missing for a decisive verdict", lacks or ["Nothing."])
    yield from _section("Also", _remarks(survey, firms, is_partial=is_partial) if days else [])
    yield f"Next: firmquote replay {folder} --out results"


def _section(title: str, lines: list[str]) -> Iterator[str]:
    if lines:
        yield from (f"{title}:", *(f"  {line}" for line in lines), "")


def _create(path: Path, text: str) -> bool:
    with suppress(FileExistsError), path.open("x", encoding="utf-8") as file:
        file.write(text)
        return True
    return False


def _suggested(
    folder: Path, inputs: Inputs, survey: Survey, settings: Settings
) -> dict[str, TableMapping]:
    """An entry for each table that needs one, by the file's name."""
    found = {}
    read = {capture.name for capture in inputs.captures}
    refused = {one.name for one in inputs.captures if one.format not in READERS} & {
        *survey.refusals
    }
    for name, path in named_files([folder], set()):
        if name in inputs.unread or name in refused:
            likely = likely_mapping(path, name)
            if likely and (name not in read or changes_reading(likely)):
                found[name] = likely
        if name in (*inputs.skipped, *inputs.unread) and name not in found:
            for holds in _LISTS:
                mapping = TableMapping(files=exact_pattern(name), holds=holds)  # type: ignore[arg-type]
                if _reads(name, path, mapping, settings):
                    found[name] = mapping
                    break
    mapped = {table.files for table in settings.tables}
    return {name: mapping for name, mapping in found.items() if mapping.files not in mapped}


def _reads(name: str, path: Path, mapping: TableMapping, settings: Settings) -> bool:
    """Its dates may have two readings, which says nothing of what it holds."""
    for order in ("mdy", "dmy"):
        with suppress(InputError):
            read_reference({name: path}, settings.roles, [mapping], order)
            return True
    return False


def _files(
    inputs: Inputs, survey: Survey, settings: Settings, suggested: dict[str, TableMapping]
) -> list[str]:
    found = {
        name: " and ".join(f"a list of {holds}" for holds in kinds_of(name, settings.tables))
        or "the settings"
        for name in inputs.references
    }
    found |= {each.name: survey.description(at) for at, each in enumerate(inputs.captures)}
    for name, mapping in suggested.items():
        what = "quotes or trades" if mapping.holds == "events" else mapping.holds
        found[name] = f"a table of {what}, which is unread until it has a [[tables]] entry"
    told = tuple(f"{name} {verb} " for name in suggested for verb in ("is", "went"))
    others = (notice for notice in inputs.notices if not notice.startswith(told))
    return sorted((*(f"{name} is {what}." for name, what in found.items()), *others))


def _doubts(days: list[Day], unreviewed: list[str], *, is_partial: bool) -> list[str]:
    """What a replay says would settle each open verdict, unless a new file has just answered it."""
    subjects: dict[tuple[str, str], dict[str, None]] = {}
    for day in days:
        parts = [(row.member, row.missing, row.settled_by) for row in day.verdicts]
        parts += [
            ("the feed", day.dissemination.missing, day.dissemination.settled_by),
            ("the opening", day.opening.missing, day.opening.settled_by),
            (str(day.date), day.missing, day.settled_by),
        ]
        answered = [name for name in unreviewed if name != "badges.csv"] + ["partial"] * is_partial
        for subject, missing, cure in parts:
            if missing and cure and not any(answer in cure for answer in answered):
                subjects.setdefault((missing, cure), {})[subject] = None
    return [
        f"For {some_of(list(names))}: {missing}; {cure}."
        for (missing, cure), names in subjects.items()
    ]


def _remarks(survey: Survey, firms: set[str], *, is_partial: bool) -> list[str]:
    found = []
    if not survey.count(Kind.DISSEMINATED):
        found.append("There is no capture of the exchange's feed, so the feed is not checked.")
    if firms and not is_partial:
        names = some_of(sorted(firms))
        found.append(f'The quotes are those of {names}. If others quote too, set book = "partial".')
    return found
