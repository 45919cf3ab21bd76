"""Firing a case's transitions: of the highest priority, by weight."""

import math

from langsim.engine.kernel import codes as c
from langsim.engine.kernel.batches import begin
from langsim.engine.kernel.codes import NONE
from langsim.engine.kernel.faults import fail
from langsim.engine.kernel.formulas import finite_value, value
from langsim.engine.kernel.markings import add_to, is_at_end, is_covered, put_outputs, unlist
from langsim.engine.kernel.routines import inlined, routine
from langsim.engine.kernel.state import Case, Group, Machine, Transition
from langsim.engine.kernel.streams import fraction
from langsim.engine.kernel.tasks import complete, let_go, new_task, run_sets


@routine
def advance(k: Machine, number: int) -> bool:
    """Fire all that a case can. False if that had to break off as the budget is spent."""
    case = k.cases[number]
    while not case.halted:
        if k.budget < 0:
            return False
        group, at = case.next_group, NONE
        case.next_group = NONE
        if group == NONE:
            at = _next_listed(k, number)
            if at == NONE:
                break
            group = k.cells[at]
        chosen = _choose_transition(k, case, k.groups[group])
        if at != NONE:
            _take_tokens(k, case, k.transitions[chosen], at)
        _fire(k, number, chosen)
    return True


@inlined
def _next_listed(k: Machine, number: int) -> int:
    """The cell that lists the group to fire from, or NONE."""
    case = k.cases[number]
    evens, others = case.cells + k.even_roster, case.cells + k.other_roster
    listed = k.cells[evens] + k.cells[others]
    if listed == 0 or (k.ends_early and case.running == 0 and is_at_end(k, case)):
        return NONE
    at = 1 + (evens if k.cells[evens] else others)
    return at if listed == 1 and k.groups[k.cells[at]].certain else _choose_group(k, number)


@routine
def _choose_group(k: Machine, number: int) -> int:
    case = k.cases[number]
    evens, others = case.cells + k.even_roster, case.cells + k.other_roster
    attempt = 0
    while True:
        top, total = 0.0 if k.cells[evens] else -math.inf, 0.0
        for at in range(others + k.cells[others], others, -1):
            group = k.groups[k.cells[at]]
            if group.contested and not is_covered(k, case, group):
                unlist(k, case, group, at)
                continue
            if not group.fixed:
                _weigh(k, number, group, top)
            if group.weight > 0.0 and group.priority >= top:
                if group.eager:
                    return at
                total = group.weight + (total if group.priority == top else 0.0)
                top = group.priority
        even = k.cells[evens] if top == 0.0 else 0
        if even == 0 and total == 0.0:
            return NONE
        target = 0.0
        if even + k.cells[others] > 1:
            target = fraction(case.key, (case.firings << 24) + attempt) * (even + total)
        if target >= even and total > 0.0:
            return _weighted_pick(k, others, top, target - even)
        at = evens + 1 + min(int(target), even - 1)
        group = k.groups[k.cells[at]]
        if not group.contested or is_covered(k, case, group):
            return at
        # Drawing again without it leaves the odds among the rest as they should be.
        unlist(k, case, group, at)
        attempt += 1


@routine
def _weighted_pick(k: Machine, roster: int, priority: float, target: float) -> int:
    picked = NONE
    for at in range(roster + 1, roster + k.cells[roster] + 1):
        group = k.groups[k.cells[at]]
        if group.priority == priority and group.weight > 0.0:
            picked = at
            target -= group.weight
            if target < 0.0:
                break
    return picked


@routine
def _weigh(k: Machine, number: int, group: Group, top: float) -> None:
    """Work out a group's priority and, unless that is below `top`, its weights."""
    case = k.cases[number]
    occurrence = k.cells[case.cells + group.fired] if k.is_tree else case.firings
    if group.priority_formula != NONE:
        group.priority = finite_value(k, number, group.priority_formula, occurrence, case.resource)
    group.weight = 0.0
    for i in range(group.first_transition, group.end_transition if group.priority >= top else 0):
        transition = k.transitions[i]
        weight = value(k, number, transition.weight, occurrence, case.resource)
        group.weight += weight
        if not (weight >= 0.0 and group.weight < math.inf):
            fail(k, case, c.BAD_WEIGHT, transition.weight, weight)
        transition.total = group.weight
        k.budget -= 1


@routine
def _choose_transition(k: Machine, case: Case, group: Group) -> int:
    first, count = group.first_transition, group.end_transition - group.first_transition
    occurrence = 0 if group.fired == NONE else add_to(k, case, group.fired, 1)
    if count > 1:
        target = fraction(case.key ^ group.purpose, occurrence) * group.weight
        # A search by arithmetic, since a processor cannot predict a branch on a random number.
        while count > 1:
            half = count >> 1
            total = k.transitions[first + half - 1].total
            first += half * ((total <= target) & (total != group.weight))
            count -= half
    return first


@routine
def _take_tokens(k: Machine, case: Case, transition: Transition, at: int) -> None:
    for i in range(transition.first_input, transition.end_input):
        k.cells[case.cells + k.arcs[i].place] -= k.arcs[i].count
        case.tokens -= k.arcs[i].count
    for i in range(transition.first_reset, transition.end_reset):
        case.tokens -= k.cells[case.cells + k.links[i]]
        k.cells[case.cells + k.links[i]] = 0
    group = k.groups[k.cells[at]]
    if k.is_tree or not is_covered(k, case, group):
        unlist(k, case, group, at)


@routine
def _fire(k: Machine, number: int, chosen: int) -> None:
    case, transition = k.cases[number], k.transitions[chosen]
    case.steps += transition.activity != NONE
    case.firings += 1
    k.budget -= 1
    if case.firings > k.max_steps and _is_endless(k, case):
        case.halted, case.outcome = True, c.CUT
        return
    if transition.activity != NONE and not k.direct:
        task = new_task(k, number, chosen)
        if k.activities[transition.activity].instant:
            complete(k, task)
            let_go(k, task)
        else:
            begin(k, task)
        return
    if transition.activity != NONE:
        _log_label(k, case, transition.activity)
    elif transition.first_set < transition.end_set:
        run_sets(k, number, transition, case.firings, case.resource)
    put_outputs(k, case, transition)


@routine
def _is_endless(k: Machine, case: Case) -> bool:
    """Silent transitions have an allowance of their own, so that a tree's routing uses no steps."""
    allowance = k.max_steps + (case.steps + 1) * len(k.transitions)
    return case.steps > k.max_steps or case.firings - case.steps > allowance


@routine
def _log_label(k: Machine, case: Case, number: int) -> None:
    activity = k.activities[number]
    if activity.completed != NONE:
        add_to(k, case, activity.completed, 1)
    if not activity.silent:
        case.last = number
        k.out_activity[k.rows] = number
        k.rows += 1
        if k.rows == len(k.out_activity):
            k.budget = -1
