"""Rule 1017: what was wrong with a series' opening, judged on the book as it then stood."""

from .session import duration


def opening_findings(book, series, now):
    day = book.day
    underlying = day.class_of(series.root)
    since = book.underlying_opens.get(underlying)

    def has_passed(setting):
        return since is not None and now - since >= duration(day.setting(setting))

    specialists = day.holders(underlying, "specialist")
    makers = day.holders(underlying, "market_maker")
    valid = [  # a member is here once for each such badge
        day.member_of(badge)
        for badge, quote in book.quotes[series].items()
        if is_valid_width(book, series, quote)
    ]
    has_specialist = any(member in specialists for member in valid)
    others = sum(member in makers for member in valid)
    way = way_to_open(has_specialist, others, has_passed("opening.timeout"))
    faults = {
        "opened_early": not has_passed("opening.underlying_open"),
        "opened_without_valid_width": not way and day.setting("book") == "complete",
        "specialist_absent": specialists & day.judged_members() and not has_specialist,
    }
    if day.session.assignments is None and others:  # Any of them may be the specialist.
        faults["unverifiable"] = faults.pop("opened_without_valid_width")
    return [kind for kind, is_found in faults.items() if is_found]


def way_to_open(has_specialist, others, has_timed_out):
    if has_specialist:
        return "specialist"
    if others >= 2:
        return "two badges"
    return "one badge" if others and has_timed_out else None


def is_valid_width(book, series, quote):
    day = book.day
    band = sum(quote.bid.price >= edge for edge in day.setting("opening.bids_below"))
    width = day.setting("opening.widths")[band] * day.relief(series, "opening_multiplier", 1)
    return book.fault(series, quote.bid, quote.ask, width) is None
