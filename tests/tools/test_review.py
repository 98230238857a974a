"""`firmquote review`, and the pages that it keeps current."""

import json
import shutil
from datetime import UTC, date, datetime
from decimal import Decimal
from hashlib import sha256
from pathlib import Path

import pytest

from firmquote.gateway import FirmquoteError, replay
from firmquote.gateway.commands.verify import verify
from firmquote.gateway.inputs.captures.discover import find_inputs
from firmquote.gateway.outputs.results.reviews import read_reviews
from firmquote.gateway.tools.month import report_months
from firmquote.gateway.tools.review import record_review

TESTS = Path(__file__).parents[1]
DAY, NOW = date(2018, 6, 14), datetime(2018, 6, 15, 13, tzinfo=UTC)
PAGES = INDEX, MONTH = "index.html", "report-2018-06.html"
FAILING = 'rulebook = "nom"\n[roles.market_maker]\nrequired_percent = {}\n'


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """The results lie among the captures, where they could be mistaken for some."""
    folder = tmp_path_factory.mktemp("reviewed") / "session"
    shutil.copytree(TESTS / "cases" / "rule-1081-example" / "session", folder)
    (folder / "session.toml").write_text(FAILING.format(99))
    replay(folder, out=folder)
    report_months(folder, [Decimal(125)])
    return folder


@pytest.fixture
def out(original, tmp_path):
    return shutil.copytree(original, tmp_path / "out")


def say(out, text):
    return [text in (out / page).read_text() for page in PAGES]


def test_the_command_adds_a_line_and_changes_no_stored_day(out, firmquote):
    def stored():
        return {path.name: path.read_bytes() for path in (out / str(DAY)).iterdir()}

    before, inputs = stored(), find_inputs([out])
    assert say(out, 'id="unreviewed"') == [True, True]
    record_review(out, DAY, "Ann", "First look.", NOW)
    first = (out / "reviews.jsonl").read_bytes()
    ran = firmquote("review", out, "--date", DAY, "--by", "Bo <b>", "--note", "Two\nlines")
    assert ran.returncode == 0 and sha256(before["verdicts.json"]).hexdigest() in ran.stdout
    entry = json.loads((out / "reviews.jsonl").read_bytes().removeprefix(first))
    assert datetime.fromisoformat(entry.pop("at")) > NOW
    assert entry == {
        "format": 1,
        "date": str(DAY),
        "by": "Bo <b>",
        "note": "Two\nlines",
        "result": {
            f"{name}_sha256": sha256(before[f"{name}.json"]).hexdigest()
            for name in ("verdicts", "manifest")
        },
        "previous_sha256": sha256(first.strip()).hexdigest(),
    }
    assert stored() == before and find_inputs([out]) == inputs and not inputs.notices
    assert say(out, "Bo &lt;b&gt;") == say(out, "Two<br>lines") == [True, True]
    assert say(out, 'id="unreviewed"') == [False, False]
    assert "$125" in (out / MONTH).read_text()


def test_a_review_holds_only_while_its_result_is_the_stored_one(out):
    record_review(out, DAY, "Ann", "Seen.", NOW)
    for percent, is_replaced in ((98, True), (99, False)):
        (out / "session.toml").write_text(FAILING.format(percent))
        replay(out, out=out)
        assert say(out, ">since replaced<") == say(out, 'id="unreviewed"') == [is_replaced] * 2


@pytest.mark.parametrize(
    ("day", "by", "note", "complaint"),
    [
        (date(2018, 6, 15), "Ann", "Seen.", "no result for 2018-06-15; it has 2018-06-14"),
        (DAY, " ", "Seen.", "--by: it is empty"),
        (DAY, "Ann", "", "--note: it is empty"),
        (DAY, "Ann", "\udcff", "--note: it is not valid text"),
    ],
)
def test_a_bad_review_is_not_recorded(original, day, by, note, complaint):
    with pytest.raises(FirmquoteError, match=complaint):
        record_review(original, day, by, note, NOW)
    assert not (original / "reviews.jsonl").exists()


def test_a_damaged_log_is_named_and_still_takes_reviews(out, capsys):
    log = out / "reviews.jsonl"
    for note in ("One.", "Two."):
        record_review(out, DAY, "Ann", note, NOW)
    log.write_text(log.read_text().replace("One.", "Won.") + '{"format": 9}\n{"form')
    record_review(out, DAY, "Ann", "Three.", NOW)
    reviews, flaws = read_reviews(out)
    assert [review.note for review in reviews] == ["Won.", "Two.", "Three."]
    causes = "2: the line before it was changed", "3 is from a later release", "4 cannot be read"
    assert all(cause in flaw for cause, flaw in zip(causes, flaws, strict=True))
    assert say(out, "The log of reviews is damaged") == [True, True]
    assert verify(out) == 1 and "NOT VERIFIED: reviews.jsonl: line 2" in capsys.readouterr().out


def test_a_day_that_cannot_be_read_is_shown_and_stops_nothing(out):
    (shutil.copytree(out / str(DAY), out / "2018-06-13") / "verdicts.json").write_text("{")
    replay(out, out=out)
    text = (out / INDEX).read_text()
    assert ">2018-06-13/verdicts.json: cannot be read" in text and "may be out of date" in text


def test_pages_that_cannot_be_made_again_are_left(tmp_path, caplog):
    out = shutil.copytree(TESTS / "releases" / "0.1.0" / "results", tmp_path / "out")
    month = (out / MONTH).read_bytes()
    record_review(out, DAY, "Ann", "Seen.", NOW)
    assert (out / MONTH).read_bytes() == month and say(out, "may be out of date") == [True, False]
    (out / INDEX).write_text("The desk's own page.")
    report_months(out)
    assert say(out, "Seen.") == [False, True] and "firmquote did not write it" in caplog.text
