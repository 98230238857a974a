"""The settings from which a desk writes its own rulebook. Times are seconds from 10:00."""

import json
from dataclasses import replace
from datetime import date
from decimal import Decimal
from pathlib import Path
from random import Random

import polars as pl
import pytest
from model.duty import judge
from model.random_session import random_session
from model.results import read_outcomes
from model.tables import write_tables
from model.trials import Trials
from model.whole_session import whole_session
from support.writing import Log, ns

from firmquote.codecs.catalog import Catalog
from firmquote.codecs.events import DOLLAR, Kind, blank_events
from firmquote.configs import load
from firmquote.gateway import FirmquoteError, UsageError, replay
from firmquote.gateway.tools.month import report_months
from firmquote.gateway.tools.verify import verify
from firmquote.replay.engine.assumptions import Assumptions
from firmquote.replay.engine.live import LiveDay
from firmquote.replay.engine.pipeline import Start
from firmquote.replay.market.calendar import TradeDay
from firmquote.replay.market.reference import SERIES_SCHEMA, Assignment, Reference
from firmquote.replay.market.setup import Setup

EXAMPLE = Path(load.__file__).parent / "rulebooks" / "examples" / "desk.toml"
OPEN, HOUR, CLOSE, NIGHT = -1800, 3600, 6 * 3600, 24 * 3600
DAY = CLOSE - OPEN
ONLY_QUOTED = "roles.market_maker.only_quoted_classes = true\n"
BY_CLASS = 'directed_in = "class_of_order"\nfix.directed_tag = 9001\n'
BY_MONTH = 'verdict_by = "month"\n'


class Firm(Log):
    def __init__(self, start=0):
        super().__init__()
        self.start = start
        self.both(OPEN - 60, "35=A|108=0")

    def both(self, at, fields="35=0"):
        return self.sent(self.start + at, fields).received(self.start + at, fields)

    def bid(self, at, root, expiry="180720", ask=2, size=10):
        prices = f"132=1|133={ask}|134={size}|135={size}"
        return self.sent(self.start + at, f"35=S|117=Q{at}|{terms(root, expiry)}|{prices}")

    def order(self, at, root):
        return self.received(self.start + at, f"35=D|11=O|{terms(root)}|54=1|38=1|40=1|9001=Y")

    def loses(self, at, direction):
        direction(self.both(at - 1), self.start + at, "35=0").messages.pop()
        return self.both(at + 1)


def terms(root, expiry="180720"):
    return f"55={root}|541=20{expiry}|201=1|202=50"


@pytest.fixture
def run(tmp_path):
    def replayed(toml, *logs, series=("AAA180720", "BBB180720"), **files):
        folder = tmp_path / "session"
        folder.mkdir(exist_ok=True)
        for old in folder.iterdir():
            old.unlink()
        files["series"] = "\n".join(["series", *(f"{name}C00050000" for name in series)])
        assigned = sorted({f"MM,{name[:3]},MM" for name in series})
        files["assignments"] = "\n".join(["member,underlying,role", *assigned])
        for name, text in files.items():
            (folder / (name if "." in name else f"{name}.csv")).write_text(text)
        (folder / "session.toml").write_text(toml)
        for number, log in enumerate(logs):
            log.both(CLOSE + 60, "35=5").write(folder / f"{number}.log")
        return replay(folder, out=tmp_path / "out")

    return replayed


def times(day):
    return {row.role: (row.quoted_seconds, row.eligible_seconds) for row in day.verdicts}


def bounds(day):
    return {
        row.role: (row.verdict, *(float(end) for end in (row.percent_low, row.percent_high)))
        for row in day.verdicts
    }


def outcomes(day):
    return {row.role: row.verdict for row in day.verdicts}


@pytest.mark.parametrize(
    ("toml", "days_on", "noticed"),
    [
        ("", 0, False),
        ("", 7 * 200, True),
        ('rulebook = "phlx-xl"', 7 * 200, True),
        ('rulebook = "nom"', 7 * 200, False),
        ('name = "phlx-ours"', 7 * 200, False),
    ],
)
def test_a_late_date_gets_a_notice_under_a_shipped_phlx_rulebook(run, toml, days_on, noticed):
    log = Firm(days_on * NIGHT).bid(0, "AAA", "220617")
    (day,) = run(toml, log, series=["AAA220617"])
    assert any("amended its quoting duty" in notice for notice in day.notices) == noticed


@pytest.mark.parametrize(
    ("toml", "owed"),
    [
        ("", 3),
        ('long_dated = "36 days"', 0),  # 20 July is 36 days after 14 June.
        ('long_dated = "37 days"', 3),
        ('long_dated.etf = "1 month"', 2),
        ('long_dated_months = 1\nlong_dated.index = "2 months"', 1),
    ],
)
def test_long_dated_goes_by_months_or_days_and_by_kind(run, toml, owed):
    series = ["AAA180720", "BBB180720", "CCC180720"]
    kinds = "underlying,kind\nAAA,equity\nBBB,ETF\nCCC,index"
    (day,) = run(toml, Firm(), series=series, classes=kinds)
    assert sum(row.eligible_seconds for row in day.verdicts) == owed * DAY


def test_a_kind_that_matters_and_is_not_stated_is_an_assumption(run):
    (day,) = run('long_dated.index = "1 month"', Firm(), classes="underlying,kind\nAAA,equity")
    assert day.assumptions[-1].endswith("assumed to be equities: BBB.")


@pytest.mark.parametrize(
    ("toml", "cause"),
    [
        ('long_dated = "9 weeks"', "long_dated cannot be '9 weeks'"),
        ('long_dated.etfs = "9 months"', "a key of long_dated cannot be 'etfs'"),
        ('long_dated = "270 days"\nlong_dated_months = 6', "long_dated_months has no effect"),
        ('verdict_by = "week"', "verdict_by cannot be 'week'"),
    ],
)
def test_a_bad_rule_is_refused(run, toml, cause):
    with pytest.raises(UsageError, match=f"session.toml: .*{cause}"):
        run(toml, Firm())


def test_only_a_long_dated_series_may_be_of_any_width(run):
    log = Firm().bid(OPEN, "AAA", ask=9).bid(OPEN, "AAA", "190621", ask=90)
    toml = "long_dated_any_width = true\nroles.market_maker.exempt = []"
    (day,) = run(toml, log, series=["AAA180720", "AAA190621"])
    assert (times(day), day.findings) == ({"market_maker": (DAY, 2 * DAY)}, {"too_wide": 1})


def test_an_order_directs_its_own_class_from_day_to_day(run, tmp_path):
    (first,) = run(BY_CLASS, Firm().bid(OPEN, "AAA").order(5 * HOUR, "AAA"))
    assert times(first) == {"directed": (HOUR, HOUR), "market_maker": (DAY - HOUR, 2 * DAY - HOUR)}
    assert [check.faults for check in verify(tmp_path / "out")] == [[]]
    (second,) = run(BY_CLASS, Firm(NIGHT).bid(OPEN, "AAA"))
    assert times(second) == {"directed": (DAY, DAY), "market_maker": (0, DAY)}
    (second,) = run("", Firm(NIGHT).bid(OPEN, "AAA"))
    assert times(second) == {"directed": (DAY, 2 * DAY)}


def test_a_state_stored_with_no_class_is_in_doubt_until_the_list_gives_it(run, tmp_path):
    run("fix.directed_tag = 9001", Firm().order(0, "AAA"))
    stored = json.loads((tmp_path / "out" / "2018-06-14" / "manifest.json").read_text())
    assert stored["directed_after"] == {"MM": {"time_ns": ns(0), "directed": True}}
    assert not {"long_dated", "directed_in", "verdict_by"} & stored["settings"].keys()

    def log():
        return Firm(NIGHT).bid(OPEN, "AAA").bid(HOUR, "BBB")

    (day,) = run(BY_CLASS, log())
    assert outcomes(day) == {"market_maker": "inconclusive"}
    assert "class of the Directed Order of 2018-06-14" in day.verdicts[0].missing
    rows = "MM,2018-06-14 10:00,2018-06-14 17:00,\nMM,2018-06-14 10:00,,AAA"
    (day,) = run(BY_CLASS, log(), directed=f"member,start,end,underlying\n{rows}")
    assert outcomes(day) == {"directed": "pass", "market_maker": "pass"}
    assert times(day) == {"directed": (DAY, DAY), "market_maker": (5 * HOUR, DAY)}


@pytest.mark.parametrize(
    ("toml", "until", "verdict"),
    [
        ("fix.directed_tag = 9001", 5 * HOUR, "pass"),  # 11 of 12 hours, both classes together
        (BY_CLASS, 5 * HOUR, "inconclusive"),  # 5 of 6 hours, if the order was in BBB
        (BY_CLASS, 5.5 * HOUR, "pass"),
    ],
)
def test_a_lost_order_may_have_directed_any_one_class(run, toml, until, verdict):
    log = Firm().bid(OPEN, "AAA").bid(OPEN, "BBB").loses(0, Log.received)
    log.bid(2, "AAA").bid(2, "BBB").bid(until, "BBB", size=0)
    assert outcomes(run(toml, log)[0]) == {"market_maker": verdict}


def test_a_lost_order_leaves_the_other_classes_in_doubt_on_the_next_day(run):
    first = Firm().order(OPEN, "AAA").loses(0, Log.received)
    second = Firm(NIGHT).bid(OPEN, "AAA").bid(HOUR, "BBB")
    assert bounds(run(BY_CLASS, first, second)[1])["directed"] == ("inconclusive", 88.46, 100)


def test_a_class_is_owed_all_day_if_it_is_quoted_at_all(run):
    (day,) = run(ONLY_QUOTED, Firm().bid(HOUR, "AAA").bid(HOUR, "BBB", size=0))
    assert (times(day), outcomes(day)) == (
        {"market_maker": (5 * HOUR, DAY)},
        {"market_maker": "pass"},
    )
    assert run(ONLY_QUOTED, Firm())[0].verdicts == ()


def test_a_lost_quote_may_have_begun_a_class_and_a_lost_answer_cannot(run):
    def day(direction):
        return run(ONLY_QUOTED, Firm().bid(OPEN, "AAA").loses(0, direction).bid(2, "AAA"))[0]

    assert bounds(day(Log.sent)) == {"market_maker": ("inconclusive", 49.99, 100)}
    assert bounds(day(Log.received)) == {"market_maker": ("pass", 99.99, 100)}
    (silent,) = run(ONLY_QUOTED, Firm().loses(0, Log.sent))
    assert outcomes(silent) == {"market_maker": "inconclusive"}


def test_a_class_whose_only_quote_may_have_been_rejected_may_not_be_owed(run):
    log = Firm().bid(0, "AAA").bid(5.9 * HOUR - 2, "BBB").loses(5.9 * HOUR, Log.received)
    (day,) = run(ONLY_QUOTED, log)
    assert (outcomes(day), day.verdicts[0].percent) == (
        {"market_maker": "inconclusive"},
        Decimal("46.93"),
    )


def test_an_unread_file_or_an_absent_member_may_have_begun_a_class(run):
    badges = "badge,member\nMM,MM\nB2,MM"
    files = {"badges": badges, "more.7z": "7z"}
    (day,) = run(ONLY_QUOTED, Firm().bid(OPEN, "AAA"), **files)
    assert bounds(day) == {"market_maker": ("inconclusive", 0, 100)}
    (day,) = run(ONLY_QUOTED, Firm(), badges="badge,member\nMM,OTHER")
    assert bounds(day) == {"market_maker": ("inconclusive", 0, 100)}


@pytest.mark.parametrize(("until", "verdict"), [(4680, "pass"), (4679, "fail")])
def test_by_the_month_alone_no_day_fails(run, tmp_path, until, verdict):
    first = Firm().bid(OPEN, "AAA").bid(OPEN + until, "AAA", size=0)
    days = run(BY_MONTH, first, Firm(NIGHT).bid(OPEN, "AAA"), series=["AAA180720"])
    assert [day.outcomes for day in days] == [{"not_checked"}] * 2
    assert times(days[0]) == {"market_maker": (until, DAY)}
    index = (tmp_path / "out" / "index.html").read_text()
    assert f'class="card {verdict}" id="months"' in index
    assert ("Below the month's requirement" in index) == (verdict == "fail")
    (month,) = report_months(tmp_path / "out")
    assert month.outcomes == {"not_checked", verdict}
    assert [check.faults for check in verify(tmp_path / "out")] == [[], []]


def test_by_the_month_alone_a_days_doubt_reaches_the_month(run, tmp_path):
    (day,) = run(BY_MONTH, Firm().bid(OPEN, "AAA").loses(0, Log.sent), series=["AAA180720"])
    assert day.outcomes == {"not_checked"}
    assert report_months(tmp_path / "out")[0].verdicts[0].verdict == "inconclusive"
    log = Firm().loses(0, Log.received).bid(HOUR, "AAA")
    run(BY_MONTH + BY_CLASS, log, series=["AAA180720"])
    totals = report_months(tmp_path / "out")[0].verdicts
    assert (totals[0].role, totals[0].verdict) == ("directed", "inconclusive")


def test_the_example_says_what_it_is_and_judges_a_day(run):
    assert "NOT THE RULE OF ANY EXCHANGE" in EXAMPLE.read_text().splitlines()[0]
    assert EXAMPLE.stem not in load.shipped_rulebooks()
    (day,) = run(f"rulebook = '{EXAMPLE}'", Firm().bid(HOUR, "AAA"))
    assert (day.rulebook, times(day)) == ("example-only", {"market_maker": (5 * HOUR, DAY)})


@pytest.mark.parametrize(
    ("by", "quoted", "now", "state"),
    [
        ("day", (OPEN, CLOSE), 4 * HOUR, "on_track"),  # A first quote in BBB could still fail it.
        ("day", (OPEN, OPEN + 1), 3 * HOUR, "unreachable"),
        ("month", (OPEN, OPEN + 1), 3 * HOUR, "at_risk"),
    ],
)
def test_a_projection_counts_the_classes_quoted_so_far(by, quoted, now, state):
    symbols = [f"{root}   180720C00050000" for root in ("AAA", "BBB")]
    rows = [(name, name[:3], False, False, None, None) for name in symbols]
    assigned = tuple(
        Assignment(member="MM", underlying=name[:3], role="market_maker") for name in symbols
    )
    reference = Reference(
        series=pl.DataFrame(rows, SERIES_SCHEMA, orient="row"), assignments=assigned
    )
    rules = {"verdict_by": by, "roles": {"market_maker": {"only_quoted_classes": True}}}
    catalog = Catalog()
    setup = Setup(load.load_settings(overrides=rules), reference, catalog, [])
    assumed = Assumptions(has_book=True, has_feed=False, open_assumed=True)
    live = LiveDay(setup, Start(TradeDay(date(2018, 6, 14)), assumed, {}))
    assert live.projections(ns(OPEN)) == []
    events = blank_events(2)
    events["time"], events["kind"] = [ns(at) for at in quoted], [Kind.QUOTE, Kind.PURGE]
    events["badge"] = catalog.name_numbers(pl.Series(["MM"]))
    events["series"] = catalog.series_numbers(pl.Series(symbols[:1]))
    events["size"][0], events["price"][0] = 5, (DOLLAR, 2 * DOLLAR)
    live.push(events[events["time"] < ns(now)])
    (found,) = live.projections(ns(now))
    assert (found.state, found.eligible_seconds) == (state, now - OPEN)


def own_rules(seed):
    rules = {"directed_in": "class_of_order", "long_dated_any_width": True}
    rules |= {"long_dated.equity": "40 days", "long_dated.index": "12 months"}
    return rules | {"roles.market_maker.only_quoted_classes": seed % 3 > 0}


@pytest.mark.parametrize("seed", range(5))
def test_the_engine_agrees_with_the_model(seed, tmp_path):
    session = random_session(seed)
    session = replace(session, overrides=session.overrides | own_rules(seed))
    write_tables(session, tmp_path / "session", Random(seed))
    replay(tmp_path / "session", out=tmp_path / "out")
    found = read_outcomes(tmp_path / "out", tmp_path / "none.csv")
    for today, true in judge(session).items():
        assert (found[today].ledger, found[today].verdicts) == (true.ledger, true.verdicts)
        assert found[today].findings == true.findings


def loss_trials(seed, losses):
    """Every member is assigned to every class, so that each has some that it does not quote."""
    whole = whole_session(seed)
    more = [
        {
            "member": member.name,
            "underlying": name,
            "role": "market_maker",
            "from": None,
            "to": None,
        }
        for member in whole.market.members
        for name in whole.market.classes
        if name not in member.roles and seed % 3
    ]
    assignments = whole.session.assignments + more
    session = replace(whole.session, assignments=assignments, overrides=own_rules(seed))
    whole, trials = (
        replace(whole, session=session, truth=judge(session)),
        Trials(replay, FirmquoteError),
    )
    return [trials.whole(whole), *(trials.lossy(whole, number) for number in range(losses))]


@pytest.mark.parametrize("seed", range(2))
def test_a_whole_session_is_decisive_and_a_loss_leaves_it_sound(seed):
    assert not [str(trial) for trial in loss_trials(seed, 3) if trial.faults]
