"""Finding, taking and releasing resources."""

import math

from langsim.engine.kernel import codes as c
from langsim.engine.kernel.agenda import next_ticket
from langsim.engine.kernel.calendars import is_open
from langsim.engine.kernel.codes import NEVER, NONE
from langsim.engine.kernel.faults import fail
from langsim.engine.kernel.formulas import value
from langsim.engine.kernel.queues import alert
from langsim.engine.kernel.routines import inlined, rare, routine
from langsim.engine.kernel.state import Line, Machine, Pool, Task
from langsim.engine.kernel.streams import fraction, scramble, stepped

_UNSEEN = -2


@inlined
def change_load(k: Machine, number: int, by: int) -> None:
    """Give a resource a task or take one off it, and send it to the back of its bench."""
    unit = k.units[number]
    if unit.load < unit.handles:
        bench = k.benches[2 * unit.crew + (unit.load > 0)]
        if unit.before == NONE:
            bench.head = unit.after
        else:
            k.units[unit.before].after = unit.after
        if unit.after == NONE:
            bench.tail = unit.before
        else:
            k.units[unit.after].before = unit.before
    unit.load += by
    unit.reserved = 0
    k.crews[unit.crew].spare -= by
    if unit.load < unit.handles:
        bench = k.benches[2 * unit.crew + (unit.load > 0)]
        unit.before, unit.after, unit.idle_since = bench.tail, NONE, next_ticket(k)
        if bench.tail == NONE:
            bench.head = number
        else:
            k.units[bench.tail].after = number
        bench.tail = number


@inlined
def release(k: Machine, number: int) -> None:
    """Free all that a working job holds."""
    line_number = k.activities[k.tasks[number].activity].line
    if line_number == NONE:
        return
    line = k.lines[line_number]
    line.room += 1
    alert(k, line_number)
    for slot in range(line.end_slot - line.first_slot):
        unit = k.held[number * k.team + slot]
        change_load(k, unit, -1)
        crew = k.crews[k.units[unit].crew]
        for i in range(crew.first_line, crew.end_line):
            alert(k, k.links[i])


@routine
def reserve(k: Machine, line: Line, task: Task) -> bool:
    """Choose a resource for each slot of a line, and say whether all were found.

    Those that were found stay set aside for this round, so that later jobs cannot starve this one.
    """
    complete = True
    for slot in range(line.end_slot - line.first_slot):
        pool = k.pools[k.links[line.first_slot + slot]]
        unit = _handed_over(k, pool, task, slot) if len(k.handovers) else NONE
        if unit == NONE:
            unit = _idle_longest(k, pool)
        k.chosen[slot] = unit
        if unit != NONE:
            k.units[unit].reserved = k.round
        elif not (line.overlapping and _make_way(k, line, slot)):
            complete = False
    return complete


@inlined
def _idle_longest(k: Machine, pool: Pool) -> int:
    best, earliest = NONE, NEVER
    for i in range(pool.first_crew, pool.end_crew):
        number = k.links[i]
        crew = k.crews[number]
        if crew.spare == 0 or not is_open(k, crew.calendar):
            continue
        for busy in range(2):
            unit = k.benches[2 * number + busy].head
            while unit != NONE and k.units[unit].reserved == k.round:
                unit = k.units[unit].after
            if unit != NONE:
                since = k.units[unit].idle_since + busy * (NEVER >> 1)
                if since < earliest:
                    best, earliest = unit, since
                break
    return best


@routine
def _is_member(k: Machine, unit: int, pool: Pool) -> bool:
    crew, low, high = k.units[unit].crew, pool.first_crew, pool.end_crew - 1
    while low < high:
        middle = (low + high) >> 1
        if k.links[middle] < crew:
            low = middle + 1
        else:
            high = middle
    return k.links[low] == crew


@routine
def _handed_over(k: Machine, pool: Pool, task: Task, slot: int) -> int:
    """A free member, drawn by the weights from the case's previous resource, if any has one."""
    case = k.cases[task.case]
    if case.resource == NONE:
        return NONE
    source = k.units[case.resource]
    key = scramble(stepped(case.key ^ k.activities[task.activity].purpose, task.occurrence))
    best, total = NONE, 0.0
    for i in range(source.first_handover, source.end_handover):
        handover = k.handovers[i]
        unit = k.units[handover.unit]
        free = unit.load < unit.handles and unit.reserved != k.round
        if free and is_open(k, k.crews[unit.crew].calendar) and _is_member(k, handover.unit, pool):
            weight = value(k, task.case, handover.formula, task.occurrence, case.resource)
            if not 0.0 <= weight < math.inf:
                fail(k, case, c.BAD_WEIGHT, handover.formula, weight)
            total += weight * handover.share
            if fraction(key, (slot << 32) + i) * total < weight * handover.share:
                best = handover.unit
    return best


@rare
def _make_way(k: Machine, line: Line, empty: int) -> bool:
    """Fill a slot with the resource of an earlier one that has another choice, and so on back.

    This is the search for an augmenting path of a bipartite matching. `trail` holds, for each
    slot, the slot that wants its resource, and from `team` on the slots still to look at.
    """
    for slot in range(empty):
        k.trail[slot] = _UNSEEN
    k.trail[empty], k.trail[k.team] = NONE, empty
    done, seen = 0, 1
    while done < seen:
        slot = k.trail[k.team + done]
        done += 1
        pool = k.pools[k.links[line.first_slot + slot]]
        unit = _idle_longest(k, pool)
        if unit != NONE:
            k.units[unit].reserved = k.round
            while slot != NONE:
                unit, k.chosen[slot] = k.chosen[slot], unit
                slot = k.trail[slot]
            return True
        for other in range(empty):
            taken = k.chosen[other]
            if k.trail[other] == _UNSEEN and taken != NONE and _is_member(k, taken, pool):
                k.trail[other], k.trail[k.team + seen] = slot, other
                seen += 1
    return False
