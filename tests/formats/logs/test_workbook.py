from datetime import date, datetime, time

import openpyxl
import pytest

from tests.formats.logs.content import data_of, read_with_warnings, refusal, spans

ROWS = [
    ["Case ID", "Activity", "Timestamp", "Amount"],
    [7, "check", datetime(2024, 3, 14, 9, 0, 0, 250_000), 0.1 + 0.7],
    ["007", "pay", "15.03.2024 10:30", 12],
]


@pytest.fixture
def book(tmp_path):
    def book(**sheets):
        made = openpyxl.Workbook()
        made.remove(made.active)
        for name, rows in sheets.items():
            sheet = made.create_sheet(name)
            for row in rows:
                sheet.append(row)
        made.save(tmp_path / "log.xlsx")
        return tmp_path / "log.xlsx"

    return book


def test_cells_of_any_type_under_a_title_on_any_sheet(book):
    shifted = [["Claims"], [], *([None, *row] for row in ROWS)]
    log, warned = read_with_warnings(book(notes=[["Read me", "#REF!"]], events=shifted))
    assert (list(log.case_names), spans(log)) == (["7", "007"], ["check 09:00", "pay 10:30"])
    assert log.start.microsecond == 250_000
    assert data_of(log.case_data) == {"Amount": ("number", [0.1 + 0.7, 12])}
    assert not warned


def test_a_date_cell_and_a_time_cell_are_joined(book):
    rows = [["case", "activity", "date", "time"], [1, "a", date(2024, 3, 14), time(9, 5)]]
    log, _ = read_with_warnings(book(log=rows))
    assert log.start.isoformat() == "2024-03-14T09:05:00+00:00"


def test_of_two_logs_one_is_asked_for(book):
    path = book(march=ROWS, april=ROWS[:2])
    assert 'any of the sheets "march" and "april"' in refusal(path)
    assert [read_with_warnings(path, sheet=s)[0].cases for s in ("march", 2)] == [2, 1]
    assert "did you mean `april`" in refusal(path, sheet="aprli")


def test_cells_without_a_value_are_named(book):
    more = [[8, "pay", "2024-03-16", "#DIV/0!"], [9, "pay", "2024-03-16", "=D2*2"]]
    log, warned = read_with_warnings(book(log=ROWS + more))
    assert log.case_data["Amount"].to_list()[2:] == [None, None]
    assert '"D4" and "D5"' in warned


def test_an_error_names_the_row(book):
    assert "log.xlsx:6" in refusal(book(log=[["Claims"], [], *ROWS, [8, "pay", "soon"]]))


def test_a_damaged_workbook_is_refused(book, save):
    whole = book(log=ROWS).read_bytes()
    assert "cut short" in refusal(save(whole[: len(whole) // 2], "log.xlsx"))
    assert "cannot read this workbook" in refusal(save("case,activity\n", "log.xlsx"))
