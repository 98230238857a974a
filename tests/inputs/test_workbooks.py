"""Reference files and event tables saved as .xlsx."""

import csv
import shutil
import zipfile
from datetime import date, datetime, time
from decimal import Decimal
from pathlib import Path

import openpyxl
import pytest
from support.writing import CALL, decoded

from firmquote.configs.errors import InputError
from firmquote.gateway import replay
from firmquote.gateway.inputs.reference import read_reference
from firmquote.gateway.tools.verify import verify

CASES = Path(__file__).parents[1] / "cases"
BADGES = ["Badge", "Member"]
EVENTS = ["time", "kind", "series", "badge", "bid", "bid_size", "ask", "ask_size"]


def save(path, rows, merged=None, **other_sheets):
    """A cell is a value, or a value and its number format."""
    book = openpyxl.Workbook()
    book.calculation.fullCalcOnLoad = False
    for name, lines in ({"Sheet": rows} | other_sheets).items():
        sheet = book[name] if name in book else book.create_sheet(name)
        for row, line in enumerate(lines, 1):
            for column, given in enumerate(line, 1):
                cell = sheet.cell(row, column, given[0] if isinstance(given, tuple) else given)
                if isinstance(given, tuple):
                    cell.number_format = given[1]
    if merged:
        book.active.merge_cells(merged)
    book.save(path)
    return path


def rewritten(path, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert any(old in part for part in parts.values())
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part.replace(old, new))
    return path


def read(path):
    return read_reference({path.name: path})


@pytest.mark.parametrize("suffix", [".xlsx", ".csv"])
def test_a_session_of_workbooks_gives_the_same_verdicts_and_verifies(tmp_path, suffix):
    original = CASES / "directed" / "session"
    session = shutil.copytree(original, tmp_path / "session")
    for path in list(session.glob("*.csv")):
        rows = list(csv.reader(path.read_text().splitlines()))
        path.unlink()
        save(path.with_suffix(suffix), rows)
    assert replay(session, out=tmp_path / "out") == replay(original)
    assert [check.faults for check in verify(tmp_path / "out")] == [[], []]


def test_names_stay_as_they_are_shown(tmp_path):
    rows = [["0123", "NA"], [(124, "0000"), True], [125.0, 'A, "B"'], [], [126, "M"]]
    reference = read(save(tmp_path / "badges.xlsx", [["Our badges"], [], BADGES, *rows], "A1:B1"))
    assert reference.members == {"0123": "NA", "0124": "TRUE", "125": 'A, "B"', "126": "M"}
    assert "'Our badges'" in reference.notices[0].replace('"', "")


def test_typed_cells_mean_what_their_text_would(tmp_path):
    headings = ["underlying", "min_size", "mitigation_percent", "closes"]
    terms = read(
        save(tmp_path / "classes.xlsx", [headings, ["X", 5.0, (0.07, "0%"), time(16, 15)]])
    )
    found = terms.classes["X"]
    assert (found.min_size, found.mitigation_percent, found.closes) == (5, Decimal(7), time(16, 15))
    rows = [["series", "quarterly", "added"], [CALL, True, (date(2018, 6, 7), "d/m/yy")]]
    listed = read(save(tmp_path / "series.xlsx", rows)).series
    assert listed.select("quarterly", "added").row(0) == (True, date(2018, 6, 7))


def test_an_event_table_is_known_by_its_content(tmp_path):
    row = [datetime(2018, 6, 14, 10, 0, 0, 123000), "quote", CALL, (7, "000"), 1.1 + 0.2, 5, 2, 5.0]
    (tmp_path / "plain").write_text(
        f"{','.join(EVENTS)}\n2018-06-14T10:00:00.123,quote,{CALL},007,1.30,5,2,5\n"
    )
    (text,), (book,) = decoded(tmp_path / "plain"), decoded(save(tmp_path / "x", [EVENTS, row]))
    assert book == text | {"connection": "x", "source": "x", "offset": 2}


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("=1+1", "formula with no stored result"),
        ("#N/A", "holds the error #N/A"),
        (date(2018, 3, 1), "turned into a number or date"),
        ((100000, "0.00E+00"), "turned into a number or date"),
        (12345678901234567, "over 15 digits"),
    ],
)
def test_a_cell_that_lost_its_value_is_refused(tmp_path, cell, cause):
    with pytest.raises(InputError, match=f"badges.xlsx: sheet 'Sheet': cell A2 .*{cause}"):
        read(save(tmp_path / "badges.xlsx", [BADGES, [cell, "M"]]))


def test_a_stray_full_stop_does_not_make_a_new_class(tmp_path):
    rows = [["series", "underlying"], [CALL, "BRK.B"], [CALL, "XYZ."]]
    with pytest.raises(InputError, match=r"line 3, column underlying: 'XYZ\.' ends in"):
        read(save(tmp_path / "series.xlsx", rows))


def test_a_time_is_never_rounded(tmp_path):
    rows = [EVENTS, [datetime(2018, 6, 14, 10, 0, 0, 123456), "open"]]
    with pytest.raises(InputError, match="cell A2 is finer than the millisecond"):
        decoded(save(tmp_path / "events.xlsx", rows))


def test_a_formula_gives_its_result_only_if_it_was_calculated(tmp_path):
    rows = [[*BADGES, "note"], ["A", "M", "=2+2"], ["=1+1", "N"]]
    path = rewritten(save(tmp_path / "badges.xlsx", rows), b"1+1</f><v />", b"1+1</f><v>2</v>")
    assert read(path).members == {"A": "M", "2": "N"}
    with pytest.raises(InputError, match="cell A3 is a formula with no stored result"):
        read(rewritten(path, b'fullCalcOnLoad="0"', b'fullCalcOnLoad="1"'))


def test_a_sheet_that_understates_its_size_loses_no_row(tmp_path):
    path = save(tmp_path / "badges.xlsx", [BADGES, ["A", "M"], ["B", "M"]])
    assert len(read(rewritten(path, b'ref="A1:B3"', b'ref="A1:B2"')).members) == 2


def test_merged_cells_are_not_read_as_blanks(tmp_path):
    with pytest.raises(InputError, match="cell B2:B3 is merged"):
        read(save(tmp_path / "badges.xlsx", [BADGES, ["A", "M"], ["B"]], "B2:B3"))


def test_no_sheet_is_chosen_in_silence(tmp_path):
    path, rows = tmp_path / "badges.xlsx", [BADGES, ["A", "M"]]
    assert not read(save(path, [], Badges=rows)).notices
    (notice,) = read(save(path, [["Ask Pat"]], Badges=rows)).notices
    assert "sheet 'Badges' was read" in notice and "'Sheet'" in notice
    with pytest.raises(InputError, match="sheets 'Sheet' and 'Old' both have"):
        read(save(path, rows, Old=rows))
    with pytest.raises(InputError, match="sheet 'More' is not part of the event table"):
        decoded(save(tmp_path / "events.xlsx", [EVENTS], More=[["2018-06-14 10:00", "open"]]))


def test_a_file_in_both_forms_or_cut_short_is_refused(tmp_path):
    path = save(tmp_path / "badges.xlsx", [BADGES])
    with pytest.raises(InputError, match=r"there is also .*badges\.csv; keep one"):
        read_reference({"badges.xlsx": path, "badges.csv": tmp_path / "badges.csv"})
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match=r"not readable as an \.xlsx workbook"):
        read(path)
