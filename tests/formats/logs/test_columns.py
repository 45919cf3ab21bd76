import pytest

import langsim
from langsim.cli.main import main
from tests.formats.logs.content import data_of, refusal, resources_of, spans

ROW = "c1,check,Ann,2024-03-14 09:00:00,2024-03-14 09:30:00\n"
HEADERS = {
    "pm4py": "case:concept:name,concept:name,org:resource,start_timestamp,time:timestamp",
    "Disco": "Case ID,Activity,Resource,Start Timestamp,Complete Timestamp",
    "Celonis": "_CASE_KEY,ACTIVITY_EN,USER_NAME,EVENTTIME,END_TIME",
    "Apromore": "case id,activity,resource,start date,completion time",
    "bupaR": "patient,handling,employee,start,complete",
    "Prosimos": "case_id,activity,resource,start_time,end_time",
    "Simod": "caseid,task,user,start_timestamp,end_timestamp",
    "ProM": "case,event,org:resource,startTime,completeTime",
    "BPIC": "case concept:name,event concept:name,event org:resource,start,event time:timestamp",
    "Camunda": "PROC_INST_ID_,ACT_NAME_,ASSIGNEE_,START_TIME_,END_TIME_",
    "German": "Fall-ID,Aktivität,Bearbeiter,Beginn,Ende (UTC)",
}


@pytest.mark.parametrize("spell", [str, str.upper, str.lower])
@pytest.mark.parametrize("tool", HEADERS)
def test_the_columns_of_each_tool_are_found(read, tool, spell):
    log = read(f"{spell(HEADERS[tool])}\n{ROW}")
    assert (log.case_name(0), resources_of(log)) == ("c1", ["Ann"])
    assert spans(log) == ["check 09:00-09:30"]
    assert not log.case_data and not log.event_data


NAMED = {"case": "nr", "activity": "what", "resource": "who", "start": "from", "end": "to"}


def test_options_name_the_columns(read):
    log = read(f"nr,What,who,from,to\n{ROW}", **NAMED)
    assert (spans(log), resources_of(log)) == (["check 09:00-09:30"], ["Ann"])


def test_flags_name_the_columns(save, tmp_path):
    flags = [word for role, name in NAMED.items() for word in (f"--{role}", name)]
    source, target = save(f"nr,what,who,from,to\n{ROW}"), tmp_path / "out.xes"
    assert main(["convert", str(source), str(target), *flags]) == 0
    assert spans(langsim.read(target)) == ["check 09:00-09:30"]


def test_an_option_beats_a_usual_name_and_an_empty_one_turns_it_off(read):
    log = read("case,activity,team,resource\n1,a,red,Ann\n", activity="team", resource="")
    assert (log.traces, log.resource) == ([["red"]], None)
    assert data_of(log.case_data) == {"activity": ("text", ["a"]), "resource": ("text", ["Ann"])}


@pytest.mark.parametrize(
    ("text", "options", "parts"),
    [
        ("id,what\n1,a\n", {}, ['the columns are "id" and "what"', 'case = "...", activity']),
        ("case_id,case_key,activity\n1,2,a\n", {}, ['"case_id" and "case_key"', "case ="]),
        ("case,activity,when\n1,a,2024-03-14\n", {}, ['dates in "when"', 'end = "when"']),
        ("case,activity,when,time\n1,a,2024-03-14,15\n", {}, ['dates in "when"']),
        ("case,activity,activity\n1,a,b\n", {}, ['two columns are named "activity"']),
        ("case,activity\n1,a\n", {"activity": "activty"}, ["did you mean `activity`"]),
        ("case,activity\n1,\n", {}, ['the activity column "activity" is empty']),
        ("case,activity\n1,a\n", {"sheet": 1}, ["`sheet` does not apply to reading CSV"]),
    ],
)
def test_an_unsafe_guess_is_a_question(save, text, options, parts):
    message = refusal(save(text), **options)
    assert [part for part in parts if part not in message] == []


def test_a_weak_name_for_the_case_is_warned_of_beside_a_rival(read):
    read("order_id,item_id,activity\n1,2,a\n", warning='"order_id" was taken for the case')


def test_identifiers_are_text(read):
    log = read("case,activity,resource\nNA,1,007\nnull,01,7\n007,None,NA\n7,1.0,\n")
    assert list(log.case_names) == ["NA", "null", "007", "7"]
    assert log.traces == [["1"], ["01"], ["None"], ["1.0"]]
    assert resources_of(log) == ["007", "7", "NA", None]


def test_texts_that_look_alike_stay_apart_with_a_warning(read):
    assert read("case,activity\n7,a\n7.0,a\n", warning='"7" and "7.0" look alike').cases == 2
    log = read("case,activity\n1,Check\n1,check\n", warning='"Check" and "check" look alike')
    assert log.traces == [["Check", "check"]]


def test_a_row_with_no_case_is_counted(read):
    log = read("case,activity\n1,a\n,b\n1,c\n", warning='1 row with nothing in "case" (line 3)')
    assert log.traces == [["a", "c"]]


@pytest.mark.parametrize("title", ["_SORTING", ".order"])
def test_a_sorting_column_breaks_ties(read, title):
    log = read(f"case,activity,time,{title}\n1,b,2024-03-14,20\n1,a,2024-03-14,3\n")
    assert log.traces == [["a", "b"]]


def test_a_pattern_may_head_the_times(read):
    assert spans(read("Case ID;dd-MM-yyyy:HH.mm;Activity\n1;30-12-2010:11.02;a\n")) == ["a 11:02"]


@pytest.mark.parametrize(
    "text",
    [
        "Start Date,Start Time,End Date,End Time\n1,a,3/14/2024,9:05 AM,3/14/2024,1:05 PM",
        "Date,Start,End\n1,a,14.03.2024,09:05,13:05",
    ],
)
def test_a_date_and_a_time_of_day_are_joined(read, text):
    log = read(f"case,activity,{text}\n")
    assert (spans(log), log.start.day, log.case_data) == (["a 09:05-13:05"], 14, {})


def test_data_is_typed_and_belongs_to_the_case_if_it_is_constant_there(read):
    log = read(
        "case,activity,amount,paid,zip,cost,(case) note\n"
        "1,a,10,TRUE,01067,1.5,x\n1,b,10,TRUE,01067,NA,\n2,a,-3,false,10115,2e3,\n"
    )
    assert data_of(log.case_data) == {
        "amount": ("integer", [10, -3]),
        "paid": ("bool", [True, False]),
        "zip": ("text", ["01067", "10115"]),
        "note": ("text", ["x", None]),
    }
    assert data_of(log.event_data) == {"cost": ("number", [1.5, None, 2000.0])}


@pytest.mark.parametrize(
    "cells",
    [
        ("1234,5", "-7,75"),
        ("1.234,5", "7,75-"),
        ("1\u00a0234,5", "−7,75"),
        ("1,234.5", "(7.75)"),
        ("$1,234.50", "-$7.75"),
        ("1'234.5", "-7.75"),
    ],
)
def test_numbers_as_people_write_them(read, cells):
    log = read("case;activity;x\n1;a;{}\n2;a;{}\n".format(*cells))
    assert log.case_data["x"].to_list() == [1234.5, -7.75]


def test_a_doubtful_decimal_mark_is_asked_for(read):
    text = 'case,activity,x\n1,a,"1,500"\n'
    assert read(text, warning="decimal =").case_data["x"].to_list() == ["1,500"]
    assert read(text, decimal=",").case_data["x"].to_list() == [1.5]
    assert read(text, decimal=".").case_data["x"].to_list() == [1500]


def test_a_column_that_is_nearly_numbers_says_why_it_is_text(read):
    rows = "".join(f"{n},a,{x}\n" for n, x in enumerate([1, 2, 3, 4, "about 5"]))
    log = read(f"case,activity,x\n{rows}", warning='"about 5" is no number')
    assert log.case_data["x"].kind == "text"
