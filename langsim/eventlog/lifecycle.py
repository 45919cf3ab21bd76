"""Pairing the lifecycle events of a log into activity instances."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Rows = NDArray[np.int64]
Flags = NDArray[np.bool_]

NONE = -1
# What an event does. One whose word is not a standard one is a whole instance by itself.
WHOLE, START, COMPLETE, ABORT, SCHEDULE, PASSING = range(6)
_EFFECTS = {
    "start": START,
    "complete": COMPLETE,
    "schedule": SCHEDULE,
    "unknown": WHOLE,
    **dict.fromkeys(("ate_abort", "pi_abort", "abort_activity", "abort_case"), ABORT),
    **dict.fromkeys(("withdraw", "autoskip", "manualskip"), ABORT),
    **dict.fromkeys(("assign", "reassign", "suspend", "resume"), PASSING),
}
STANDARD_WORDS = frozenset(_EFFECTS)
_BEGINNINGS = ("start", "started", "begin")
_ENDINGS = ("complete", "completed", "end", "ended", "finish", "finished")


@dataclass(frozen=True, eq=False)
class Instances:
    """For each instance, the rows of its schedule, its start and its end, or NONE."""

    scheduled: Rows
    started: Rows
    ended: Rows

    @staticmethod
    def one_per_row(count: int) -> "Instances":
        return Instances(np.full(count, NONE), np.full(count, NONE), np.arange(count))


def _effects(words: Sequence[str]) -> list[int]:
    plain = [word.strip().lower() for word in words]
    alike = [START if word in _BEGINNINGS else COMPLETE for word in plain]
    if {*plain} <= {*_BEGINNINGS, *_ENDINGS} and {*alike} == {START, COMPLETE}:
        return alike
    effects = [_EFFECTS.get(word, WHOLE) for word in plain]
    return effects if {START, COMPLETE} & {*effects} else [WHOLE] * len(words)


def pairs_events(words: Sequence[str]) -> bool:
    """Whether among these words one says that work starts and another that it is complete."""
    return {START, COMPLETE} <= {*_effects(words)}


def effects_of(words: Sequence[str], codes: NDArray[np.int32]) -> NDArray[np.int8]:
    """What each event does, given codes into the words, with -1 for an event that has none."""
    return np.array([*_effects(words), WHOLE], np.int8)[codes]


def pair(
    effect: NDArray[np.int8],
    task: Rows,
    time: Rows,
    instance: NDArray[np.int32] | None = None,
    resource: NDArray[np.int32] | None = None,
) -> Instances:
    """Pair each start with the complete or the abort that ends it.

    `task` numbers each row's case and activity, and `time` says when it happened.
    Rows pair by `instance` where its codes do tie starts to ends; else by `resource` where that
    leaves nothing of a task unpaired; else the oldest open start comes first. A lone start or
    complete is an instance.
    """
    opens = effect == START
    # At one instant a schedule comes before a start, and a start before an end.
    sequence = np.lexsort((np.select([effect == SCHEDULE, opens], [0, 1], 2), time))
    rows = sequence[np.isin(effect[sequence], (START, COMPLETE, ABORT))]
    partner = np.full(len(effect), NONE)
    if opens.any():
        if instance is not None:
            rows = _pair_by_instance(rows, task, instance, opens, partner)
        rows = _ties_as_filed(rows, task, time, opens)
        if resource is not None:
            rows = _pair_by_resource(rows, task, resource, opens, partner)
        starts, ends = _oldest_first(rows, task, opens)
        partner[starts] = ends
    taken = np.zeros(len(effect), np.bool_)
    taken[partner[partner != NONE]] = True
    first = np.flatnonzero(opens | ((effect == WHOLE) | (effect == COMPLETE)) & ~taken)
    started = np.where(opens[first], first, NONE)
    ended = np.where(opens[first], partner[first], first)
    return Instances(_schedules(effect, task, sequence, first, taken), started, ended)


def _pair_by_instance(
    rows: Rows, task: Rows, instance: NDArray[np.int32], opens: Flags, partner: Rows
) -> Rows:
    marked = rows[instance[rows] >= 0]
    starts, ends = _oldest_first(marked, _combined(task, instance), opens)
    if 2 * len(starts) <= min(opens[marked].sum(), (~opens[marked]).sum()):
        return rows
    partner[starts] = ends
    return rows[instance[rows] < 0]


def _ties_as_filed(rows: Rows, task: Rows, time: Rows, opens: Flags) -> Rows:
    """Where a task has a complete to spare, one that is filed before a start of the same instant
    is taken for the lone one, unless that leaves the start open."""
    if not len(rows):
        return rows
    filed = rows[np.lexsort((rows, time[rows]))]
    starts, ends = _oldest_first(filed, task, opens)
    left = np.setdiff1d(rows, np.concatenate([starts, ends]), assume_unique=True)
    sparing = np.isin(task, np.setdiff1d(task[left], task[left[opens[left]]]))
    return np.concatenate([filed[sparing[filed]], rows[~sparing[rows]]])


def _pair_by_resource(
    rows: Rows, task: Rows, resource: NDArray[np.int32], opens: Flags, partner: Rows
) -> Rows:
    starts, ends = _oldest_first(rows, _combined(task, resource), opens)
    paired = np.zeros(len(task), np.bool_)
    paired[starts] = paired[ends] = True
    uneven = np.isin(task, task[rows[~paired[rows]]])
    partner[starts[~uneven[starts]]] = ends[~uneven[starts]]
    return rows[uneven[rows]]


def _combined(task: Rows, codes: NDArray[np.int32]) -> Rows:
    dense = np.unique(task, return_inverse=True)[1] if task.max() >= 2**31 else task
    return dense * (int(codes.max()) + 2) + codes + 1


def _grouped(rows: Rows, group: Rows) -> tuple[Rows, Flags]:
    """The rows group by group, in their order within each, and where each group begins."""
    rows = rows[np.argsort(group[rows], kind="stable")]
    return rows, np.diff(group[rows], prepend=-1) != 0


def _oldest_first(rows: Rows, group: Rows, opens: Flags) -> tuple[Rows, Rows]:
    """Within each group, give every closing row the oldest opening row that is still free."""
    rows, begins = _grouped(rows, group)
    number, opening = np.cumsum(begins) - 1, opens[rows]
    # A closing row finds nothing open when it takes its group's balance to a new low below zero.
    balance = _running(np.where(opening, 1, -1), begins, number)
    shift = number * (len(rows) + 1)
    lowest = np.minimum.accumulate(np.minimum(balance, 0) - shift) + shift
    closing = ~opening & (lowest == np.where(begins, 0, np.roll(lowest, 1)))
    pairs = np.bincount(number, closing)
    answered = opening & (_running(opening, begins, number) <= pairs[number])
    return rows[answered], rows[closing]


def _running(values: NDArray[Any], begins: Flags, number: Rows) -> Rows:
    total = np.cumsum(values, dtype=np.int64)
    return np.asarray(total - (total - values)[begins][number])


def _schedules(
    effect: NDArray[np.int8], task: Rows, sequence: Rows, first: Rows, taken: Flags
) -> Rows:
    """For each instance, the schedule event that comes directly before it in its task."""
    before = np.full(len(effect), NONE)
    if (effect == SCHEDULE).any():
        rows, begins = _grouped(sequence[(effect != PASSING)[sequence] & ~taken[sequence]], task)
        follows = ~begins[1:] & (effect[rows[:-1]] == SCHEDULE)
        before[rows[1:][follows]] = rows[:-1][follows]
    return before[first]
