"""Random reference files and settings. Values sit on the edges that the rules draw."""

from datetime import date, timedelta
from decimal import Decimal

from .day import months_after
from .session import EVERY_EXEMPTION, RULEBOOKS, Series

ROOTS = {"XYZ": ["XYZ", "XYZ", "XYZ1"], "AB": ["AB", "AB", "AB2"], "SPX": ["SPX", "SPXW"]}
BADGES = {"A1": "MMA", "A2": "MMA", "A3": "MMA", "B1": "MMB", "B2": "MMB"}
UNLISTED_BADGES = ["MMC", "STRAY"]
MEMBERS = ["MMA", "MMB", "MMC", "SILENT"]
REASONS = ["outage", "exception", "limit_state", "straddle_state"]
ONE_DAY = timedelta(days=1)


def decimals(text):
    return [Decimal(word) for word in text.split()]


def maybe(rng, chance, value):
    return value if rng.random() < chance else None


def class_of(series):
    return next(name for name, roots in ROOTS.items() if series.root in roots)


def random_series(rng, dates):
    near = [dates[-1] + 30 * ONE_DAY] * 6 + [dates[0], dates[0] - ONE_DAY]
    far = [months_after(rng.choice(dates), months) for months in (9, 9, 3)]
    expiries = near + far + [expiry - ONE_DAY for expiry in far]
    return sorted(
        {
            Series(
                rng.choice(ROOTS[name]),
                rng.choice(expiries),
                rng.choice("CP"),
                rng.choice(decimals("45 50 52.5 57")),
            )
            for name in rng.sample(sorted(ROOTS), rng.randint(2, 3))
            for _ in range(rng.randint(2, 5))
        }
    )


def series_rows(rng, universe, dates):
    columns = ["series"] + [
        column for column in ("underlying", "quarterly", "adjusted", "added") if rng.random() < 0.8
    ]
    rows = [
        {
            "series": series,
            "underlying": maybe(rng, 0.85, class_of(series)),
            "quarterly": rng.random() < 0.15,
            "adjusted": rng.random() < (0.8 if series.root[-1].isdigit() else 0.05),
            "added": maybe(rng, 0.2, rng.choice([*dates, date(2018, 1, 2)])),
        }
        for series in rng.sample(universe, max(1, len(universe) - rng.randint(0, 2)))
    ]
    return [{column: row[column] for column in columns} for row in rows]


def date_span(rng, dates):
    first, last = sorted(rng.choices([dates[0] - ONE_DAY, *dates, dates[-1] + ONE_DAY], k=2))
    return {"from": first, "to": last}


def assignment_rows(rng, dates):
    rows = []
    for name in ROOTS:
        holders = [(member, "market_maker") for member in MEMBERS if rng.random() < 0.7]
        holders += [(member, "specialist") for member in rng.sample(MEMBERS, rng.randint(0, 1))]
        for member, role in holders:
            span = {key: maybe(rng, 0.25, day) for key, day in date_span(rng, dates).items()}
            rows.append({"member": member, "underlying": name, "role": role, **span})
    return rows


def class_rows(rng):
    return [
        {
            "underlying": name,
            "min_size": rng.choice([None, 1, 5, 10]),
            "mitigation_percent": rng.choice([None, *decimals("0 5 12.5 20")]),
            "tick": rng.choice([None, "nickel", "penny", "all_penny"]),
            "closes": rng.choice([None, "16:00", "16:15"]),
            "kind": "index" if name == "SPX" else rng.choice([None, "equity"]),
        }
        for name in ROOTS
        if rng.random() < 0.8
    ]


def exclusion_rows(rng, universe, instants):
    rows = []
    for _ in range(rng.choice([0, 2, 5, 9])):
        first = rng.randrange(len(instants) - 1)
        last = min(first + rng.choice([1, 2, 5, 20]), len(instants) - 1)
        series = rng.choice(universe)
        rows.append(
            {
                "reason": rng.choice(REASONS[:2] + REASONS),
                "start": instants[first],
                "end": instants[last],
                "member": maybe(rng, 0.5, rng.choice(MEMBERS)),
                "underlying": maybe(rng, 0.4, class_of(series)),
                "series": maybe(rng, 0.3, series),
            }
        )
    return rows


def directed_rows(rng, instants):
    rows = []
    for _ in range(rng.choice([0, 0, 1, 4])):
        start, end = sorted(rng.sample(instants, 2))
        rows.append({"member": rng.choice(MEMBERS), "start": start, "end": maybe(rng, 0.8, end)})
    return rows


def relief_rows(rng, universe, dates):
    """At most one row for a class or series: two figures for one date are refused as input."""
    scopes = [(class_of(series), maybe(rng, 0.4, series)) for series in universe]
    return [
        {
            "underlying": name,
            **date_span(rng, dates),
            "series": series,
            "intraday_width": rng.choice([None, *decimals("4 6 6.05 10")]),
            "opening_multiplier": rng.choice([None, *decimals("0.5 2 2 20")]),
        }
        for name, series in dict.fromkeys(rng.choices(scopes, k=rng.choice([0, 2, 6])))
    ]


def random_overrides(rng, rulebook):
    choices = {
        "book": "partial",
        "intraday_width": rng.choice(decimals("0.2 4.95 6")),
        "zero_bid_is_a_side": False,
        "omitted_side": "unchanged",
        "halt_purges": False,
        "disconnect_purges": False,
        "long_dated_months": 3,
        "exclusions": rng.sample(REASONS, rng.randint(0, 4)),
        "mitigation_percent": rng.choice(decimals("0 2.5 20")),
        "decrement_by_trades": not RULEBOOKS[rulebook]["decrement_by_trades"],
        "counting.covered_percent": rng.choice(decimals("12.5 50 100")),
        "counting.class_percent": rng.choice(decimals("10 33.3")),
        "counting.class_allowance": rng.choice([0, 1]),
        "opening.underlying_open": "5s",
        "opening.timeout": rng.choice(["80s", "600s"]),
        "opening.bids_below": [1, 3, 4, 5],
        "opening.widths": decimals("0.05 0.1 0.2 4 5"),
    }
    for role in ("specialist", "directed", "market_maker"):
        choices[f"roles.{role}.required_percent"] = rng.choice(decimals("0 12.5 33.3333 100"))
        choices[f"roles.{role}.exempt"] = rng.sample(EVERY_EXEMPTION, rng.randint(0, 3))
    lacked = {name for name, value in RULEBOOKS[rulebook].items() if value is None}
    lacked.discard("mitigation_percent")  # which can be set alone
    chance = rng.choice([0, 0.3, 0.5])
    return {
        name: value
        for name, value in choices.items()
        if rng.random() < chance and name not in lacked
    }
