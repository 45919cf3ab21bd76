import json
from datetime import timedelta

import pytest

from langsim import compare, discriminate, follows, reallocation, spectrum
from langsim.comparison.measures import MEASURES
from langsim.diagnostics import Diagnostic, LangsimWarning
from tests.comparison.logs import lasting, random_cases, shuffled, timed, untimed

VERBS = [compare, discriminate, reallocation, spectrum, follows]


@pytest.mark.parametrize("metric", ["wasserstein", "emd"])
@pytest.mark.parametrize("seed", range(5))
def test_a_log_is_at_distance_zero_from_itself(seed, metric):
    log = timed(random_cases(seed, 1 + 10 * seed))
    result = compare(log, shuffled(log), metric=metric)
    assert [getattr(result, name) for name in MEASURES] == [0, 0, 1, 0, 0, 0, 0, 0, 0, 0]


@pytest.mark.parametrize("seed", range(5))
def test_the_measures_are_symmetric(seed):
    a, b = timed(random_cases(seed, 30)), timed(random_cases(seed + 9, 30 + 7 * seed, pace=3))
    there, back = compare(a, b), compare(b, a)
    opposite = {"new_variants": "removed_variants", "removed_variants": "new_variants"}
    for name in MEASURES:
        assert getattr(there, name) == pytest.approx(getattr(back, opposite.get(name, name)))


@pytest.mark.parametrize(
    ("verb", "options"),
    [
        *((verb, {}) for verb in VERBS),
        (compare, {"floor": True}),
        (discriminate, {"features": ["flow", "time", "waiting"]}),
    ],
)
def test_the_order_of_cases_changes_nothing(verb, options):
    cases = random_cases(1, 70) * 2, random_cases(2, 90, pace=2)
    expected = verb(*map(timed, cases), **options).as_json()
    assert verb(*(timed(side[::-1]) for side in cases), **options).as_json() == expected
    assert verb(*(shuffled(timed(side)) for side in cases), **options).as_json() == expected
    assert json.loads(json.dumps(expected, allow_nan=False)) == expected


def test_several_runs_give_a_mean_and_a_t_interval():
    result = compare(lasting([1]), [lasting([2]), lasting([3]), lasting([4])], measures=["ctd"])
    assert result.ctd == 2
    assert result.margin == {"ctd": pytest.approx(4.302653 / 3**0.5)}
    assert "2 ± 2.5" in repr(result)


def test_only_the_chosen_measures_are_taken():
    result = compare(lasting([1]), lasting([3]), measures=["ctd", "ngd"])
    assert (result.ngd, result.ctd, result.cfld) == (0, 2, None)
    assert [row[0] for row in result.table().rows] == ["ngd", "ctd"]


def test_the_table_gives_units_and_names_an_unfair_comparison():
    later = timed([[("a", 100, 101)]] * 3)
    text = repr(compare(lasting([1]), later, bin=timedelta(days=1)))
    assert "days    how long cases take" in text
    assert "hours   time of day" in text
    assert "differ in size" in text
    assert "begin 4.17d apart" in text


@pytest.mark.parametrize("verb", VERBS)
def test_an_empty_log_is_named(verb):
    with pytest.raises(Diagnostic, match="the real log has no cases"):
        verb(untimed([]), untimed(["a"]))
    with pytest.raises(Diagnostic, match="the simulated log has no cases"):
        verb(untimed(["a"]), untimed([]))


@pytest.mark.filterwarnings("ignore::langsim.diagnostics.LangsimWarning")
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("verb", VERBS)
@pytest.mark.parametrize("words", [("", ""), ("", "a"), ("a", "a"), ("ab", "c")])
def test_single_and_empty_cases_print_and_export(verb, words):
    result = verb(*(untimed([word]) for word in words))
    assert "nan" not in repr(result)
    assert all(len(row) == len(result.table().columns) for row in result.table().rows)
    assert set(result.as_json()) == set(result.fields())


def test_logs_with_nothing_in_common_are_as_far_apart_as_can_be():
    with pytest.warns(LangsimWarning, match="no activity in common"):
        result = compare(untimed(["ab"]), untimed(["xy"]))
    assert (result.ngd, result.cfld, result.emsc) == (1, 1, 0)


@pytest.mark.parametrize("verb", VERBS)
@pytest.mark.parametrize(
    "twin", ["pay bill", "PayBill ", "Pay Bill+complete", "Pay Bill + COMPLETE"]
)
def test_labels_that_nearly_match_point_to_rename(verb, twin):
    with pytest.warns(LangsimWarning, match="differ only by case") as caught:
        verb(lasting([1], "Pay Bill"), lasting([1], twin))
    assert f'rename(log, {{"{twin}": "Pay Bill"}})' in caught[0].message.hint


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 0}, "`n` must be from 1 to 50"),
        ({"bin": timedelta()}, "`bin` must be longer than zero"),
        ({"measures": []}, "`measures` is empty"),
        ({"measures": ["ndg"]}, "`measures` of `compare` needs"),
        ({"metric": "emds"}, "did you mean `emd`"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(Diagnostic, match=message):
        compare(untimed(["a"]), untimed(["a"]), **options)


def test_an_empty_list_of_runs_and_an_empty_run():
    with pytest.raises(Diagnostic, match="list of simulated logs is empty"):
        compare(untimed(["a"]), [])
    with pytest.raises(Diagnostic, match="simulated log 2 has no cases"):
        compare(untimed(["a"]), [untimed(["a"]), untimed([])])
