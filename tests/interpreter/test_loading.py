from datetime import timedelta
from pathlib import Path

import pytest

import langsim
from langsim import Diagnostic

SCRIPT = """
let slow = 2h
let broken = 1 / 0
fn half(d) = d / 2
process First { activity a { takes half(slow) }; flow a }
let slow = 1 / 0
process Second extends First { param n = 1; data slow = n }
let tuned = Second(n = 5)
assert false
"""


def test_only_what_the_model_needs_is_evaluated():
    assert langsim.parse(SCRIPT, "First").name == "First"
    assert "param n = 1" in str(langsim.parse(SCRIPT.replace("data slow", "data x")))
    assert "param n = 5" in str(langsim.parse(SCRIPT.replace("data slow", "data x"), "tuned"))


def test_a_closed_model_reads_back_from_its_own_text():
    model = langsim.parse(SCRIPT, "First")
    assert langsim.parse(str(model)) == model


@pytest.mark.parametrize(
    ("text", "name", "cause"),
    [
        ("let x = 1", None, "defines no `process` or `cpn`"),
        (SCRIPT, "Frist", "did you mean `First`"),
        ("let x = 1", "x", "`x` is a number, not a model"),
    ],
)
def test_a_text_with_no_such_model_is_refused(text, name, cause):
    with pytest.raises(Diagnostic, match=cause):
        langsim.parse(text, name)


def test_python_runs_a_script_with_its_parameters(capsys):
    names = langsim.run("param d = 1h; let twice = 2 * d; twice", d=timedelta(days=1))
    assert names["twice"] == timedelta(days=2)
    assert capsys.readouterr().out == "2d\n"


def test_a_verb_refuses_a_misspelt_option_in_python_too():
    with pytest.raises(Diagnostic, match="did you mean `cases`"):
        langsim.simulate(langsim.parse("process P { flow a }"), case=1)


def test_renaming_follows_a_label_into_the_expressions():
    text = """process P {
      activity A { takes 1h }
      flow loop { do A; redo b weight count(A) if last == "A" }
    }"""
    renamed = langsim.rename(langsim.parse(text), {"A": "x y"})
    expected = text.replace('"A"', "A").replace("A", '"x y"')
    assert renamed == langsim.parse(expected)


def test_a_warning_points_at_the_callers_own_line():
    with pytest.warns(langsim.LangsimWarning) as caught:
        langsim.rename(langsim.make_log([["a"]]), {"b": "c"})
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.filterwarnings("error")
def test_texts_that_a_case_can_have_get_no_warning():
    model = langsim.parse("""process P {
      param usual = "web"
      data channel = choice([usual, "post"])
      data kind = "new"
      activity a { set kind = "old" }
      flow seq { a; xor { b if channel == "phone"; c if kind == "old" } }
    }""")
    assert langsim.simulate(model, cases=1).traces == [["a", "c"]]


BANK = """calendar office { mon..fri 09:00..17:00 }
process Bank {
  param tellers = 2
  pool teller { size tellers; during office }
  activity serve { by teller; takes 5min }
  flow serve
}
"""


@pytest.mark.parametrize(
    ("clause", "meant"),
    [
        ("pool teler { size 5 }", "teller"),
        ("param teler = 5", "tellers"),
        ("calendar ofice { sat 09:00..12:00 }", "office"),
    ],
)
def test_a_misspelt_override_gets_one_warning(clause, meant):
    with pytest.warns(langsim.LangsimWarning, match="overrides no") as warned:
        langsim.parse(BANK + f"process More extends Bank {{ {clause} }}")
    assert len(warned) == 1
    assert f"did you mean `{meant}`?" in str(warned[0].message)


@pytest.mark.filterwarnings("error")
def test_an_addition_that_is_used_gets_no_warning():
    more = langsim.parse(
        BANK
        + """process More extends Bank {
          param tellers = 3; param bosses = 1
          calendar late { mon 12:00..20:00 }
          resource ann { }
          pool seniors { members ann; during late }
          pool boss { size bosses }
          activity serve { by ann, boss }
        }"""
    )
    assert [pool.name for pool in more.pools] == ["teller", "seniors", "boss"]


def test_a_sweep_says_that_its_parameter_is_no_longer_read():
    fixed = langsim.parse(BANK + "process Fixed extends Bank { pool teller { size 5 } }")
    with pytest.warns(langsim.LangsimWarning, match="nothing in Fixed reads `tellers`"):
        langsim.sweep(fixed, {"tellers": [1, 2]}, cases=5, runs=2)


@pytest.mark.parametrize("path", ["bank.psim", Path("bank.psim")])
def test_parse_points_to_read_for_a_file(path):
    with pytest.raises(langsim.Diagnostic, match="opened with read"):
        langsim.parse(path)


def test_a_path_may_begin_in_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    langsim.write(langsim.make_log([["a"]]), "~/log.csv")
    assert langsim.read(tmp_path / "log.csv").traces == [["a"]]
