"""The machinery that turns Lark's tree into IR, one function for each rule of the grammar."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

from lark import Token, Tree

from langsim.diagnostics import Diagnostic, Source, Span
from langsim.model.node import DEEPEST, Node

F = TypeVar("F", bound=Callable[..., Any])

_RULES: dict[str, Callable[..., Any]] = {}


@dataclass(frozen=True)
class Clause:
    """A line of a block, bound for a field of the block's node. One that is `repeated` adds up."""

    word: str
    field: str
    value: Any
    span: Span | None
    repeated: bool = False


def rule(*names: str) -> Callable[[F], F]:
    """Register the builder of some rules. It is given the span, then the built children."""

    def register(function: F) -> F:
        _RULES.update(dict.fromkeys(names, function))
        return function

    return register


def clause_rule(name: str, field: str | None = None, word: str | None = None) -> None:
    """Register a rule of the form `word value`."""
    rule(name)(lambda span, value=True: Clause(word or name, field or name, value, span))


def gather(items: Iterable[Clause | Node], fields: dict[type, str] | None = None) -> dict[str, Any]:
    """A block's lines as the fields of its node. `fields` says where each kind of node goes."""
    values: dict[str, Any] = {}
    for item in items:
        if isinstance(item, Node):
            item = Clause("", (fields or {})[type(item)], (item,), item.span, repeated=True)
        if item.repeated:
            values.setdefault(item.field, []).extend(item.value)
        elif item.field in values:
            raise Diagnostic(f"`{item.word}` is given twice", item.span, "keep one of them")
        else:
            values[item.field] = item.value
    return {name: tuple(v) if isinstance(v, list) else v for name, v in values.items()}


class _Failed:
    """Stands for a part whose error is already recorded."""


def build(tree: Tree[Token], source: Source, errors: list[Diagnostic], depth: int = 0) -> Any:
    """The IR of a tree. Errors are added to `errors`, and the result is then of no use."""
    meta = tree.meta
    span = Span(source, 0, 0) if meta.empty else Span(source, meta.start_pos, meta.end_pos)
    if depth > DEEPEST:
        message = f"this expression is more than {DEEPEST:,} operations deep"
        raise Diagnostic(message, span, "name its parts with `let` or `fn`")
    parts = [
        build(child, source, errors, depth + 1) if isinstance(child, Tree) else child
        for child in tree.children
    ]
    if any(part is _Failed for part in parts):
        return _Failed
    try:
        return _RULES[tree.data](span, *parts)
    except Diagnostic as error:
        errors.append(error.at(span))
        return _Failed
