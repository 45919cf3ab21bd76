"""Closing a model: taking into it the script's definitions that it reads."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import count
from typing import Any

from langsim.diagnostics import Diagnostic, Span, did_you_mean
from langsim.model.coloured import ColouredNet, EnumColour
from langsim.model.definitions import Calendar, Constant, Function, Model
from langsim.model.evaluate import PLAIN, Closure, Scope
from langsim.model.expressions import Expr, Name, expression
from langsim.model.extension import extend
from langsim.model.names import STATE, map_free
from langsim.model.node import N, walk
from langsim.model.process import Delay, Pool, Process, Resource
from langsim.model.values import describe


class Pending:
    """A script's value that the checker knows of, but that only a run can work out."""


def define(model: Model, base: object, scope: Scope) -> Model:
    """A model as written, laid over its base if it has one, and closed."""
    if base is None:
        return close(model, scope)
    if not isinstance(base, Process) or not isinstance(model, Process):
        raise Diagnostic(f"a process extends a process, not {describe(base)}")
    return close(extend(base, model), scope)


def close(model: Model, scope: Scope) -> Model:
    """The model with the calendars, functions, values and nets of the script that it names.

    The model's own names and the process state come first, so that a script's `hour` cannot
    change what a model means.
    """
    capture = _Capture(own_names(model))
    nets = model.nets if isinstance(model, ColouredNet) else ()
    bare = replace(model, nets=()) if isinstance(model, ColouredNet) else model
    closed = capture.within(bare, scope, capture.taken.copy())
    closed = replace(
        closed,
        constants=(*capture.constants, *closed.constants),
        functions=(*capture.functions, *closed.functions),
    )
    if isinstance(closed, Process):
        return replace(closed, calendars=(*_calendars(closed, scope), *closed.calendars))
    assert isinstance(closed, ColouredNet)
    return replace(closed, nets=_nets(closed, nets, scope))


def own_names(model: Model) -> set[str]:
    """The names that a model defines for its expressions."""
    own = {d.name for group in (model.params, model.constants, model.functions) for d in group}
    if isinstance(model, Process):
        return own | {datum.name for datum in model.data}
    assert isinstance(model, ColouredNet)
    own |= {name for node in walk(model) if isinstance(node, EnumColour) for name in node.members}
    return own | {v.name for t in model.transitions for group in (t.free, t.lets) for v in group}


class _Capture:
    def __init__(self, taken: set[str]) -> None:
        self.taken = taken
        self.constants: list[Constant] = []
        self.functions: list[Function] = []
        self._names: dict[tuple[str, int], str] = {}

    def within(self, node: N, scope: Scope, own: Collection[str] = ()) -> N:
        def captured(name: Name) -> Expr:
            value = scope.get(name.name)
            builtin = name.name not in scope or name.name in STATE
            builtin |= name.name in PLAIN and value is PLAIN[name.name]
            if builtin or (callable(value) and not isinstance(value, Closure)):
                return name
            if isinstance(value, Calendar) or hasattr(value, "view"):
                hint = "take what the model needs out of it first, as in: let n = log.cases"
                message = f"a model cannot read `{name.name}`, which is {describe(value)}"
                raise Diagnostic(message, name.span, hint)
            inside = self._take(name.name, value, name.span)
            return name if inside == name.name else replace(name, name=inside)

        return map_free(node, captured, own)

    def _take(self, name: str, value: object, span: Span | None) -> str:
        """The name of a script's value inside the model. It differs only if its own is taken."""
        key = (name, id(value))
        if key not in self._names:
            inside = next(c for c in _candidates(name) if c not in self.taken)
            self._names[key] = inside
            self.taken.add(inside)
            if isinstance(value, Closure):
                function = self.within(value.definition, value.scope)
                self.functions.append(replace(function, name=inside))
            elif isinstance(value, Pending):
                self.constants.append(Constant(inside, PENDING))
            else:
                try:
                    self.constants.append(Constant(inside, expression(value)))
                except Diagnostic as error:
                    raise error.at(span) from None
        return self._names[key]


# Of unknown type and with no value, so that the checker passes over what depends on it.
PENDING = Name("absent")


def _candidates(name: str) -> Iterator[str]:
    yield name
    yield from (f"{name}_{number}" for number in count(2))


def _calendars(process: Process, scope: Scope) -> list[Calendar]:
    users = (node for node in walk(process) if isinstance(node, Delay | Pool | Resource))
    refs = {user.during.name: user.during for user in users if user.during}
    own = {calendar.name for calendar in process.calendars}
    known = {name: value for name, value in scope.items() if isinstance(value, Calendar)}
    names = [name for name in refs if name not in own]
    # An unknown name brings in its nearest neighbour, so that the checker can suggest it.
    names += [
        other
        for name in names
        if name not in known
        for other in known
        if did_you_mean(name, [other])
    ]
    return [replace(known[name], name=name) for name in dict.fromkeys(names) if name in known]


def _nets(net: ColouredNet, own: tuple[ColouredNet, ...], scope: Scope) -> tuple[ColouredNet, ...]:
    nets: dict[str, Any] = {}
    for inner in own:
        nets[inner.name] = close(inner, {**scope, **nets})
    for name in (module.net for module in net.modules):
        if name not in nets and isinstance(value := scope.get(name), ColouredNet):
            nets[name] = replace(value, name=name)
    return tuple(nets.values())
