"""Which names an expression reads, and putting other expressions in their place."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace

from langsim.model.definitions import DAYS, Function
from langsim.model.expressions import Call, Comprehension, Expr, Name
from langsim.model.node import N, Node, map_children, walk

# The argument of these spells an activity, a pool or a place, and is no variable.
SPELLING_CALLS = ("count", "seen", "queue", "tokens")
STATE_VALUES = ("last", "elapsed", "now", "hour", "weekday", "wip", "resource")
WEEKDAYS = {day: number for number, day in enumerate(DAYS)}
STATE = (*SPELLING_CALLS, "missing", *STATE_VALUES)


def target_names(target: Expr) -> Iterator[str]:
    """The names that a `let` or a `for` binds."""
    return (node.name for node in walk(target) if isinstance(node, Name))


def map_free(node: N, change: Callable[[Name], Expr], bound: Collection[str] = ()) -> N:
    """Change each name that no `fn` or comprehension inside the node binds."""

    def visit(node: Node, bound: frozenset[str]) -> Node:
        match node:
            case Name(name):
                return node if name in bound else change(node)
            case Call(Name(name), (Name(),)) if name in SPELLING_CALLS and name not in bound:
                callee = change(Name(name, span=node.callee.span))
                return node if callee == node.callee else replace(node, callee=callee)
            case Function(parameters=parameters):
                bound |= set(parameters)
            case Comprehension(item, generators):
                changed = []
                for generator in generators:
                    source = map_free(generator.source, change, bound)
                    bound |= set(target_names(generator.target))
                    test = generator.condition and map_free(generator.condition, change, bound)
                    changed.append(replace(generator, source=source, condition=test))
                return replace(node, item=map_free(item, change, bound), generators=tuple(changed))
        return map_children(node, lambda child: visit(child, bound))

    return visit(node, frozenset(bound))  # type: ignore[return-value]


def free_names(node: Node) -> list[str]:
    """The names that a node reads from outside itself, in the order of first mention."""
    found: dict[str, None] = {}

    def note(name: Name) -> Expr:
        found[name.name] = None
        return name

    map_free(node, note)
    return list(found)
