from collections import Counter
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy import stats

import langsim
from langsim.eventlog.noise import KINDS, add_noise
from tests.formats.logs.content import content, random_log


def noisy(trace, p, cases=1, **options):
    log = langsim.noise(langsim.make_log([list(trace)] * cases), p, **options)
    return Counter(map("".join, log.traces))


def outcomes(trace, kind):
    """Definition 3 of Jouck and Depaire (2017), with its positions counted from 1."""
    n, positions = len(trace), range(1, len(trace) + 1)
    if kind == "swap":
        swaps = ({i: j, j: i} for i, j in combinations(positions, 2))
        return ["".join(trace[swap.get(i, i) - 1] for i in positions) for swap in swaps]
    ranges = {
        "head": [(1, n // 3)],
        "body": [(n // 3 + 1, 2 * n // 3)],
        "tail": [(2 * n // 3 + 1, n)],
        "remove": [(i, i) for i in positions],
    }
    return ["".join(trace[i - 1] for i in positions if not a <= i <= b) for a, b in ranges[kind]]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("trace", ["ab", "abc", "abcde", "abcdefg"])
def test_each_kind_gives_what_the_definition_allows(kind, trace):
    assert set(noisy(trace, 1, 500, kinds=kind)) == set(outcomes(trace, kind))


def test_the_chance_and_the_kinds_are_as_the_paper_says():
    meant = Counter({"abcdef": 0.7})
    for kind in KINDS:
        for trace in (possible := outcomes("abcdef", kind)):
            meant[trace] += 0.3 / len(KINDS) / len(possible)
    seen = noisy("abcdef", 0.3, 30_000, seed=1)
    test = stats.chisquare([seen[trace] for trace in meant], [30_000 * p for p in meant.values()])
    assert test.pvalue > 0.001


def test_short_cases_are_left_alone():
    assert langsim.noise(langsim.make_log([[], ["a"]] * 20), 1).traces == [[], ["a"]] * 20


def test_noise_depends_on_the_seed_and_not_on_chunks():
    log = langsim.make_log([list("abcdef")] * 60)
    whole = add_noise(log, 0.5, seed=3).traces
    assert add_noise(log.take(np.arange(25, 60)), 0.5, seed=3, first_case=25).traces == whole[25:]
    assert add_noise(log, 0.5, seed=4).traces != whole


@pytest.mark.filterwarnings("ignore:this format leaves out the arrival")
@pytest.mark.parametrize("ending", ["csv", "xes"])
@pytest.mark.parametrize("kind", KINDS)
def test_noise_survives_writing_and_reading(tmp_path, kind, ending):
    timed = replace(random_log(8), case_data={}, event_data={})
    for clean in (timed, langsim.make_log([list("abcdef")] * 10)):
        log = langsim.noise(clean, 1, kinds=kind)
        assert log.traces != clean.traces
        langsim.write(log, tmp_path / f"log.{ending}")
        assert content(langsim.read(tmp_path / f"log.{ending}")) == content(log)


def test_a_swap_moves_the_resource_and_the_data_but_not_the_times():
    clean = random_log(9)
    before, after = content(clean), content(langsim.noise(clean, 1, kinds="swap"))
    assert after["start_time"] == before["start_time"] and after["traces"] != before["traces"]

    def work(log):
        labels = [label for trace in log["traces"] for label in trace]
        return Counter(
            zip(labels, log["resources"], log["event_data"]["amount now"][1], strict=True)
        )

    assert work(after) == work(before)
