"""PIPE's rates, which may depend on the marking: `2 * #(P0)`, or one server for each token."""

import re

from langsim.diagnostics import Diagnostic
from langsim.formats import elements as xml
from langsim.formats.elements import Element
from langsim.formats.guards import parse_guard
from langsim.formats.pnml.drawing import Drawing, DrawnTransition, count, label
from langsim.formats.quantities import amount, is_number, shown
from langsim.model.expressions import Binary, Expr, Literal, Name, call, expression
from langsim.model.node import Node, rewrite

_OF_A_PLACE = re.compile(r"(#|\bcap)\(([^(),]*)(?:,[^()]*)?\)")


def rate_of(transition: DrawnTransition, net: Element, drawing: Drawing) -> float | Expr:
    """The rate of a timed transition, or the weight of an immediate one."""
    element = transition.element
    written = label(element, "rate").strip() or "1"
    if not is_number(written):
        named = (d for d in xml.every(net, "definition") if xml.attribute(d, "name") == written)
        written = xml.attribute(next(named, None), "expression") or written
    rate = _formula(written, drawing) if "(" in written else amount(written, "a rate")
    infinite = all(xml.is_true(label(element, flag)) for flag in ("timed", "infiniteServer"))
    if not infinite or not transition.inputs:
        return rate
    degrees = [_degree(place, weight) for place, weight in (+transition.inputs).items()]
    servers = call("min", *degrees) if len(degrees) > 1 else degrees[0] if degrees else Literal(1)
    return servers if rate == 1 else Binary("*", expression(rate), servers)


def _degree(place: str, weight: int) -> Expr:
    tokens = call("tokens", Name(place))
    return tokens if weight == 1 else call("floor", Binary("/", tokens, Literal(weight)))


def _formula(written: str, drawing: Drawing) -> Expr:
    # A place may have any name, so each mention is parsed as a stand-in.
    mentions: dict[str, Expr] = {}
    by_name = {label(place, "name").strip(): key for key, place in drawing.places.items()}

    def stand_in(match: re.Match[str]) -> str:
        name = match[2].strip()
        if (key := name if name in drawing.places else by_name.get(name)) is None:
            raise Diagnostic(f"this rate names {shown(name)}, which is no place")
        capacity = Literal(count(drawing.places[key], "capacity", 0))
        mentions[f"${len(mentions)}"] = call("tokens", Name(key)) if match[1] == "#" else capacity
        return f" ${len(mentions) - 1} "

    def restored(node: Node) -> Node:
        return mentions.get(node.name, node) if isinstance(node, Name) else node

    return rewrite(parse_guard(_OF_A_PLACE.sub(stand_in, written)), restored)
