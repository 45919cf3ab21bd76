import unicodedata

from hypothesis import given, settings

import langsim
from langsim.diagnostics import Source
from langsim.model.expressions import call, chain
from langsim.syntax.formatter import format_source
from langsim.syntax.parser import parse_expression, parse_script
from langsim.syntax.printer import print_expression, print_model
from tests.syntax import generated


def reparsed(text):
    (definition,) = parse_script(Source("printed", text)).statements
    return definition.model


@settings(max_examples=300)
@given(generated.expressions)
def test_an_expression_reads_back_on_one_line_or_several(expr):
    for room in (None, 1):
        assert parse_expression(Source("printed", print_expression(expr, room))) == expr


@settings(max_examples=120)
@given(generated.processes | generated.coloured_nets)
def test_a_model_reads_back_and_formatting_changes_nothing_of_it(model):
    text = print_model(model)
    assert reparsed(text) == model
    assert format_source(Source("printed", text)) == text


def test_a_long_sum_is_broken_to_fit_and_reads_back():
    terms = [chain("*", [0.125 * n, call("count", f"step {n}")]) for n in range(400)]
    expr = call("logistic", chain("+", terms))
    text = print_expression(expr, 90)
    assert max(map(len, text.splitlines())) <= 100
    assert parse_expression(Source("printed", text)) == expr


def test_accents_are_the_same_however_they_were_saved():
    text = 'process P { data größe = 1; activity "Prüfen à" { takes 1h * größe }; flow "Prüfen à" }'
    assert langsim.parse(unicodedata.normalize("NFD", text)) == langsim.parse(text)


def test_an_accent_that_stands_apart_on_purpose_survives_printing():
    model = langsim.parse(r'process P { flow seq { "e\u{301}"; "é" } }')
    assert langsim.parse(str(model)) == model
    assert sorted(langsim.simulate(model, cases=1).activities) == ["e\u0301", "é"]
