"""Which resources are free, and which of them has been idle longest."""

from langsim.engine.kernel.agenda import next_ticket, set_timer
from langsim.engine.kernel.calendars import is_open, opening
from langsim.engine.kernel.codes import CREW_DUE, NEVER, NONE
from langsim.engine.kernel.routines import inlined, rare
from langsim.engine.kernel.state import Machine, Pool, Unit


@inlined
def change_load(k: Machine, number: int, by: int) -> None:
    """Give a resource a task or take one off it, and send it to the back of its bench."""
    unit, seat = k.units[number], k.seats[number]
    crew = k.crews[unit.crew]
    if unit.load < unit.handles:
        k.seats[seat.before].after, k.seats[seat.after].before = seat.after, seat.before
    unit.load += by
    unit.reserved = 0
    crew.spare -= by
    if unit.load < unit.handles:
        bench = crew.bench + (unit.load > 0)
        seat.before, seat.after, unit.idle_since = k.seats[bench].before, bench, next_ticket(k)
        k.seats[seat.before].after = k.seats[bench].before = number
    if crew.first_rung < crew.end_rung:
        rank_crew(k, unit.crew)


@inlined
def _turn(unit: Unit) -> int:
    """The lowest goes first: the idle before the partly busy, and then by how long."""
    return unit.idle_since + (unit.load > 0) * (NEVER >> 1)


@inlined
def first_free(k: Machine, crew: int) -> int:
    for bench in range(k.crews[crew].bench, k.crews[crew].bench + 2):
        if k.seats[bench].after != bench:
            return k.seats[bench].after
    return NONE


@inlined
def idle_longest(k: Machine, pool: Pool) -> int:
    """A member that is on shift, free and not set aside, or NONE."""
    if pool.ladder != NONE:
        top = _top(k, pool)
        if top == NONE or k.units[top].reserved != k.round:
            return top
    best, earliest = NONE, NEVER
    for i in range(pool.first_crew, pool.end_crew):
        crew = k.crews[k.links[i]]
        if crew.spare == 0 or not is_open(k, crew.calendar):
            continue
        for bench in range(crew.bench, crew.bench + 2):
            unit = k.seats[bench].after
            while unit != bench and k.units[unit].reserved == k.round:
                unit = k.seats[unit].after
            if unit != bench:
                if _turn(k.units[unit]) < earliest:
                    best, earliest = unit, _turn(k.units[unit])
                break
    return best


@rare
def _top(k: Machine, pool: Pool) -> int:
    """The winner of a ladder. A crew that has gone off shift leaves only when it would win."""
    top = k.rungs[pool.ladder + 1]
    while top.unit != NONE and not is_open(k, k.units[top.unit].calendar):
        rank_crew(k, k.units[top.unit].crew)
    return top.unit


@rare
def rank_crew(k: Machine, number: int) -> None:
    """Enter a crew's longest idle resource on its ladders, or nobody until it is on shift."""
    crew, unit = k.crews[number], first_free(k, number)
    if not is_open(k, crew.calendar):
        if not crew.asleep:
            set_timer(k, opening(k, crew.calendar).opens, CREW_DUE, number)
        unit, crew.asleep = NONE, True
    for i in range(crew.first_rung, crew.end_rung):
        rung = k.rungs[k.links[i]]
        rung.unit, rung.since = unit, NEVER if unit == NONE else _turn(k.units[unit])
        ladder = rung.ladder
        at = (k.links[i] - ladder) >> 1
        while at:
            left = ladder + 2 * at
            winner = k.rungs[left + (k.rungs[left + 1].since < k.rungs[left].since)]
            above = k.rungs[ladder + at]
            if above.since == winner.since:
                break
            above.unit, above.since = winner.unit, winner.since
            at >>= 1
