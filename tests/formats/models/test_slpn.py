import pytest

import langsim
from tests.formats.models.behaviour import chances, process, round_trip


def slpn(items):
    return "stochastic labelled Petri net\n" + items.replace("|", "\n")


def test_weights_may_be_fractions_and_a_run_ends_when_nothing_is_enabled(read):
    items = "# places|1|1|3|label a|1/3|1|0|0|silent|0.5|1|0|0|label never|-1|1|0|0"
    assert chances(read(slpn(items), "slpn")) == pytest.approx({"a": 0.4, "": 0.6})


def test_a_fraction_may_have_any_number_of_digits(read):
    third = f"{10**500}/{3 * 10**500 + 1}"
    model = read(slpn(f"1|1|2|label a|{third}|1|0|0|label b|1|1|0|0"), "slpn")
    assert chances(model) == pytest.approx({"a": 0.25, "b": 0.75})


def test_a_repeated_place_is_an_arc_weight(read):
    model = read(slpn("2|3|0|1|multiline label|a|# b|multiline$|1|2|0|0|1|1"), "slpn")
    assert model.flow == process('net { start 3 * p0; "a\\n# b": 2 * p0 -> p1 }').flow


def test_a_third_is_written_exactly(tmp_path):
    model = process("net { start p; a: p -> q weight 1 / 3; b: p -> q }")
    back, said = round_trip(model, tmp_path / "third.slpn")
    assert "\n1/3\n" in (tmp_path / "third.slpn").read_text()
    assert (chances(back), said) == (pytest.approx({"a": 0.25, "b": 0.75}), "")


@pytest.mark.parametrize(
    "items, cause, line",
    [
        ("empty language", "empty language", 2),
        ("2|1", "ends before the marking of place 1", 3),
        ("1|1|1|label a|1/0|0|0", "divides by zero", 6),
        ("1|1|1|label a|0,5|0|0", "decimal point", 6),
        ("1|1|1|a|1|0|0", 'expected "silent"', 5),
        ("1|1|1|label a|1|1|1|0", "no place 1", 8),
        ("1|1|1|label a|1|1|0|0|label b", "more here", 10),
        ("1|1|1|multiline label|a", "no closing", 5),
    ],
)
def test_a_bad_file_gets_its_cause_and_line(items, cause, line, read):
    with pytest.raises(langsim.Diagnostic, match=cause) as caught:
        read(slpn(items), "slpn")
    assert caught.value.span.line == line
