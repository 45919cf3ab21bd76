"""Giving free resources to the jobs that wait, once all else in an instant has happened."""

from langsim.engine.kernel import codes as c
from langsim.engine.kernel.agenda import schedule
from langsim.engine.kernel.calendars import is_open, opening
from langsim.engine.kernel.codes import NEVER, NONE
from langsim.engine.kernel.queues import count_waiting, goes_before, leave_line
from langsim.engine.kernel.routines import rare, routine
from langsim.engine.kernel.staffing import reserve
from langsim.engine.kernel.state import Line, Machine
from langsim.engine.kernel.tasks import discard, leader
from langsim.engine.kernel.work import start


@routine
def dispatch(k: Machine) -> None:
    """Serve the heads of the alerted lines, the most deserving first, until none can start."""
    k.round += 1
    while k.alerted:
        best = 0
        for i in range(1, k.alerted):
            head = k.tasks[k.lines[k.alerts[i]].head]
            if goes_before(head, k.tasks[k.lines[k.alerts[best]].head]):
                best = i
        line = k.lines[k.alerts[best]]
        if not _serve(k, k.alerts[best]) or line.head == NONE:
            line.alert = False
            k.alerted -= 1
            k.alerts[best] = k.alerts[k.alerted]


@routine
def _serve(k: Machine, line_number: int) -> bool:
    line = k.lines[line_number]
    number = line.head
    job = k.tasks[number]
    if job.stage == c.DROPPED:
        leave_line(k, line)
        discard(k, number)
        return True
    if line.room == 0:
        return False
    if not (is_open(k, line.calendar) and reserve(k, line, leader(k, job))):
        wake = _next_change(k, line)
        if wake < line.wake:
            line.wake = wake
            schedule(k, wake, c.LINE_DUE, line_number)
        return False
    leave_line(k, line)
    count_waiting(k, line, -job.members)
    line.room -= 1
    start(k, number)
    return True


@rare
def _next_change(k: Machine, line: Line) -> int:
    """When a calendar next changes what a blocked line can have, or what it must give back."""
    if not is_open(k, line.calendar):
        return opening(k, line.calendar).opens
    wake = NEVER
    for i in range(line.first_crew, line.end_crew):
        current = opening(k, k.crews[k.links[i]].calendar)
        if current.opens > k.now:
            wake = min(wake, current.opens)
        elif line.end_slot - line.first_slot > 1:
            wake = min(wake, current.closes)
    return wake
