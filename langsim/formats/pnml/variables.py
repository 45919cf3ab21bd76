"""The variables and guards of data Petri nets."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime

from langsim.diagnostics import Diagnostic
from langsim.formats import elements as xml
from langsim.formats.elements import Element
from langsim.formats.guards import COMPARISONS, parse_guard, variables
from langsim.formats.importing import Remarks
from langsim.formats.pnml.drawing import Drawing, DrawnTransition, label
from langsim.formats.pnml.stochastic import name_of
from langsim.formats.quantities import is_number, number, shown
from langsim.model.expressions import Binary, Expr, Literal, Name
from langsim.model.flow import Branch, Leaf, Xor
from langsim.model.node import Node, rewrite
from langsim.model.process import Data, DataKind, Process
from langsim.syntax.checker import check_model

_KINDS: dict[str, DataKind] = {"string": "text", "boolean": "bool", "date": "instant"}
_KINDS |= dict.fromkeys(("double", "float", "long", "integer", "short", "int"), "number")


def read_guards(
    net: Element, drawing: Drawing, remarks: Remarks
) -> tuple[tuple[Data, ...], dict[str, Expr]]:
    """The net's variables as case data, and the guards by the id of their transition."""
    guards = {}
    for name, transition in drawing.transitions.items():
        written = label(transition.element, "guard").strip()
        with _in_guard(transition):
            guard = parse_guard(written or "true")
        if not (isinstance(guard, Literal) and guard.value is True):
            guards[name] = guard
    used = variables(guards.values())
    declared = [_variable(element, used) for element in xml.every(net, "variables", "variable")]
    kinds = used | {variable.name: kind for variable, kind in declared}
    data = {variable.name: variable for variable, _ in declared}
    data |= {name: Data(name, kind=kind) for name, kind in used.items() if name not in data}
    writes = (xml.every(t.element, "writeVariable") for t in drawing.transitions.values())
    remarks.about(
        "the net does not say what its transitions write, so each case keeps one value of",
        (xml.text(write) for group in writes for write in group if xml.text(write) in used),
        "simulate it with data = a log, add `set` clauses, or read it with guards = false",
    )
    typed = {n: rewrite(guard, lambda node: _typed(node, kinds)) for n, guard in guards.items()}
    for name, guard in typed.items():
        read = tuple(data[variable] for variable in variables([guard]))
        with _in_guard(drawing.transitions[name]):
            check_model(Process("Guard", data=read, flow=Xor((Branch(Leaf(), guard=guard),))))
    return tuple(data.values()), typed


@contextmanager
def _in_guard(transition: DrawnTransition) -> Iterator[None]:
    try:
        yield
    except Diagnostic as error:
        message = f"in the guard of {shown(name_of(transition))}: {error.message}"
        hint = "read it with guards = false to leave the guards out"
        raise Diagnostic(message, xml.location(transition.element), hint) from None


def _variable(element: Element, used: Mapping[str, DataKind]) -> tuple[Data, DataKind]:
    name = label(element, "name").strip()
    if not name:
        raise Diagnostic("this variable has no name", xml.location(element))
    java_type = xml.attribute(element, "type").rpartition(".")[2].lower()
    kind = _KINDS.get(java_type) or used.get(name, "number")
    initial = element.get("initialValue", "")
    if initial and (value := _value(initial, kind)):
        return Data(name, value), kind
    low, high = xml.attribute(element, "minValue"), xml.attribute(element, "maxValue")
    bounded = is_number(low) and is_number(high)
    note = f"from {number(low, name)} to {number(high, name)}" if bounded else ""
    return Data(name, kind=kind, note=note), kind


def _value(written: str, kind: DataKind | None) -> Literal | None:
    if kind == "text":
        return Literal(written)
    if kind == "number" and is_number(written):
        return Literal(number(written, "a value"))
    if kind == "bool" and written.lower() in ("true", "false"):
        return Literal(written.lower() == "true")
    try:
        moment = datetime.fromisoformat(written) if kind == "instant" else None
    except ValueError:
        return None
    return Literal(moment.replace(tzinfo=moment.tzinfo or UTC)) if moment else None


def _typed(node: Node, kinds: Mapping[str, DataKind]) -> Node:
    """Guards put dates and truth values in quotes. Give those the kind of their variable."""
    match node:
        case Binary(op, Name(name) as left, Literal(str(value)) as right) if op in COMPARISONS:
            return Binary(op, left, _value(value, kinds.get(name)) or right)
        case Binary(op, Literal(str(value)) as other, Name(name) as variable) if op in COMPARISONS:
            return Binary(op, _value(value, kinds.get(name)) or other, variable)
    return node
