"""Giving a model's activities other labels."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

from langsim.diagnostics import Diagnostic
from langsim.model import expressions as x
from langsim.model.coloured import Logging
from langsim.model.definitions import Model
from langsim.model.flow import Leaf, Transition
from langsim.model.node import Node, rewrite
from langsim.model.process import Activity, Process

M = TypeVar("M", bound=Model)

_LAST = x.Name("last")


def relabel(model: M, mapping: Mapping[str, str]) -> M:
    """The model with other labels in its flow, its activities, `count`, `seen` and `last`."""

    def spelt(expr: x.Expr) -> x.Expr:
        if isinstance(expr, x.ListOf | x.TupleOf):
            return replace(expr, items=tuple(map(spelt, expr.items)))
        if isinstance(expr, x.MapOf):
            return replace(expr, entries=tuple((spelt(k), v) for k, v in expr.entries))
        if isinstance(expr, x.Literal) and isinstance(expr.value, str):
            return replace(expr, value=mapping.get(expr.value, expr.value))
        return expr

    def change(node: Node) -> Node:
        match node:
            case Leaf(label=str(old)) | Transition(label=str(old)) | Logging(label=old):
                return replace(node, label=mapping[old]) if old in mapping else node
            case Activity(name=old) if old in mapping:
                return replace(node, name=mapping[old])
            case x.Call(x.Name("count" | "seen"), (argument,)) if x.named(argument) in mapping:
                new = x.Literal(mapping[x.named(argument) or ""], span=argument.span)
                return replace(node, args=(new,))
            case x.Binary("==" | "!=" | "in" | "not in", left, right) if _LAST in (left, right):
                return replace(node, left=spelt(left), right=spelt(right))
            case x.Index(value, index) if index == _LAST:
                return replace(node, value=spelt(value))
        return node

    renamed = rewrite(model, change)
    return _merged(renamed) if isinstance(renamed, Process) else renamed  # type: ignore[return-value]


def _merged(process: Process) -> Process:
    activities: dict[str, Activity] = {}
    for activity in process.activities:
        if activities.setdefault(activity.name, activity) != activity:
            message = f'two activities that run differently would both be "{activity.name}"'
            raise Diagnostic(message, hint="rename them in the simulated log instead")
    return replace(process, activities=tuple(activities.values()))
