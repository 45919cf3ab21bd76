import json
from datetime import timedelta

import openpyxl
import pytest

import langsim

ROWS = [{"label": "=1+1", "wait": timedelta(minutes=2)}, {"label": "a,b", "wait": None}]


def test_records_become_rows_with_durations_in_seconds(tmp_path):
    for ending in ("csv", "xlsx", "json"):
        langsim.write(ROWS, tmp_path / f"rows.{ending}")
    assert (tmp_path / "rows.csv").read_text() == 'label,wait\n\'=1+1,120.0\n"a,b",\n'
    sheet = openpyxl.load_workbook(tmp_path / "rows.xlsx").active
    assert list(sheet.values) == [("label", "wait"), ("=1+1", 120), ("a,b", None)]
    assert sheet["A2"].data_type == "s"
    assert json.loads((tmp_path / "rows.json").read_text())[0] == {"label": "=1+1", "wait": 120}


def test_a_result_is_written_with_its_fields(tmp_path):
    result = langsim.compare(
        langsim.make_log([["a", "b"]]), langsim.make_log([["b", "a"]]), measures="ngd"
    )
    langsim.write(result, tmp_path / "result.json")
    assert json.loads((tmp_path / "result.json").read_text())["ngd"] == 1


@pytest.mark.parametrize(
    ("value", "name", "part"),
    [
        (ROWS, "rows.xes", r"it is written as \.csv"),
        (3, "three.csv", "as a table"),
        (langsim.make_log([]), "log.pnml", r"a log is written as \.xes"),
        (langsim.make_log([]), "nowhere/log.csv", "there is no folder"),
    ],
    ids=range(4),
)
def test_what_cannot_be_written_leaves_no_file(tmp_path, value, name, part):
    with pytest.raises(langsim.Diagnostic, match=part):
        langsim.write(value, tmp_path / name)
    assert not list(tmp_path.iterdir())
