"""Puts learned weights, and the definitions that they read, into a process."""

import itertools
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from langsim.discovery.weights.attributes import Attribute
from langsim.discovery.weights.draws import discover_draws
from langsim.model.definitions import Function
from langsim.model.evaluate import model_scope
from langsim.model.expressions import Expr
from langsim.model.flow import Branch, Net, Tree
from langsim.model.names import free_names
from langsim.model.node import Node, map_children, rewrite
from langsim.model.process import Process
from langsim.model.tree_net import LoweredTree, lower_tree

_FADE = re.compile(r"fade\d*")
_FADE_NOTE = "Winds a case down once it has looped more than any case in the log."


def unshared(process: Process) -> tuple[Process, LoweredTree | None]:
    """The same process with no node of its tree used twice, so that identity tells them apart."""
    if not isinstance(process.flow, Tree):
        return process, None
    tree = rewrite(process.flow, lambda n: replace(n) if isinstance(n, Tree | Branch) else n)
    return replace(process, flow=tree), lower_tree(tree, model_scope(process))


def with_weights(
    process: Process, lowered: LoweredTree | None, weights: Mapping[int, Expr | None]
) -> Process:
    """The process with new weights on some transitions of its net, or on their branches."""
    flow = process.flow
    if isinstance(flow, Net):
        pairs = enumerate(flow.transitions)
        changed = (replace(t, weight=weights[i]) if i in weights else t for i, t in pairs)
        return replace(process, flow=replace(flow, transitions=tuple(changed)))
    assert flow is not None and lowered is not None
    by_branch = {id(lowered.branches[i]): weight for i, weight in weights.items()}

    def visit(node: Node) -> Node:
        inner = map_children(node, visit)
        if isinstance(inner, Branch) and id(node) in by_branch:
            return replace(inner, weight=by_branch[id(node)])
        return inner

    return replace(process, flow=map_children(flow, visit))


def defined_names(process: Process) -> set[str]:
    definitions = (process.params, process.constants, process.functions, process.data)
    return {item.name for items in definitions for item in items}


def fade_function(process: Process, body: Expr, taken: Collection[str]) -> Function:
    """A `fn` with this body, under a name that means nothing else."""
    for function in process.functions:
        if _FADE.fullmatch(function.name) and not function.parameters and function.body == body:
            return function
    names = itertools.chain(["fade"], (f"fade{i}" for i in itertools.count(2)))
    defined = defined_names(process)
    name = next(name for name in names if name not in defined and name not in taken)
    return Function(name, (), body, note=_FADE_NOTE)


def with_definitions(
    process: Process, before: Process, fade: Function | None, attributes: Sequence[Attribute]
) -> Process:
    """Add the `fade` and the draws that the weights read, and drop a fade that none reads."""
    read = set(free_names(process))
    stale = {name for name in free_names(before) if _FADE.fullmatch(name)} - read
    functions = [function for function in process.functions if function.name not in stale]
    if fade and fade.name in read and fade not in functions:
        functions.append(fade)
    drawn = {data.name for data in process.data if data.value is not None}
    draws = discover_draws([a for a in attributes if a.name in read and a.name not in drawn])
    added = {data.name for data in draws}
    kept = (data for data in process.data if data.name not in added)
    return replace(process, functions=tuple(functions), data=(*draws, *kept))
