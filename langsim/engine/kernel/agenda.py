"""What is due when: a binary heap, with ties in the order of scheduling."""

from langsim.engine.kernel.routines import inlined, rare, routine
from langsim.engine.kernel.state import Entry, Machine


@inlined
def next_ticket(k: Machine) -> int:
    k.ticket += 1
    return k.ticket


@inlined
def _copy(source: Entry, target: Entry) -> None:
    target.time, target.ticket = source.time, source.ticket
    target.kind, target.subject = source.kind, source.subject


@inlined
def _precedes(a: Entry, b: Entry) -> bool:
    return (a.time < b.time) | ((a.time == b.time) & (a.ticket < b.ticket))


@inlined
def schedule(k: Machine, time: int, kind: int, subject: int) -> None:
    at = k.due
    k.due += 1
    while at > 0 and k.agenda[(at - 1) >> 1].time > time:
        _copy(k.agenda[(at - 1) >> 1], k.agenda[at])
        at = (at - 1) >> 1
    entry = k.agenda[at]
    entry.time, entry.ticket, entry.kind, entry.subject = time, next_ticket(k), kind, subject


@rare
def set_timer(k: Machine, time: int, kind: int, subject: int) -> None:
    """Schedule something other than a task, for each of which the agenda always has room."""
    schedule(k, time, kind, subject)
    k.spare_timers -= 1
    if k.spare_timers <= len(k.lines) + len(k.crews):
        k.budget = -1


@routine
def drop_first(k: Machine) -> None:
    k.due -= 1
    size = k.due
    moved = k.agenda[size]
    at, child = 0, 1
    while child < size:
        # The row past the heap is `moved` itself, which can never precede itself.
        child += _precedes(k.agenda[child + 1], k.agenda[child])
        if not _precedes(k.agenda[child], moved):
            break
        _copy(k.agenda[child], k.agenda[at])
        at, child = child, 2 * child + 1
    _copy(moved, k.agenda[at])
