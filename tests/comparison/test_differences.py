"""`reallocation`, `spectrum` and `follows`."""

from collections import Counter
from datetime import timedelta

import pytest
from hypothesis import given

from langsim import follows, reallocation, spectrum
from langsim.comparison import transport
from langsim.comparison.follows import follows_between
from langsim.comparison.reallocation import reallocation_between
from langsim.diagnostics import Diagnostic, LangsimWarning
from tests.comparison.logs import quick, timed, traces, untimed

HOUR = timedelta(hours=1)


def test_the_plan_of_the_papers_table_3():
    plan = reallocation(
        untimed(["abcd", "acbd"] * 50), untimed(["abcd", "acbd"] + ["aecd", "aebd"] * 49)
    )
    moves = [
        ("".join(m.source), "".join(m.target), m.share, m.distance, m.effort) for m in plan.moves
    ]
    assert moves == [
        ("abcd", "aecd", 0.49, 0.25, 0.5),
        ("acbd", "aebd", 0.49, 0.25, 0.5),
        ("abcd", "abcd", 0.01, 0, 0),
        ("acbd", "acbd", 0.01, 0, 0),
    ]
    assert [m.source_effort for m in plan.moves] == [1, 1, 0, 0]
    assert [("".join(v.trace), v.cases) for v in plan.new] == [("aebd", 49), ("aecd", 49)]
    assert (plan.distance, plan.removed) == (0.245, [])
    assert plan.table().rows[0][-2:] == (False, True)
    assert "98.0% of the cases must change" in repr(plan)


@quick
@given(traces, traces)
def test_a_plan_empties_one_log_and_fills_the_other(a, b):
    plan = reallocation_between(untimed(a), untimed(b))
    for words, end in ((a, "source"), (b, "target")):
        moved = Counter()
        for move in plan.moves:
            moved["".join(getattr(move, end))] += move.share * len(words)
        assert dict(moved) == pytest.approx(dict(Counter(words)))


def test_a_plan_that_is_too_large_is_refused(monkeypatch):
    monkeypatch.setattr(transport, "MOST_PAIRS", 3)
    with pytest.raises(Diagnostic, match="no exact reallocation: 2 and 2 variants"):
        reallocation(untimed(["a", "b"]), untimed(["a", "c"]))


def test_segments_have_frequencies_and_times_from_start_to_start():
    real = timed([[("a", 0, 1), ("b", 2, 3), ("c", 3, 9)], [("a", 5, 6), ("b", 9, 9)]])
    simulated = timed([[("a", 0, 1), ("b", 8, 9), ("d", 10, 11)]])
    result = spectrum(real, simulated)
    assert [tuple(row) for row in result.table().rows] == [
        ("a", "b", 2, 1, 3 * HOUR, 8 * HOUR, 5 * HOUR, 5 * HOUR, "both"),
        ("b", "d", 0, 1, None, 2 * HOUR, None, 2 * HOUR, "new"),
        ("b", "c", 1, 0, HOUR, None, None, -HOUR / 2, "vanished"),
    ]
    assert ([s.target for s in result.new], [s.target for s in result.vanished]) == (["d"], ["c"])


def test_without_times_segments_are_ranked_by_frequency():
    with pytest.warns(LangsimWarning, match="has no times"):
        result = spectrum(untimed(["abc"] * 4), untimed(["abc", "ab", "ab", "abd"]))
    assert [s.source + s.target for s in result.segments] == ["bc", "bd", "ab"]
    assert {s.real_time for s in result.segments} == {None}


@quick
@given(traces, traces)
def test_follows_divides_each_pair_by_its_first_activity(a, b):
    result = follows_between(untimed(a), untimed(b))
    for words, chances in ((a, result.real), (b, result.simulated)):
        steps = [pair for w in words for pair in zip(["start", *w], [*w, "end"], strict=True)]
        sources = Counter(source for source, _ in steps)
        found = {(x, y): p for x, row in chances.items() for y, p in row.items() if p}
        assert found == {pair: n / sources[pair[0]] for pair, n in Counter(steps).items()}
    errors = [step.error for step in result.steps]
    assert errors == pytest.approx(
        sorted((abs(s.real - s.simulated) for s in result.steps), reverse=True)
    )


def test_an_activity_named_end_is_not_the_end_of_the_case():
    result = follows(untimed([["a", "end"]]), untimed([["a"]]))
    assert result.error["a"] == {"end": 1, "[end]": 1}
