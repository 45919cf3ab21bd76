from datetime import datetime

import pandas as pd
import polars as pl
import pytest

import langsim
from tests.formats.logs.content import content, data_of, random_log, spans

pytestmark = pytest.mark.filterwarnings("error::langsim.LangsimWarning")


@pytest.mark.parametrize("names", ["langsim", "pm4py"])
@pytest.mark.parametrize(("library", "kind"), [("pandas", pd.DataFrame), ("polars", pl.DataFrame)])
def test_a_log_comes_back_from_a_frame(library, kind, names):
    log = random_log(7)
    frame = langsim.to_frame(log, library, names=names)
    assert isinstance(frame, kind) and len(frame) == log.events
    assert content(langsim.from_frame(frame)) == content(log)


def test_pm4py_takes_our_frame_and_we_take_its_own():
    import pm4py

    traces = [["a", "b", "c"], ["a", "c"], ["a", "c"]]
    frame = langsim.to_frame(langsim.make_log(traces), names="pm4py")
    assert pm4py.discover_dfg(frame)[0] == {("a", "b"): 1, ("b", "c"): 1, ("a", "c"): 2}
    back = langsim.from_frame(pm4py.format_dataframe(frame))
    assert (back.traces, back.case_data, back.event_data) == (traces, {}, {})


def test_the_types_of_pandas():
    frame = pd.DataFrame(
        {
            "nr": [7.0, 7.0, 8.0],
            "Activity": pd.Categorical(["b", "a", "a"]),
            "time": pd.to_datetime(["2024-07-01 10:00", "2024-07-01 09:00", "2024-07-01 11:00"]),
            "count": pd.array([1, None, 3], "Int64"),
            "code": ["1", "2", None],
        }
    )
    log = langsim.from_frame(frame.set_index("nr"), case="nr", zone="Europe/Rome")
    assert (list(log.case_names), spans(log)) == (["7", "8"], ["a 09:00", "b 10:00", "a 11:00"])
    assert log.start.isoformat() == "2024-07-01T09:00:00+02:00"
    assert data_of(log.event_data) == {
        "count": ("integer", [None, 1, 3]),
        "code": ("text", ["2", "1", None]),
    }


def test_an_accent_is_the_same_however_it_is_stored():
    frame = pl.DataFrame({"case": [1, 1, 1], "activity": ["Cafe\u0301", "b", "Caf\u00e9"]})
    assert langsim.from_frame(frame).traces == [["Caf\u00e9", "b", "Caf\u00e9"]]


def test_a_lazy_frame_keeps_its_zone():
    frame = pl.LazyFrame({"case": [1], "activity": ["a"], "time": [datetime(2024, 7, 1, 9)]})
    log = langsim.from_frame(frame.with_columns(pl.col("time").dt.replace_time_zone("Asia/Tokyo")))
    assert (log.clock.zone, spans(log)) == ("Asia/Tokyo", ["a 09:00"])


def test_a_frame_names_the_cases_that_it_cannot_hold():
    with pytest.warns(langsim.LangsimWarning, match="no row for the 1 case"):
        langsim.to_frame(langsim.make_log([["a"], []]), "polars")


def test_a_frame_says_when_it_loses_the_local_clock():
    times = ["2024-01-01T09:00+01:00", "2024-07-01T09:00+02:00"]
    log = langsim.from_frame(pl.DataFrame({"case": [1, 2], "activity": ["a", "a"], "time": times}))
    with pytest.warns(langsim.LangsimWarning, match="its times are in UTC"):
        assert langsim.to_frame(log, "polars")["end_time"].dt.hour().to_list() == [8, 7]


def test_wrong_calls():
    with pytest.raises(langsim.Diagnostic, match="needs a pandas or polars frame"):
        langsim.from_frame([1])
    with pytest.raises(langsim.Diagnostic, match="did you mean `activity`"):
        langsim.from_frame(pl.DataFrame(), activty="a")
