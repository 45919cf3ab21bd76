"""Who works on what, and when: worked by hand, in hours from a Monday's midnight."""

from collections import Counter
from itertools import pairwise

import pytest

import langsim
from tests.engine.running import OFFICE, events, hours, run, spans, values


def who(log, activity=None):
    return [event.resource for event in events(log, activity)]


def test_an_activity_waits_then_queues_then_works_then_sets():
    log = run(
        """
        arrive every 1h; pool p { size 1 }; data age: duration
        activity a { wait 2h; by p; takes 3h; set age = elapsed }
        flow a""",
        2,
    )
    assert [event[3:] for event in events(log)] == [(0, 2, 5), (1, 5, 8)]
    assert values(log, "age") == [5 * 3600e6, 7 * 3600e6]


def test_the_highest_priority_goes_first_and_then_the_longest_waiting():
    log = run(
        """
        arrive every 1h; pool p { size 1 }
        activity a { by p; takes 10h; priority [0, 0, 1, 0, 1, 2][hour] }
        flow a""",
        6,
    )
    assert [event.case for event in sorted(events(log), key=lambda e: e.start)] == [
        1,
        6,
        3,
        5,
        2,
        4,
    ]


def test_the_resource_that_has_been_idle_longest_is_taken():
    log = run(
        """
        arrive every if hour < 2 then 1h else 10h
        resource x {}; resource y {}; resource z {}; pool p { members x, y, z }
        activity a { by p; takes {"x": 9h, "y": 7h, "z": 3h}[resource] }
        flow a""",
        4,
    )
    assert who(log) == ["x", "y", "z", "z"]
    assert spans(log) == [(0, 9), (1, 8), (2, 5), (12, 15)]


def test_a_resource_in_two_pools_does_one_thing_at_a_time():
    log = run(
        """
        resource ann {}; pool p { members ann }; pool q { members ann }
        activity a { by p; takes 1h }; activity b { by q; takes 1h }
        flow par { a; b }""",
        1,
    )
    assert spans(log) == [(0, 1), (1, 2)]


def test_a_team_is_found_where_the_first_choice_would_block_it():
    log = run(
        """
        resource ann {}; resource bo {}; pool any { members ann, bo }; pool senior { members ann }
        activity a { by any, senior; takes 1h }
        flow a""",
        1,
    )
    assert (who(log), values(log, "other_resources")) == (["bo"], ["ann"])


def test_handles_lets_a_resource_work_on_several_tasks():
    log = run("arrive every 0s; resource r { handles 2 }; activity a { by r; takes 1h }; flow a", 5)
    assert spans(log) == [(0, 1), (0, 1), (1, 2), (1, 2), (2, 3)]


def test_named_resources_keep_their_own_calendars_and_costs():
    log = run(
        """
        calendar early { mon..fri 06:00..14:00 }; calendar late { mon..fri 14:00..22:00 }
        resource ann { during early; cost 10 per 1h }; resource bo { during late; cost 100 per 1h }
        pool p { members ann, bo }
        arrive every 15h
        activity a { by p; takes 2h; cost 1 }
        flow a""",
        2,
    )
    assert (who(log), spans(log)) == (["ann", "bo"], [(6, 8), (15, 17)])
    assert langsim.summary(log).cost == pytest.approx(222)


HANDOVER = """
    resource ann {}; resource bo {}; resource cy {}; pool p { members ann, bo, cy }
    handover { ann -> bo: 3; ann -> ann: 1 }
    activity first { by ann; takes 1h }; activity second { by p; takes 1h }
"""


def test_handover_draws_by_the_weights_from_the_previous_resource():
    taken = Counter(who(run(HANDOVER + "flow seq { first; second }", 8_000), "second"))
    assert set(taken) == {"ann", "bo"}
    assert taken["bo"] / 8_000 == pytest.approx(0.75, abs=0.015)


def test_a_wide_handover_keeps_the_odds_among_those_who_are_free():
    body = HANDOVER.replace("ann -> ann: 1", "ann -> many: 2; ann -> cy: 30")
    body = body.replace("second { by p", "second { by all").replace("; pool p", "; pool few")
    names = [f"m{n}" for n in range(20)]
    body += "".join(f"resource {name} {{}}\n" for name in names)
    body += f"pool many {{ members {', '.join(names)} }}\n"
    body += f"pool all {{ members bo, cy, {', '.join(names[:10])} }}\n"
    body += "activity long { by cy; takes 5h }; flow par { long; seq { first; second } }"
    taken = Counter(who(run(body, 8_000), "second"))
    assert set(taken) == {"bo", *names[:10]}
    assert taken["bo"] / 8_000 == pytest.approx(0.75, abs=0.015)


def test_handover_passes_over_those_who_are_busy():
    body = HANDOVER + "activity long { by bo; takes 5h }; flow par { long; seq { first; second } }"
    assert set(who(run(body, 200), "second")) == {"ann"}


def test_a_resource_with_no_handovers_leaves_the_choice_to_idleness():
    body = HANDOVER.replace("by ann", "by cy") + "flow seq { first; second }"
    assert who(run(body, 4), "second") == ["ann", "bo", "ann", "bo"]


def test_a_task_for_two_pauses_over_the_end_of_the_week():
    log = run(
        """
        calendar late { sun 20:00..24:00; tue 00:00..08:00 }
        pool p { size 2; during late }
        arrive every 1h
        activity a { wait 6d; by 2 * p; takes 5h }
        flow a""",
        2,
    )
    assert spans(log) == [(164, 193), (193, 198)]


def test_a_shift_that_runs_on_past_the_end_of_the_week_never_closes_there():
    log = run(
        """
        calendar c { sun 20:00..24:00; mon 00:00..04:00 }
        pool p { size 2; during c }
        activity a { wait 6d; by 2 * p; takes 6h; at closing abort }
        flow a""",
        1,
    )
    assert spans(log) == [(164, 170)]


def test_a_team_works_only_while_all_of_it_is_on_shift():
    log = run(
        """
        calendar early { mon..fri 06:00..14:00 }; calendar late { mon..fri 12:00..20:00 }
        pool p { size 1; during early; cost 1 per 1h }; pool q { size 1; during late }
        activity a { by p, q; takes 5h }
        flow a""",
        1,
    )
    assert spans(log) == [(12, 61)]
    assert langsim.summary(log).cost == pytest.approx(5)


def test_one_pool_shared_by_four_steps_is_never_overdrawn():
    steps = "\n".join(f"activity {name} {{ by p; takes 1h }}" for name in "abcd")
    log = run(f"arrive every 0s; pool p {{ size 2 }}\n{steps}\nflow seq {{ a; b; c; d }}", 4)
    assert Counter(start for start, _ in spans(log)) == dict.fromkeys(range(8), 2)


def test_two_resources_wanted_in_opposite_orders_do_not_deadlock():
    log = run(
        """
        arrive every 0s; pool p { size 1 }; pool q { size 1 }
        activity a { by p, q; takes 1h }; activity b { by q, p; takes 1h }
        flow par { a; b }""",
        50,
    )
    assert sorted(spans(log)) == [(n, n + 1) for n in range(100)]


def test_a_task_for_two_does_not_starve_behind_tasks_for_one():
    log = run(
        """
        arrive every 1h; pool p { size 2 }
        activity small { by p; takes 2h }; activity big { by 2 * p; takes 1h }
        flow xor { big if now == 2026-01-05T03:00; small if now != 2026-01-05T03:00 }""",
        100,
    )
    assert spans(log, "big") == [(4, 5)]


def test_a_waiting_team_holds_nobody_back_while_it_could_not_work_anyway():
    log = run(
        OFFICE
        + """
        pool p { size 1 }; pool q { size 1; during office }
        activity team { by p, q; takes 1h }; activity alone { wait 1h; by p; takes 1h }
        flow par { team; alone }""",
        1,
    )
    assert spans(log) == [(1, 2), (9, 10)]


def test_cases_over_the_capacity_wait_in_order_and_their_wait_is_cycle_time():
    log = run("arrive every 1h; capacity 2; activity a { takes 5h }; flow a", 4)
    assert spans(log) == [(0, 5), (1, 6), (5, 10), (6, 11)]
    assert langsim.summary(log).cycle_time == hours(6.5)


def test_cases_over_the_capacity_may_leave_and_one_that_ends_makes_room_at_once():
    log = run("arrive every 1h; capacity 1 else leave; activity a { takes 3h }; flow a", 8)
    assert (spans(log), log.lost) == ([(0, 3), (3, 6), (6, 9)], 5)


def test_the_capacity_of_an_activity_holds_back_no_other_on_its_pool():
    log = run(
        """
        arrive every 0s; pool p { size 3 }
        activity a { by p; capacity 1; takes 1h }; activity b { by p; takes 1h }
        flow par { a; b }""",
        2,
    )
    assert (spans(log, "a"), spans(log, "b")) == ([(0, 1), (1, 2)], [(0, 1), (0, 1)])


def test_with_no_arrivals_each_case_starts_when_the_one_before_has_ended():
    found = spans(run("activity a { takes exponential(1h) }; flow a", 20))
    assert all(before[1] == after[0] for before, after in pairwise(found))


@pytest.mark.parametrize(
    ("batch", "cases", "starts"),
    [
        ("3", 6, [2, 2, 2, 5, 5, 5]),
        ("3", 5, [2, 2, 2, 4, 4]),
        ("3 within 1.5h", 5, [1.5, 1.5, 3.5, 3.5, 5.5]),
        ("3 within 10h", 4, [2, 2, 2, 13]),
        ("100", 2, [1, 1]),
    ],
)
def test_a_batch_starts_when_full_or_overdue_or_the_last(batch, cases, starts):
    log = run(f"arrive every 1h; activity a {{ batch {batch}; takes 0.5h }}; flow a", cases)
    assert spans(log) == [(start, start + 0.5) for start in starts]


def test_a_batch_takes_one_resource_and_shares_its_cost():
    log = run(
        """
        arrive every 0s; pool oven { size 1; cost 12 per 1h }
        activity bake { by oven; batch 3; takes 1h; cost 1 }
        flow bake""",
        7,
    )
    assert [start for start, _ in spans(log)] == [0, 0, 0, 1, 1, 1, 2]
    assert langsim.summary(log).cost == pytest.approx(3 * 12 + 7)


def test_the_last_batch_waits_for_a_case_that_can_still_come_and_for_no_other():
    body = """
        arrive every 1h
        activity slow { takes 10h }; activity other { takes 99h }; activity a { batch 5; takes 1h }
        flow xor { a if hour == 0; seq { slow; a } if hour == 1; other if hour == 2 }"""
    assert spans(run(body, 3), "a") == [(11, 12), (11, 12)]


def test_a_batch_larger_than_the_capacity_of_the_process_still_runs():
    log = run("arrive every 1h; capacity 2; activity a { batch 3; takes 0.5h }; flow a", 4)
    assert [start for start, _ in spans(log)] == [1, 1, 3, 3]


def test_batches_that_wait_for_each_others_cases_all_run():
    body = """
        arrive every 1h; activity a { batch 4; takes 1h }; activity b { batch 4; takes 1h }
        flow xor { seq { a; b } if hour == 0; seq { b; a } if hour > 0 }"""
    log = run(body, 3)
    assert (log.events, log.stuck, log.open) == (6, 0, 0)
