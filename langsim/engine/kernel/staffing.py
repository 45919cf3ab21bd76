"""Finding, taking and releasing resources."""

from langsim.engine.kernel.benches import change_load, first_free, idle_longest
from langsim.engine.kernel.calendars import is_open
from langsim.engine.kernel.codes import FEW, NONE
from langsim.engine.kernel.queues import alert
from langsim.engine.kernel.routines import inlined, rare, routine
from langsim.engine.kernel.state import Line, Machine, Pool, Task, Unit
from langsim.engine.kernel.streams import fraction, scramble, stepped
from langsim.engine.kernel.tasks import leader

_UNSEEN = -2
_BLIND_DRAWS = 32


@inlined
def release(k: Machine, number: int) -> None:
    """Free all that a working job holds."""
    line_number = k.tasks[number].line
    if line_number == NONE:
        return
    line = k.lines[line_number]
    line.room += 1
    alert(k, line_number)
    for slot in range(line.team):
        unit = k.held[number * k.team + slot]
        change_load(k, unit, -1)
        crew = k.crews[k.units[unit].crew]
        for i in range(crew.first_pool, crew.end_pool if crew.shared else 0):
            pool = k.pools[k.links[i]]
            for j in range(pool.first_line, pool.end_line if k.queues[pool.queue].length else 0):
                alert(k, k.links[j])


@routine
def reserve(k: Machine, line: Line, job: Task) -> bool:
    """Choose a resource for each slot of a line, and say whether all were found.

    Those that were found stay set aside for this round, so that later jobs cannot starve this one.
    """
    if line.crew != NONE:
        # The line is open, so its one crew is, and no team can have set anybody aside.
        k.chosen[0] = first_free(k, line.crew)
        return k.chosen[0] != NONE
    complete = True
    for slot in range(line.team):
        pool = k.pools[k.links[line.first_slot + slot]]
        unit = idle_longest(k, pool)
        if unit != NONE and len(k.handovers):
            drawn = _handed_over(k, pool, leader(k, job), slot)
            unit = unit if drawn == NONE else drawn
        k.chosen[slot] = unit
        if unit != NONE:
            k.units[unit].reserved = k.round
        elif not (line.overlapping and _make_way(k, line, slot)):
            complete = False
    return complete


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
def _can_take(k: Machine, number: int, pool: Pool) -> bool:
    unit = k.units[number]
    free = unit.load < unit.handles and unit.reserved != k.round
    return free and is_open(k, unit.calendar) and _is_member(k, number, pool)


@rare
def _handed_over(k: Machine, pool: Pool, task: Task, slot: int) -> int:
    """A free member, drawn by the weights from the case's previous resource, if any has one."""
    case = k.cases[task.case]
    if case.resource == NONE:
        return NONE
    source = k.units[case.resource]
    key = scramble(stepped(case.key ^ k.activities[task.activity].purpose, task.occurrence))
    # Drawing until one is free gives the same odds as weighing the free ones, and is quicker.
    for attempt in range(_BLIND_DRAWS if source.end_handover - source.first_handover > FEW else 0):
        unit = _drawn_from(k, source, fraction(key, (slot << 32) - 1 - attempt))
        if _can_take(k, unit, pool):
            return unit
    best, total = NONE, 0.0
    for i in range(source.first_handover, source.end_handover):
        handover = k.handovers[i]
        if _can_take(k, handover.unit, pool):
            total += handover.weight
            if fraction(key, (slot << 32) + i) * total < handover.weight:
                best = handover.unit
    return best


@routine
def _drawn_from(k: Machine, source: Unit, share: float) -> int:
    low, high = source.first_handover, source.end_handover - 1
    target = share * k.handovers[high].total
    while low < high:
        middle = (low + high) >> 1
        if k.handovers[middle].total > target:
            high = middle
        else:
            low = middle + 1
    return k.handovers[low].unit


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
        unit = idle_longest(k, pool)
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
