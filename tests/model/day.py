"""One trade date's facts: its series and classes, who is assigned, and what is exempt."""

from calendar import monthrange
from datetime import date

from .session import EARLY_CLOSES, SECOND, instant, trade_date


def months_after(day, months):
    year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
    return date(year, month + 1, min(day.day, monthrange(year, month + 1)[1]))


class Day:
    def __init__(self, session, today):
        self.session = session
        self.date = today
        self.setting = session.setting
        self.member_of = session.member_of
        captured = [event for event in session.events if trade_date(event.time) == today]
        self.captured_members = {self.member_of(event.badge) for event in captured}
        self.events = [event for event in captured if not event.rejected]
        self.rows = {row["series"]: row for row in session.series or []}
        self.stated_classes = self._stated_classes()
        named = {event.series for event in self.events if event.series}
        self.listed = sorted(series for series in self._list(named) if self._exists(series))
        self.series = sorted(named.union(self.listed))
        self.quoted_classes = {
            (self.member_of(event.badge), self.class_of(event.series.root))
            for event in self.events
            if event.kind == "quote" and (event.bid_size or event.ask_size)
        }
        self.assignments = self._assignments()

    def _stated_classes(self):
        """The class of each root. The series list has the last word."""
        stated = [(e.series, e.underlying) for e in self.events if e.series]
        stated += [(series, row.get("underlying")) for series, row in self.rows.items()]
        return {series.root: underlying for series, underlying in stated if underlying}

    def _list(self, named):
        if self.session.series is None:
            return named
        return set(self.rows) | {event.series for event in self.events if event.kind == "listing"}

    def _exists(self, series):
        added = self.rows.get(series, {}).get("added")
        return (added or date.min) <= self.date <= series.expiry

    def _assignments(self):
        """The (member, class, role) in force."""
        if self.session.assignments is None:
            return {(*pair, "market_maker") for pair in self.quoted_classes}
        return {
            (row["member"], row["underlying"], row["role"])
            for row in self.session.assignments
            if self._in_force(row)
        }

    def _in_force(self, row):
        return (row["from"] or date.min) <= self.date <= (row["to"] or date.max)

    def class_of(self, root):
        return self.stated_classes.get(root) or root.rstrip("0123456789")

    def scope(self, event):
        """The series that an event names: one, a class, or all."""
        if event.series:
            return [event.series]
        if event.underlying:
            named = self.class_of(event.underlying)
            return [series for series in self.series if self.class_of(series.root) == named]
        return self.series

    def class_term(self, series, column, default):
        for row in self.session.classes:
            if row["underlying"] == self.class_of(series.root) and row[column] is not None:
                return row[column]
        return default

    def scheduled_close(self, series):
        usual = instant(self.date, self.class_term(series, "closes", "16:00"))
        return usual - 3 * 3600 * SECOND if self.date in EARLY_CLOSES else usual

    def relief(self, series, column, default):
        rows = [
            row
            for row in self.session.relief
            if row["underlying"] == self.class_of(series.root)
            and row[column] is not None
            and self._in_force(row)
        ]
        for_series = [row[column] for row in rows if row["series"] == series]
        for_class = [row[column] for row in rows if row["series"] is None]
        return max(for_series or for_class or [default])

    def has_role(self, role):
        return self.setting(f"roles.{role}.required_percent") is not None

    def holders(self, underlying, role):
        return {who for who, *assigned in self.assignments if assigned == [underlying, role]}

    def judges_opening(self, series, event):
        """Given the event that first opens the series."""
        quoted = {other.underlying for other in self.events if other.kind == "underlying"}
        return (
            self.setting("opening.timeout") is not None
            and event.kind == "open"
            and (series in self.listed or series == event.series)
            and self.class_of(series.root) in quoted
        )

    def assigned_roles(self, member, series):
        underlying = self.class_of(series.root)
        return {
            role for who, where, role in self.assignments if (who, where) == (member, underlying)
        }

    def judged_members(self):
        members = {member for member, _, _ in self.assignments}
        return members & self.captured_members if self.setting("book") == "partial" else members

    def own_rule(self, name):
        """A setting that no shipped rulebook has."""
        return self.session.overrides.get(name)

    def is_long_dated(self, series):
        term = self.own_rule(f"long_dated.{self.class_term(series, 'kind', 'equity')}")
        count, unit = (term or f"{self.setting('long_dated_months')} months").split()
        if unit == "days":
            return (series.expiry - self.date).days >= int(count)
        return series.expiry >= months_after(self.date, int(count))

    def is_excused(self, member, series, role):
        return self.own_rule(f"roles.{role}.only_quoted_classes") and (
            (member, self.class_of(series.root)) not in self.quoted_classes
        )

    def is_exempt(self, series, role):
        row = self.rows.get(series, {})
        facts = {
            "intraday_add": row.get("added") == self.date,
            "quarterly": row.get("quarterly", False),
            "adjusted": row.get("adjusted", series.root[-1].isdigit()),
            "long_dated": self.is_long_dated(series),
        }
        return any(facts[name] for name in self.setting(f"roles.{role}.exempt"))

    def is_excluded(self, member, series, when):
        return any(
            row["start"] <= when < row["end"]
            and row["reason"] in self.setting("exclusions")
            and row["member"] in (None, member)
            and row["underlying"] in (None, self.class_of(series.root))
            and row["series"] in (None, series)
            for row in self.session.exclusions
        )
