"""The weights and guards of the flows that leave a gateway or a task."""

from collections.abc import Sequence

from langsim.diagnostics import Diagnostic
from langsim.formats import elements as xml
from langsim.formats.bpmn.activities import name_of
from langsim.formats.bpmn.graph import Edge, Vertex
from langsim.formats.bpmn.scenario import Scenario
from langsim.formats.elements import Element
from langsim.formats.importing import Remarks
from langsim.formats.quantities import is_number
from langsim.model.expressions import Binary, Expr, Literal, Unary, chain

MOST_CONDITIONS = 100


def refuse_many_conditions(flows: Sequence[Element]) -> None:
    """The guard of each flow names all the others, so a gateway grows with their square."""
    if len(flows) > MOST_CONDITIONS:
        limit = f"the limit of {MOST_CONDITIONS}"
        raise Diagnostic(f"rules or timers decide between {len(flows):,} flows, past {limit}")


def condition_of(flow: Element) -> str:
    return xml.text(flow, "conditionExpression")


def chances(flows: Sequence[Element], scenario: Scenario) -> list[float | None]:
    """The probability of each flow, where one is given. Early BIMP wrote them as conditions."""
    given = [scenario.chances.get(xml.attribute(flow, "id")) for flow in flows]
    written = [condition_of(flow) for flow in flows]
    if all(p is None for p in given) and all(is_number(w) and 0 <= float(w) <= 1 for w in written):
        return [float(text) for text in written]
    return given


def weigh(
    split: Vertex, node: Element, flows: Sequence[Element], scenario: Scenario, remarks: Remarks
) -> None:
    """Give the edges of an `xor` or an `or`, which follow `flows`, their weights and guards."""
    given = chances(flows, scenario)
    conditions = [scenario.conditions.get(xml.attribute(flow, "id")) for flow in flows]
    weighted = any(given)
    if not weighted and not any(conditions):
        if scenario.tool:
            remarks.add(
                "the parameters give no probabilities, so odds are even at", [name_of(node)]
            )
        elif any(map(condition_of, flows)):
            message = "left out the conditions, whose data is not known, so odds are even at"
            remarks.add(message, [name_of(node)], "give the branches a `weight` or an `if`")
    rest = max(1 - sum(filter(None, given)), 0) / max(given.count(None), 1)
    for edge, flow, chance, condition in zip(split.outs, flows, given, conditions, strict=True):
        edge.weight = (rest if chance is None else chance) if weighted else None
        edge.guard = condition
        # Where probabilities decide, the default flow is one like any other.
        is_default = xml.attribute(flow, "id") == xml.attribute(node, "default")
        edge.default = is_default and (any(conditions) or not weighted)
    split.draws_one = scenario.tool == "Prosimos"
    if split.kind == "xor":
        total = sum(edge.weight or 0 for edge in split.outs)
        if weighted and abs(total - 1) > 0.011:
            message = "read as weights the probabilities that do not add up to 1 at"
            remarks.add(message, [name_of(node)])
        if any(conditions):
            refuse_many_conditions(flows)
        _complete_guards(split.outs)


def _none_of(guards: Sequence[Expr]) -> Expr:
    return Unary("not", chain("or", guards))


def _complete_guards(edges: Sequence[Edge]) -> None:
    """Make the guards say all that Prosimos does, so that some edge can always be taken.

    It draws among the flows whose condition holds, one of probability 0 coming last. When no
    condition holds it takes the default flow, or else draws among all.
    """
    guards = {edge: edge.guard for edge in edges if edge.guard}
    rivals = [guard for edge, guard in guards.items() if edge.weight != 0]
    has_default = any(edge.default for edge in edges)
    for edge in edges if guards else ():
        unlikely = edge.weight == 0
        ways = [guards[edge]] if edge in guards else []
        if ways and unlikely and rivals:
            ways = [Binary("and", ways[0], _none_of(rivals))]
        if edge.default if has_default else not unlikely:
            others = [guard for other, guard in guards.items() if other is not edge]
            ways = [*ways, _none_of(others)] if others else [Literal(True)]
        guard = chain("or", ways or [False])
        edge.guard = None if guard == Literal(True) else guard
        edge.weight = None if unlikely else edge.weight
    for edge in edges:
        edge.default = False
