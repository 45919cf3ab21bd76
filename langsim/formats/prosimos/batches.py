"""Prosimos's batches, as near as `batch n within d` comes to them."""

from dataclasses import replace

from langsim.formats.importing import Remarks
from langsim.formats.prosimos.document import Json
from langsim.formats.quantities import duration, rounded, shown
from langsim.model.expressions import Binary, Literal
from langsim.model.process import Activity, Batch

LARGEST_BATCH = 1_000_000


def batched(activity: Activity, entry: Json, task: str, remarks: Remarks) -> Activity:
    """The activity with its batch. `task` names it in warnings."""
    kind = entry["type"].text()
    if kind not in ("Parallel", "Sequential", "Concurrent"):
        raise entry.error(f"has the unknown type {shown(kind)}")
    sizes = {size: share for size, share in _table(entry.get("size_distrib")).items() if share}
    rules = [rule for group in entry.get("firing_rules").items() for rule in group.items()]
    size, within = _triggers(rules, task, remarks)
    if any(len(group.items()) > 1 for group in entry.get("firing_rules").items()):
        remarks.add("any one of its rules starts a batch, not only all together, for", [task])
    if size is None:
        size = round(sum(n * share for n, share in sizes.items()) / (sum(sizes.values()) or 1))
        if rules or len(sizes) > 1:
            remarks.add(
                "batches vary in size in Prosimos, and have their mean size here, for", [task]
            )
    elif sizes.get(1):
        remarks.add("left out the chance of running outside a batch, for", [task])
    if size < 2:
        return activity
    if kind != "Parallel":
        remarks.add("the tasks of a batch start and end together here, for", [task])
    factors = {1: 1.0} | _table(entry.get("duration_distrib"))
    factor = rounded(size * factors[min(sorted(factors), key=lambda listed: abs(listed - size))])
    takes = activity.takes
    return replace(
        activity,
        batch=Batch(Literal(size), None if within is None else Literal(duration(within))),
        takes=takes if factor == 1 or takes is None else Binary("*", Literal(factor), takes),
    )


def _table(table: Json) -> dict[int, float]:
    if isinstance(table.value, dict):
        pairs = [(replace(value, value=key), value) for key, value in table.entries().items()]
    else:
        pairs = [(entry["key"], entry["value"]) for entry in table.items()]
    return {key.whole(LARGEST_BATCH): value.amount() for key, value in pairs}


def _triggers(rules: list[Json], task: str, remarks: Remarks) -> tuple[int | None, float | None]:
    """The smallest size and the shortest wait at which the rules start a batch."""
    sizes, lower, upper = [], list[float](), list[float]()
    for rule in rules:
        attribute, op = rule["attribute"].text(), rule["comparison"].text()
        if attribute == "size":
            size = rule["value"].whole(LARGEST_BATCH) + {">": 1, "<": -1}.get(op, 0)
            sizes.append((op.startswith("<"), size))
        elif attribute in ("large_wt", "ready_wt"):
            (upper if op.startswith("<") else lower).append(rule["value"].amount())
            if attribute == "ready_wt":
                remarks.add("`within` times the oldest of a batch, not the newest, for", [task])
        else:
            remarks.add(f"left out the batch rule {shown(attribute)}, for", [task])
    return min(sizes)[1] if sizes else None, min(lower or upper, default=None)
