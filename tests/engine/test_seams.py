"""A protocol, a formula or a role is added from one file and one registry line."""

import json
import struct
from datetime import date

import pytest
from support import toy_formula, toy_protocol
from support.writing import CALL, DATE, PUT, Log, findings_in, ns

from firmquote.codecs import registry
from firmquote.configs.errors import UsageError
from firmquote.configs.load import load_settings
from firmquote.gateway import replay
from firmquote.gateway.outputs.terminal import show_day
from firmquote.gateway.tools.explain.stored import Question, of_series
from firmquote.gateway.tools.inspect import inspect_file
from firmquote.gateway.tools.month import report_months
from firmquote.replay import findings
from firmquote.replay.duty import formulas
from firmquote.replay.duty.formula import Formula

OPEN, CLOSE = -1800, 21600


def reference(folder, role="market_maker", settings=""):
    folder.mkdir()
    (folder / "series.csv").write_text(f"series\n{CALL}\n{PUT}\n")
    (folder / "assignments.csv").write_text(f"member,underlying,role\nMM,XYZ,{role}\n")
    (folder / "session.toml").write_text(settings)
    return folder


def toy_capture(folder, *, whole):
    said = [("MM", "A", OPEN - 60), ("EX", "A", OPEN - 60)]
    said += [("MM", "C", OPEN - 1), ("MM", "P", OPEN - 1), ("MM", "H", 0), ("EX", "H", 0)]
    said += [("MM", "Z", CLOSE + 1), ("EX", "Z", CLOSE + 1)] if whole else []
    records, positions = [], {"MM": 1, "EX": 1}
    for sender, kind, seconds in said:
        payload = toy_protocol.message(sender, kind, ns(seconds))
        frame = tcp_frame(payload, positions[sender], to_exchange=sender == "MM")
        positions[sender] += len(payload)
        records.append(struct.pack("<4I", *divmod(ns(seconds), 10**9), *[len(frame)] * 2) + frame)
    header = struct.pack("<IHH4I", 0xA1B23C4D, 2, 4, 0, 0, 65535, 101)
    (folder / "toy.pcap").write_bytes(header + b"".join(records))
    return folder


def tcp_frame(payload, position, *, to_exchange):
    ends = (1, 2) if to_exchange else (2, 1)
    tcp = struct.pack(">HHIIBBHI", *ends, position, 0, 0x50, 0x18, 999, 0) + payload
    return struct.pack(">BBHIBBHII", 0x45, 0, 20 + len(tcp), 0, 9, 6, 0, *ends) + tcp


@pytest.fixture
def toy_tcp():
    registry.PROTOCOLS.append(toy_protocol.TOY)
    yield
    registry.PROTOCOLS.remove(toy_protocol.TOY)


def test_a_toy_protocol_is_judged_and_its_cut_off_capture_is_in_doubt(toy_tcp, tmp_path):
    (day,) = replay(toy_capture(reference(tmp_path / "whole"), whole=True))
    assert [(row.percent, row.verdict, row.percent_low) for row in day.verdicts] == [
        (100, "pass", None)
    ]
    found = inspect_file(tmp_path / "whole" / "toy.pcap", load_settings())
    assert found.messages == {"A": 2, "C": 1, "P": 1, "H": 2, "Z": 2}

    (day,) = replay(toy_capture(reference(tmp_path / "cut"), whole=False), out=tmp_path / "out")
    (row,) = day.verdicts
    assert (row.verdict, str(row.percent_low)) == ("inconclusive", "7.69")
    assert [row["kind"] for row in findings_in(tmp_path / "out")] == ["cut_off"]


def one_quote(folder):
    log = Log().sent(OPEN - 60, "35=A").received(OPEN - 60, "35=A").quote(OPEN - 1)
    log.sent(CLOSE + 1, "35=5").received(CLOSE + 1, "35=5").write(folder / "MM.log")
    return folder


def test_a_toy_formula_reaches_the_terminal_the_report_and_the_month(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(formulas.FORMULAS, "whole_hours", toy_formula.WholeHours)
    settings = '[roles.lead]\nformula = "whole_hours"\nrequired_percent = 50\nexempt = []\n'
    (day,) = replay(one_quote(reference(tmp_path / "s", "lead", settings)), out=tmp_path / "out")
    assert [(row.role, *row.score, row.verdict) for row in day.verdicts] == [
        ("lead", 6, 7, 13, "hours", "fail")
    ]
    show_day(day)
    assert "6 hours 13 hours 46.15 50 fail" in " ".join(capsys.readouterr().out.split())
    page = (tmp_path / "out" / DATE / "report.html").read_text()
    assert "<b>6</b> of 13 hours" in page
    assert (
        json.loads((tmp_path / "out" / DATE / "verdicts.json").read_text())["verdicts"][0]["unit"]
        == "hours"
    )
    (month,) = report_months(tmp_path / "out")
    assert [(row.covered, row.needed, row.verdict) for row in month.verdicts] == [(6, 7, "fail")]
    assert "6 hours" in (tmp_path / "out" / month.report).read_text()


@pytest.mark.parametrize(
    ("table", "cure"),
    [
        ("[roles.specalist]\nrequired_percent = 5\nexempt = []", "did you mean 'specialist'"),
        ('[roles.specialist]\nformula = "share_of_tim"', "did you mean 'share_of_time'"),
        ('[roles.market_maker]\nformula = "covered_series"', r"needs \[counting\]"),
        ("[roles.specialist]\nrequired = 5", "did you mean 'required_percent'"),
    ],
)
def test_a_misspelt_role_or_formula_is_refused(table, cure, tmp_path):
    with pytest.raises(UsageError, match=cure):
        replay(one_quote(reference(tmp_path / "s", settings=table)))


def test_every_kind_of_finding_is_documented(pytestconfig):
    page = (pytestconfig.rootpath / "docs" / "results.md").read_text()
    assert [kind for kind in findings.KINDS if f"`{kind}`" not in page] == []


def test_a_formula_must_say_what_was_earned_and_owed(tmp_path, monkeypatch):
    monkeypatch.setitem(formulas.FORMULAS, "silent", Formula)
    session = one_quote(
        reference(tmp_path / "s", settings='[roles.market_maker]\nformula = "silent"')
    )
    with pytest.raises(AssertionError, match="must set covered"):
        replay(session)


def test_a_role_of_ones_own_never_displaces_the_specialist(tmp_path):
    settings = '[roles.lead]\nformula = "share_of_time"\nrequired_percent = 5\nexempt = []\n'
    session = one_quote(reference(tmp_path / "s", "specialist\nMM,XYZ,lead", settings))
    assert [(row.role, row.verdict) for row in replay(session)[0].verdicts] == [
        ("specialist", "fail")
    ]


def test_a_specialists_timeline_starts_with_its_own_first_event(tmp_path):
    session = reference(tmp_path / "s", "specialist")
    log = Log().sent(OPEN - 60, "35=A").received(OPEN - 60, "35=A").quote(OPEN - 1, number=5)
    log.sent(CLOSE + 1, "35=5").received(CLOSE + 1, "35=5").write(session / "MM.log")
    replay(session, out=tmp_path / "out")
    question = Question(out=tmp_path / "out", date=date.fromisoformat(DATE), member="MM")
    _, timeline, *_ = of_series(question, CALL, None, lambda *_: None, every_quote=True)
    quote, gap, opening, *_ = (str(cell) for cell in timeline.columns[2].cells)
    assert [quote.split()[0], opening.split()[0]] == ["quote", "open"]
    assert gap.startswith("FINDING gap")
