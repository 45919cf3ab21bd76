import csv
import gzip
from dataclasses import replace

import numpy as np
import openpyxl
import pytest

import langsim
from langsim import Diagnostic, LangsimWarning
from langsim.eventlog.clock import NO_TIME, Clock
from langsim.eventlog.column import Column
from langsim.eventlog.log import Outcome
from langsim.formats import registry
from langsim.formats.logs import writer
from tests.formats.logs.content import AWKWARD, content, random_log, read_with_warnings

FORMATS = ["csv", "tsv", "xes", "parquet", "xlsx"]
pytestmark = pytest.mark.filterwarnings("error::langsim.LangsimWarning")


def again(log, path):
    langsim.write(log, path)
    return langsim.read(path)


def arriving(log):
    """The log with each case arriving when its first activity is enabled."""
    return replace(log, arrival_time=np.minimum.reduceat(log.enable_time, log.offsets[:-1]))


@pytest.mark.parametrize("ending", [*FORMATS, "csv.gz", "xes.gz", "CSV.zip", "parquet.gz"])
@pytest.mark.parametrize("seed", range(3))
def test_a_log_comes_back_the_same(tmp_path, ending, seed):
    log = arriving(random_log(seed))
    back = again(log, tmp_path / f"log.{ending}")
    assert content(back) == content(log)
    assert back.arrivals().tolist() == log.arrivals().tolist()
    assert [path.name for path in tmp_path.iterdir()] == [f"log.{ending}"]


@pytest.mark.parametrize("ending", FORMATS)
def test_a_log_with_no_times_comes_back_with_none(tmp_path, ending):
    traces = [["b", "a", "b"], list(AWKWARD)]
    back = again(langsim.make_log(traces), tmp_path / f"log.{ending}")
    assert back.traces == traces
    assert not back.timed


@pytest.mark.parametrize("ending", FORMATS)
def test_a_log_with_no_cases_comes_back(tmp_path, ending):
    langsim.write(langsim.make_log([]), tmp_path / f"log.{ending}")
    assert read_with_warnings(tmp_path / f"log.{ending}")[0].cases == 0


def test_csv_has_the_documented_columns_and_spaces_untimed_events(tmp_path):
    langsim.write(langsim.make_log([["a", "b"]]), tmp_path / "log.csv")
    assert (tmp_path / "log.csv").read_text().splitlines() == [
        "case_id,activity,resource,enable_time,start_time,end_time",
        "1,a,,,1970-01-01T00:00:00.000+00:00,1970-01-01T00:00:00.000+00:00",
        "1,b,,,1970-01-01T00:00:01.000+00:00,1970-01-01T00:00:01.000+00:00",
    ]


def test_no_cell_of_a_csv_or_a_workbook_is_a_formula(tmp_path):
    log = langsim.make_log([list(AWKWARD)])
    langsim.write(log, tmp_path / "log.csv")
    with (tmp_path / "log.csv").open(newline="", encoding="utf-8") as file:
        assert not [cell for row in csv.reader(file) for cell in row if cell[:1] in set("=+-@")]
    langsim.write(log, tmp_path / "log.xlsx")
    cells = [row[1] for row in openpyxl.load_workbook(tmp_path / "log.xlsx").active.iter_rows()]
    assert {cell.data_type for cell in cells} == {"s"}
    assert {"=1+1", "<r>x</r>", "{=SUM(A1)}"} <= {cell.value for cell in cells}


@pytest.mark.parametrize("ending", FORMATS)
def test_data_may_have_the_name_of_a_column(tmp_path, ending):
    log = arriving(random_log(1))
    names = ["resource", "status", "start_time", "case:x", "concept:name", "concept:instance"]
    words = ["start", "complete"] * log.events
    log = replace(
        log,
        case_data={name: Column.of(words[: log.cases]) for name in [*names, "time", "date"]},
        event_data={name: Column.of(words[: log.events]) for name in names},
    )
    assert content(again(log, tmp_path / f"log.{ending}")) == content(log)


def eventful():
    log = arriving(random_log(2))
    outcome = np.zeros(log.cases, np.int8)
    outcome[:3] = Outcome.STUCK, Outcome.CUT, Outcome.STUCK
    return replace(log, outcome=outcome, arrival_time=log.arrival_time - 61, lost=4)


@pytest.mark.parametrize("ending", ["xes", "parquet"])
def test_arrivals_outcomes_and_the_zone_are_kept(tmp_path, ending):
    log = eventful()
    back = again(log, tmp_path / f"log.{ending}")
    assert back.outcome.tolist() == log.outcome.tolist()
    assert back.arrivals().tolist() == log.arrivals().tolist()
    assert (back.lost, back.clock.zone) == (4, "Europe/Rome")
    assert content(back) == content(log)


def test_a_table_names_what_it_leaves_out(tmp_path):
    with pytest.warns(LangsimWarning, match="arrival of 25.*4 cases lost.*stuck on 2.*cut on 1"):
        langsim.write(eventful(), tmp_path / "log.csv")
    with pytest.warns(LangsimWarning, match="leaves out 2 cases with no events"):
        langsim.write(langsim.make_log([[], ["a"], []]), tmp_path / "log.csv")
    log = replace(langsim.make_log([["a"]]), case_data={"zip": Column.of(["10115"])})
    with pytest.warns(LangsimWarning, match='"zip" will be read back as numbers'):
        langsim.write(log, tmp_path / "log.csv")


def test_xes_keeps_empty_cases(tmp_path):
    traces = [[], ["a"], [], []]
    assert again(langsim.make_log(traces), tmp_path / "log.xes").traces == traces
    assert again(langsim.make_log([[]]), tmp_path / "log.xes").traces == [[]]


def test_xes_names_the_characters_that_it_cannot_hold(tmp_path):
    with pytest.warns(LangsimWarning, match="control characters"):
        assert again(langsim.make_log([["a\x01"]]), tmp_path / "l.xes").traces == [["a\ufffd"]]


@pytest.mark.parametrize("ending", FORMATS)
@pytest.mark.parametrize("zone", [None, "-05:00", "+05:30"])
def test_whole_seconds_and_fixed_offsets(tmp_path, ending, zone):
    log = langsim.make_log([["a", "b", "c"]])
    times = np.array([1_700_000_000, 1_700_000_001, 1_700_086_399]) * 10**6 + 999_000
    log = replace(log, start_time=times, end_time=times + 10**6, clock=Clock(zone))
    assert content(again(log, tmp_path / f"log.{ending}")) == content(log)


@pytest.mark.parametrize("ending", ["csv", "xes"])
def test_an_event_with_no_time_keeps_its_place(tmp_path, ending):
    times = np.array([5, NO_TIME, 9]) * [10**9, 1, 10**9]
    log = langsim.make_log([["a", "b", "c"]])
    log = replace(log, start_time=times, end_time=times, start_known=times != NO_TIME)
    with pytest.warns(LangsimWarning, match="no time"):
        assert content(again(log, tmp_path / f"log.{ending}")) == content(log)


def test_cases_that_share_a_name_stay_apart(tmp_path):
    log = replace(langsim.make_log([["a"], ["b"], ["c"]]), case_names=["x", "x", "x (2)"])
    with pytest.warns(LangsimWarning, match="share a name"):
        back = again(log, tmp_path / "log.csv")
    assert list(back.case_names) == ["x", "x (3)", "x (2)"]


@pytest.mark.parametrize("ending", FORMATS)
def test_chunks_and_slices_give_the_same_log(tmp_path, monkeypatch, ending):
    log = replace(arriving(random_log(4)), case_names=None)
    monkeypatch.setattr(writer, "SLICE", 20)
    with registry.log_writer(tmp_path / f"log.{ending}") as add:
        for cases in np.split(np.arange(log.cases), [10, 10, 11]):
            add(replace(log.take(cases), case_names=None))
    assert content(langsim.read(tmp_path / f"log.{ending}")) == content(log)


@pytest.mark.parametrize("ending", [*FORMATS, "xes.gz", "csv.zip"])
def test_an_interrupted_write_leaves_the_old_file(tmp_path, ending):
    path = tmp_path / f"log.{ending}"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), registry.log_writer(path) as add:
        add(random_log(0))
        raise KeyboardInterrupt
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "old"


def test_a_list_of_logs_becomes_numbered_files(tmp_path):
    langsim.write([langsim.make_log([[f"a{n}"]]) for n in range(10)], tmp_path / "run.v2.csv.gz")
    names = sorted(path.name for path in tmp_path.iterdir())
    assert names == [f"run.v2_{n:02}.csv.gz" for n in range(1, 11)]
    assert b"a9" in gzip.decompress((tmp_path / names[-1]).read_bytes())


def test_a_list_of_logs_is_written_whole_or_not_at_all(tmp_path):
    logs = [langsim.make_log([["a"]]), langsim.make_log([["a" * 40_000]])]
    with pytest.raises(Diagnostic, match="32,767 characters"):
        langsim.write(logs, tmp_path / "run.xlsx")
    assert not list(tmp_path.iterdir())
