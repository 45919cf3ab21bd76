"""What the script around a net defines never changes what its patterns fit."""

import warnings

import pytest

import langsim
from langsim.diagnostics import Source
from langsim.interpreter.session import Session
from langsim.syntax.parser import parse_script

MOVE = """
cpn Move {
  place p: int = 1, 2, 3
  place q: int
  transition move { from p: x; to q: x }
}
"""


def run(text):
    """What reaches `q` in the script's net Move, and the warnings."""
    session = Session()
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        session.run(parse_script(Source("net.psim", text)))
    net = session.names["Move"]
    assert langsim.parse(str(net)) == net
    return langsim.statespace(net).dead_markings[0]["q"], [w.message for w in warned]


@pytest.mark.parametrize(
    "before", ["let x = 2", "param x = 2", "let x = len([1, 2])", "for x in 1..2 { }"]
)
def test_a_pattern_hides_a_value_of_the_script_with_one_warning(before):
    moved, (warning,) = run(before + MOVE)
    assert moved == [1, 2, 3]
    assert "not the script's `x`" in warning.message and warning.span.line == 5


@pytest.mark.parametrize(
    "before", ['let x = make_log([["a"]])', 'let x = [make_log([["a"]])]', "fn x(a) = a"]
)
def test_what_cannot_be_a_token_is_hidden_without_a_warning(before):
    assert run(before + MOVE) == ([1, 2, 3], [])


def test_the_rest_of_the_net_still_reads_the_value_of_the_script():
    text = "let x = 10\nfn raised(a) = a + x" + MOVE.replace("to q: x", "to q: raised(x)")
    assert run(text.replace("1, 2, 3", "1, x"))[0] == [11, 20]


def test_the_hint_asks_for_the_value_of_the_script():
    net = MOVE.replace(": x", ": wanted").replace("Move {", "Move { let wanted = x")
    assert run("let x = 2" + net) == ([2], [])


def test_a_let_of_one_transition_is_not_that_of_another():
    other = "transition last { from p: 3; let d = 0; to q: d }\n transition move {"
    net = MOVE.replace("transition move {", other).replace("to q: x", "if x < 3; to q: x + d")
    assert run("let d = 10" + net) == ([0, 11, 12], [])


def test_reading_a_net_does_not_evaluate_what_a_pattern_hides():
    net = langsim.parse('let x = read("no such file.csv")' + MOVE)
    assert langsim.statespace(net).nodes == 8
