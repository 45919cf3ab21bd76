"""What a finished machine has counted, as the Operations of its log."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from langsim.engine.kernel import codes as c
from langsim.engine.lowering.plan import Plan
from langsim.engine.memory import Memory
from langsim.eventlog.operations import (
    ActivityTotals,
    Operations,
    PoolTotals,
    QueueTotals,
    Sticking,
)

# A queue counts as rising if it was never empty in the later half of the arrivals, and ended
# well above its mean. One that grows in a straight line ends at twice its mean.
_LEAST_GROWN = 25
_LEAST_RATIO = 1.5


def operations(plan: Plan, memory: Memory, open_time: NDArray[np.int64]) -> Operations:
    """`open_time` is by calendar, from the end of the warm-up."""
    process, span = plan.process, max(memory["now"] - memory["warmup"], 0)
    units = memory.table("units")
    calendars = units["calendar"]
    # No calendar is NONE, which so reads the last entry.
    open_time = np.append(open_time, span)
    available = open_time[calendars] * units["handles"].astype(np.float64)
    by_unit = np.column_stack([units["busy"], available, units["busy"] * units["rate"]])

    def pool(name: str) -> PoolTotals:
        members, queue = plan.members[name], plan.pool_queues.get(name)
        busy, offered, cost = by_unit[members].sum(axis=0).tolist()
        return PoolTotals(
            len(members), busy, offered, cost, _queue(memory, queue) if queue else None
        )

    def limit(capacity: int, line: int, queue: int) -> PoolTotals:
        row = memory.table("lines")[line]
        offered = float(capacity) * int(open_time[row["calendar"]])
        return PoolTotals(capacity, float(row["busy"]), offered, 0.0, _queue(memory, queue))

    needs = {a.name: tuple(need.source.name for need in a.by) for a in process.activities}
    tallies = memory.table("tallies")[["wait", "closed", "worked", "cost", "skipped"]].tolist()
    holders: list[Any] = [*process.activities, *process.pools, *process.resources]
    waits_for_room = process.capacity is not None and not process.capacity.leave
    return Operations(
        span=span,
        has_costs=any(holder.cost is not None for holder in holders),
        staff_cost=float(open_time[calendars] @ units["rate"]),
        activities={
            label: ActivityTotals(wait, closed, worked, cost, skipped, needs.get(label, ()))
            for label, (wait, closed, worked, cost, skipped) in zip(
                plan.labels, tallies, strict=True
            )
        },
        pools={holder.name: pool(holder.name) for holder in process.pools},
        resources={holder.name: pool(holder.name) for holder in process.resources},
        limits={name: limit(*where) for name, where in plan.limits.items()},
        admission=_queue(memory, c.ADMISSION) if waits_for_room else None,
        sticking=_sticking(plan, memory) if memory["stuck"] else None,
    )


def _queue(memory: Memory, number: int) -> QueueTotals:
    queue, first = memory.table("queues")[number], memory["start"]
    span, arriving = memory["now"] - memory["warmup"], memory["arrivals_ended"] - first
    last = int(queue["final_length"])
    growing = (
        arriving > 0
        and last >= _LEAST_GROWN
        and queue["final_emptied"] - first < arriving / 2
        and last * arriving >= _LEAST_RATIO * queue["final_area"]
    )
    mean = float(queue["area"]) / span if span > 0 else 0.0
    return QueueTotals(mean, int(queue["longest"]), last, bool(growing))


def _sticking(plan: Plan, memory: Memory) -> Sticking:
    counts = memory.table("tallies")["stuck_after"].tolist()
    after = Counter({label: n for label, n in zip(plan.labels, counts, strict=True) if n})
    markings: Counter[str] = Counter()
    if not memory["is_tree"] and plan.places:
        sample = memory.table("stuck_markings").reshape(-1, len(plan.places))[: memory["stuck"]]
        markings.update(_marking(plan.places, tokens) for tokens in sample)
    blocked = memory.table("groups")["blocked"]
    choice = plan.group_spans[int(blocked.argmax())] if blocked.any() else None
    return Sticking(dict(markings.most_common()), dict(after.most_common()), choice)


def _marking(places: Sequence[str], tokens: NDArray[np.int32]) -> str:
    held = [(places[place], tokens[place]) for place in np.flatnonzero(tokens).tolist()]
    return ", ".join(name if count == 1 else f"{count} * {name}" for name, count in held)
