"""A blank cell means all, or for ever, so a cell that is not read could change what is owed."""

import re
from collections.abc import Callable
from functools import cached_property, partial
from itertools import product

import polars as pl

from firmquote.codecs.symbols import bare_name, root_of
from firmquote.codecs.table.cells import Cells
from firmquote.codecs.table.headings import ATTRIBUTES
from firmquote.codecs.table.others import Other, others
from firmquote.codecs.table.refusals import (
    cure,
    ignoring,
    refuse,
    refuse_other_series,
    refuse_other_zones,
)
from firmquote.codecs.table.spellings import days
from firmquote.codecs.table.standing import names_other_venue, says_no
from firmquote.codecs.table.times import MIDNIGHT, day_texts
from firmquote.configs.errors import InputError
from firmquote.replay.market.reference import Reference
from .tables import is_specialist

_CLOCK = r"\d?\d:\d\d(:\d\d)?( ?[ap]m)?|\b\d?\d(\.\d\d)? ?[ap]\.?m\b"
_TIMED_HEADING = re.compile(r"(?i)time|hour|minute|hhmm|clock|window")
_ENDED = re.compile(r"(?i)inactive|terminated|removed|expired|ended|withdrawn|relinquished|dropped")
_LAST_DAY = re.compile(r"(?i)(last|final).?(day|date)")
_ANOTHER_DATE = re.compile(r"(?i)list(ed|ing)|earning|div|ipo|(trade|business).?da")
_ONLY = re.compile(r"(?i)([\w./]+) only\b|\bonly (?:in |for )?([\w./]+)")
_EVERY = r"(?i)^(all|any|every)\b"


def refuse_widened(cells: Cells, holds: str, known: Reference) -> None:
    """Refuses a row that leaves something open, and may give it in a column that is not read."""
    table = _Unread(cells, known)
    checks = {
        "series": [table.class_of_series],
        "assignments": [table.dates, table.role],
        "exclusions": [table.times, table.series, table.classes, table.members, table.standing],
        "directed": [table.times, table.classes],
        "relief": [table.series],
    }
    if holds == "exclusions":
        table.catch_alls()
    try:
        for check in checks.get(holds, ()) if table.others else ():
            check()
    except InputError as error:  # A file with a standard name may have no entry yet.
        raise InputError(f'{error} (the entry needs files, and holds = "{holds}")') from None


class _Unread:
    def __init__(self, cells: Cells, known: Reference) -> None:
        self._cells, self._known = cells, known
        self.others = others(cells)

    def times(self) -> None:
        cells = self._cells
        refuse_other_zones(cells, self.others, "start")
        for column in ("start", "end"):
            is_untimed = ~day_texts(cells, column).str.contains(":|^[0-9]{9}|T[0-9]").fill_null(
                True
            )
            doubt = (
                f"be a time of day, but that column is not read, so the {column} would be midnight"
            )
            self._refuse(is_untimed, _gives_a_time, column, doubt)
        doubt = "end the row, but that column is not read, so the row would never end"
        self._refuse(cells.text("end").is_null(), partial(self._dates, "end"), "end", doubt)

    def dates(self) -> None:
        for column, topic in (("to", "end"), ("from", "start")):
            doubt = f"{topic} the row, but that column is not read, so it would have no {topic}"
            tells = partial(self._dates, topic, has_column=column in self._cells)
            self._refuse(self._cells.text(column).is_null(), tells, column, doubt)

    def role(self) -> None:
        roles = self._cells.text("role")
        lower = roles.is_in([role for role in roles.unique() if not is_specialist(role)])
        doubt = "be the role, but that column is not read, so a lower duty would be taken"
        self._refuse(
            lower,
            lambda other, text: other.topic not in ("member", "record") and is_specialist(text),
            "role",
            doubt,
        )
        for other in self.others:  # A column headed Specialist may say yes, or name the member.
            if is_specialist(re.sub(r"(?i)^is.?\b|^is_|.?flag$|\?", "", other.heading)):
                is_own = other.texts == self._cells.text("member")
                is_yes = other.texts.str.contains(r"(?i)^(y|yes|true|1|x)$")
                if (row := other.first(lower & (is_own | is_yes), bool)) is not None:
                    remedy = f"write specialist under role, or {ignoring(other.heading)}"
                    refuse(self._cells, other, row, f"may {doubt}", remedy)

    def standing(self) -> None:
        every = pl.repeat(True, len(self._cells), eager=True)
        checks = {says_no: "was not granted", names_other_venue: "is another exchange's"}
        for other, (tells, doubt) in product(self.others, checks.items()):
            if (row := other.first(every, partial(tells, other))) is not None:
                doubt = f"may say that the row {doubt}, but that column is not read"
                remedy = f"remove the row, or {ignoring(other.heading)}"
                refuse(self._cells, other, row, doubt, remedy)

    def catch_alls(self) -> None:
        """A word for everything would be taken for a name, and so excuse nothing."""
        cells, classes = self._cells, self._cells.text("underlying")
        is_phrase = classes.str.contains(rf"{_EVERY}|\w \w\w")
        unknown = [
            name for name in classes.drop_nulls() if bare_name(name.upper()) not in self._classes
        ]
        complaint = "is no {0} of this session; name one, or leave it blank for every {0}"
        cells.refuse(is_phrase & classes.is_in(unknown), "underlying", complaint.format("class"))
        members = cells.text("member")
        is_every = members.str.contains(_EVERY) & ~members.is_in(self._members)
        cells.refuse(is_every, "member", complaint.format("member"))

    def series(self) -> None:
        is_open = self._cells.text("series").is_null()
        refuse_other_series(self._cells, self.others, is_open)
        doubt = "be an expiry, but that column is not read, so the row would cover every series"
        self._refuse(is_open, self._is_an_expiry, "expiry", doubt)

    def classes(self) -> None:
        cells = self._cells
        is_open = cells.text("underlying").is_null() & cells.text("series").is_null()
        is_sure = "underlying" in cells

        def tells(other: Other, text: str) -> bool:
            is_only = _only(text) & self._classes
            return bool(is_only) or other.names_a_class(text, self._classes, is_sure=is_sure)

        doubt = "name a class, but that column is not read, so the row would cover every class"
        self._refuse(is_open, tells, "underlying", doubt)

    def members(self) -> None:
        def tells(other: Other, text: str) -> bool:
            is_only = _only(text) & {*map(str.upper, self._members)}
            return bool(is_only) or other.names_a_member(text, self._members)

        doubt = "name a member, but that column is not read, so the row would cover every member"
        is_open = self._cells.text("member").is_null()
        self._refuse(is_open, tells, "member", doubt)

    def class_of_series(self) -> None:
        """A series with no class is taken to be of its root's, which nobody may be assigned."""
        assigned = {bare_name(row.underlying) for row in self._known.assignments or ()}
        roots = (
            self._cells.text("series")
            .str.to_uppercase()
            .str.extract(r"^(?:O:)?(.*?)\d? *\d{6}[CP]")
        )
        is_open = self._cells.text("underlying").is_null() & ~roots.is_in(assigned)
        owed = assigned - set(ATTRIBUTES)

        def tells(other: Other, text: str) -> bool:
            is_telling = other.topic == "underlying" or (not other.is_aside and len(text) > 1)
            return is_telling and bare_name(text.upper()) in owed

        doubt = "be its class, but that column is not read, so the series would not be owed"
        self._refuse(is_open, tells, "underlying", doubt)

    def _refuse(
        self, rows: pl.Series, tells: Callable[[Other, str], bool], column: str, doubt: str
    ) -> None:
        for other in self.others if rows.any() else ():
            if (row := other.first(rows, partial(tells, other))) is not None:
                refuse(self._cells, other, row, f"may {doubt}", cure(other.heading, column))

    def _dates(self, topic: str, other: Other, text: str, *, has_column: bool = False) -> bool:
        """Where the table has the column and leaves it blank, only a heading like it counts."""
        if topic == "end" and (_ENDED.fullmatch(text) or says_no(other, text)):
            return True
        if other.topic == topic or (topic == "end" and _LAST_DAY.search(other.heading)):
            return bool(re.search(r"\b\d", text))
        is_vague = other.topic in (None, "series") and not has_column
        is_vague &= not _ANOTHER_DATE.search(other.heading)
        return is_vague and bool(days(re.sub(r"[T ]\d?\d:\d\d.*", "", text)))

    def _is_an_expiry(self, other: Other, text: str) -> bool:
        found = days(re.sub(MIDNIGHT, "", text)) if other.topic is None else set()
        is_dated = "date" in other.heading.lower()  # An outage may fall on a day of expiry.
        return not is_dated and any(f"{day:%y%m%d}" in self._expiries for _, day in found)

    @cached_property
    def _members(self) -> set[str]:
        known = self._known
        assigned = (row.member for row in known.assignments or ())
        return {*assigned, *known.members, *known.members.values()}

    @cached_property
    def _expiries(self) -> set[str]:
        listed = self._known.series
        return set() if listed is None else set(listed["series"].str.slice(6, 6).unique())

    @cached_property
    def _classes(self) -> set[str]:
        known = self._known
        classes = {row.underlying for row in known.assignments or ()} | set(known.classes)
        if known.series is not None:
            named = known.series.select(root_of(pl.col("series")).append(pl.col("underlying")))
            classes |= set(named.to_series().drop_nulls().unique())
        return set(map(bare_name, classes))


def _only(text: str) -> set[str]:
    """The names in a remark such as "XYZ only"."""
    return {name.upper() for pair in _ONLY.findall(text) for name in pair if name.isupper()}


def _gives_a_time(other: Other, text: str) -> bool:
    text = re.sub(MIDNIGHT, "", text)
    if other.is_aside:  # A remark may say when it was made, but not from when to when.
        return other.topic == "remark" and bool(
            re.search(rf"(?i)({_CLOCK}) ?(-|to|until) ?\d", text)
        )
    is_timed = other.topic in ("start", "end") or bool(_TIMED_HEADING.search(other.heading))
    is_timed = is_timed and "day" not in f"{other.heading} {text}".lower().replace("of day", "")
    return bool(re.search(f"(?i){_CLOCK}", text) or (is_timed and re.fullmatch(r"[\d.]+\D*", text)))
