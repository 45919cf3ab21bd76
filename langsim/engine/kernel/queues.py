"""Lines of jobs, by priority and then by age, and the lengths of queues over time."""

from langsim.engine.kernel.codes import NONE
from langsim.engine.kernel.routines import inlined, routine
from langsim.engine.kernel.state import Line, Machine, Queue, Task


@inlined
def lengthen(k: Machine, queue: Queue, by: int) -> None:
    # A length that lasts for no time is no queue.
    if queue.length == 0:
        queue.emptied = k.now
    elif k.now > queue.changed:
        queue.area += float(queue.length) * (k.now - queue.changed)
        queue.longest = max(queue.longest, queue.length)
    queue.changed = k.now
    queue.length += by


@inlined
def count_waiting(k: Machine, line: Line, tasks: int) -> None:
    lengthen(k, k.queues[line.queue], tasks)
    for i in range(line.first_queue, line.end_queue):
        lengthen(k, k.queues[k.links[i]], tasks)


@inlined
def goes_before(a: Task, b: Task) -> bool:
    return a.priority > b.priority or (a.priority == b.priority and a.ticket < b.ticket)


@inlined
def join_line(k: Machine, line: Line, number: int) -> None:
    """A line is a skew heap. A job that goes last hangs from the tail, as in a plain list."""
    job = k.tasks[number]
    job.left_child = job.right_child = NONE
    if line.head == NONE:
        line.head = line.tail = number
    elif goes_before(k.tasks[line.tail], job):
        k.tasks[line.tail].left_child = number
        line.tail = number
    else:
        line.head = _merge(k, line.head, number)


@inlined
def leave_line(k: Machine, line: Line) -> None:
    head = k.tasks[line.head]
    line.head = head.left_child
    if head.right_child != NONE:
        line.head = _merge(k, head.right_child, head.left_child)


@routine
def _merge(k: Machine, a: int, b: int) -> int:
    root = parent = NONE
    while a != NONE:
        if b != NONE and goes_before(k.tasks[b], k.tasks[a]):
            a, b = b, a
        if parent == NONE:
            root = a
        else:
            k.tasks[parent].left_child = a
        if b == NONE:
            return root
        parent, top = a, k.tasks[a]
        a, top.right_child = top.right_child, top.left_child
    k.tasks[parent].left_child = b
    return root


@inlined
def alert(k: Machine, number: int) -> None:
    """Have a line looked at before time moves on."""
    line = k.lines[number]
    if _list_alert(k, number):
        for i in range(line.first_peer, line.end_peer):
            _list_alert(k, k.links[i])


@inlined
def _list_alert(k: Machine, number: int) -> bool:
    line = k.lines[number]
    if line.head == NONE or line.alert:
        return False
    line.alert = True
    k.alerts[k.alerted] = number
    k.alerted += 1
    return True
