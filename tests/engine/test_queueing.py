"""Long runs against the formulas of queueing theory. Times are in hours."""

import heapq
import math

import numpy as np
import pytest

import langsim
from tests.engine.running import events, hours, run

CASES = 300_000


def desk(gap, takes, servers, more=""):
    return f"""
    arrive every exponential({gap}h)
    pool server {{ size {servers} }}
    activity serve {{ by server; takes {takes} }}
    flow serve
    {more}"""


def near(expected, within=0.03):
    return pytest.approx(expected, rel=within)


def waiting(figures):
    return figures.waiting_time / hours(1)


def erlang_b(load, servers):
    terms = [load**n / math.factorial(n) for n in range(servers + 1)]
    return terms[-1] / sum(terms)


def mmc_wait(rate, service, servers):
    load, blocked = rate * service, erlang_b(rate * service, servers)
    return blocked / (1 - load / servers * (1 - blocked)) * service / (servers - load)


@pytest.mark.parametrize(("servers", "service"), [(1, 0.6), (3, 2), (10, 7)])
def test_mmc(servers, service):
    found = langsim.summary(run(desk(1, f"exponential({service}h)", servers), 2 * CASES))
    assert waiting(found) == near(mmc_wait(1, service, servers), 0.05)
    assert found.utilisation["server"] == near(service / servers, 0.01)
    assert found.queue_length["server"] == near(waiting(found), 0.01)
    assert found.growing == ()


def test_the_time_in_an_mm1_system_is_exponential():
    found = langsim.summary(run(desk(1, "exponential(0.5h)", 1), CASES))
    for percent in (50, 90, 99):
        assert found.cycle_percentile[percent] / hours(1) == near(-math.log(1 - percent / 100))


@pytest.mark.parametrize(
    ("takes", "variance"),
    [("0.6h", 0), ("uniform(0h, 1.2h)", 0.12), ("lognormal(0.6h, 0.8h)", 0.64)],
)
def test_mg1_by_pollaczek_and_khinchine(takes, variance):
    found = langsim.summary(run(desk(1, takes, 1), 2 * CASES))
    assert waiting(found) == near((variance + 0.36) / (2 * 0.4))


@pytest.mark.parametrize("takes", ["exponential(3h)", "3h"])
def test_erlang_loss_whatever_the_service(takes):
    log = run(desk(1, takes, 4, "capacity 4 else leave"), CASES)
    assert log.cases + log.lost == CASES
    assert log.lost / CASES == near(erlang_b(3, 4), 0.02)
    assert waiting(langsim.summary(log)) == 0


@pytest.mark.parametrize(
    "model",
    [
        "capacity 3; activity a { takes exponential(2h) }",
        "activity a { capacity 3; takes exponential(2h) }",
        "resource r { handles 3 }; activity a { by r; takes exponential(2h) }",
        "pool p { size 6 }; activity a { by 2 * p; takes exponential(2h) }",
    ],
)
def test_other_ways_to_have_three_servers(model):
    found = langsim.summary(run(f"arrive every exponential(1h); {model}; flow a", CASES))
    assert found.cycle_time / hours(1) == near(2 + mmc_wait(1, 2, 3), 0.02)


def test_three_priorities_by_cobham():
    tasks = [
        f"activity c{n} {{ by one; priority {-n}; takes exponential(0.75h) }}" for n in range(3)
    ]
    model = "arrive every exponential(1h); pool one { size 1 }; flow xor { c0; c1; c2 }\n"
    found = langsim.summary(run(model + "\n".join(tasks), 2 * CASES))
    for n in range(3):
        expected = 0.75**2 / ((1 - 0.25 * n) * (1 - 0.25 * (n + 1)))
        assert waiting(found.activity[f"c{n}"]) == near(expected)


def test_a_jackson_network_with_feedback():
    model = """
    arrive every exponential(1h)
    pool p { size 2 }; pool q { size 1 }; pool r { size 1 }
    activity a { by p; takes exponential(1h) }
    activity b { by q; takes exponential(1.5h) }
    activity c { by r; takes exponential(0.5h) }
    flow loop { do a; redo b weight 1; exit c weight 3 }"""
    found = langsim.summary(run(model, CASES))
    nodes = {"a": (4 / 3, 1, 2), "b": (1 / 3, 1.5, 1), "c": (1, 0.5, 1)}
    for name, node in nodes.items():
        assert waiting(found.activity[name]) == near(mmc_wait(*node), 0.05)
    in_progress = sum(node[0] * (node[1] + mmc_wait(*node)) for node in nodes.values())
    assert found.cycle_time / hours(1) == near(in_progress)


def test_littles_law_holds_for_what_poisson_arrivals_see():
    log = run(
        desk(0.5, "gamma(0.7h, 1h)", 2, "data others = wip; data line = queue(server)"), CASES
    )
    found = langsim.summary(log)
    assert log.case_data["others"].values.mean() == near(2 * found.cycle_time / hours(1), 0.01)
    assert log.case_data["line"].values.mean() == near(2 * waiting(found), 0.01)


def test_every_start_is_that_of_the_kiefer_wolfowitz_recursion():
    free = [0.0] * 3
    for event in events(run(desk(1, "lognormal(2.8h, 4h)", 3), 5_000)):
        assert event.start == max(event.enabled, free[0])
        heapq.heapreplace(free, event.end)


def test_a_fork_and_join_of_two_mm1_queues_by_flatto_and_hahn():
    model = """
    arrive every exponential(1h)
    pool p { size 1 }; pool q { size 1 }
    activity a { by p; takes exponential(0.5h) }
    activity b { by q; takes exponential(0.5h) }
    flow par { a; b }"""
    assert langsim.summary(run(model, CASES)).cycle_time / hours(1) == near((12 - 0.5) / 8, 0.02)


def test_intervals_cover_the_true_mean_about_95_times_in_100():
    logs = run(desk(1, "exponential(0.5h)", 1), 400, runs=600, warmup=hours(50))
    found = [langsim.summary(logs[first : first + 4]) for first in range(0, 600, 4)]
    covered = [abs(s.cycle_time - hours(1)) <= s.margin["cycle_time"] for s in found]
    assert 0.88 <= np.mean(covered) <= 0.99
