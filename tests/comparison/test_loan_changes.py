"""Table 2 of Chapela-Campa et al. (2023), on a loan process with the same seven changes."""

from functools import cache
from pathlib import Path

import pytest

import langsim

pytestmark = pytest.mark.filterwarnings("ignore:the queue for")

EXAMPLE = Path(__file__).parents[2] / "examples" / "measures.psim"
SEVEN = ["ngd", "cfld", "aed", "ced", "red", "car", "ctd"]
FLOW, CASE_TIMES = {"ngd", "cfld"}, {"red", "ctd"}

# The measures that each change moves in the paper, and those that it leaves.
EXPECTED = {
    "sequence": (FLOW | CASE_TIMES, {"aed", "ced", "car"}),
    "gateways": (FLOW | CASE_TIMES | {"aed"}, set()),
    "arrivals": ({"aed", "car"}, FLOW | {"ced"}),
    "durations": (CASE_TIMES, FLOW | {"ced", "car"}),
    "contention": (FLOW | CASE_TIMES | {"aed"}, {"ced", "car"}),
    "calendar": ({"aed", "ced", "car"}, FLOW | CASE_TIMES),
    "waiting": (CASE_TIMES | {"aed"}, FLOW | {"car"}),
}


@cache
def loan(change=None):
    return langsim.read(EXAMPLE, name=change.title() if change else "Loan")


@cache
def distances(change):
    """Ten runs of a changed model against one log of the original."""
    runs = langsim.simulate(loan(change), seed=2, runs=10)
    return langsim.compare(langsim.simulate(loan(), seed=1), runs, measures=SEVEN)


@pytest.mark.parametrize("change", EXPECTED)
def test_each_change_moves_its_measures_and_leaves_the_others(change):
    truth, changed = distances(None), distances(change)
    moved, left = EXPECTED[change]
    for measure in moved | left:
        # Twice what the original model scores, and for the arrivals, which it repeats, 3 minutes.
        noise = 0.05 if measure == "car" else 2 * getattr(truth, measure)
        if measure in moved:
            assert getattr(changed, measure) - changed.margin[measure] > noise, measure
        else:
            assert getattr(changed, measure) <= noise, measure


def test_the_gateways_also_move_the_time_of_day_a_little():
    truth, changed = distances(None), distances("gateways")
    assert truth.ced + truth.margin["ced"] < changed.ced - changed.margin["ced"] < 0.5


@pytest.mark.parametrize(
    ("measure", "change"),
    [("ngd", "gateways"), ("cfld", "gateways"), ("ced", "calendar"), ("car", "arrivals")],
)
def test_the_change_that_a_measure_is_for_moves_it_most(measure, change):
    assert max(EXPECTED, key=lambda name: getattr(distances(name), measure)) == change
