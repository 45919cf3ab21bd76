"""Coloured nets as text."""

from collections.abc import Sequence

from langsim.model import coloured as c
from langsim.model.expressions import Binary, Option
from langsim.syntax.layout import block, clause, definitions, noted, sections, words
from langsim.syntax.print_expressions import item_text, label, name, print_expression


def print_coloured(net: c.ColouredNet) -> str:
    groups = [
        *([print_coloured(inner)] for inner in net.nets),
        *definitions(net),
        [noted(d, f"colour {name(d.name)} = {print_colour(d.colour)}") for d in net.colours],
        map(_place, net.places),
        map(_transition, net.transitions),
        map(_module, net.modules),
    ]
    return sections(f"cpn {label(net.name)}", groups)


def print_colour(colour: c.Colour) -> str:
    match colour:
        case c.NamedColour(text):
            return name(text)
        case c.RangeColour(low, high):
            return print_expression(Binary("..", low, high))
        case c.EnumColour(members):
            return f"enum({', '.join(map(name, members))})"
        case c.TupleColour(items):
            return f"({', '.join(map(print_colour, items))}{',' * (len(items) == 1)})"
        case c.ListColour(item):
            return f"[{print_colour(item)}]"
        case c.RecordColour(fields):
            return f"({', '.join(f'{name(key)}: {print_colour(item)}' for key, item in fields)})"
    raise AssertionError(colour)


def print_tokens(multiset: Sequence[c.Tokens]) -> str:
    def one(tokens: c.Tokens) -> str:
        count = f"{print_expression(tokens.count)} of" if tokens.count else "each" * tokens.each
        return words(count, print_expression(tokens.value), clause("after", tokens.after))

    return ", ".join(map(one, multiset))


def _place(place: c.Place) -> str:
    text = words(
        "port" if place.port else "place",
        label(place.name) + (f": {print_colour(place.colour)}" if place.colour else ""),
        "fifo" * place.fifo,
        f"= {print_tokens(place.initial)}" if place.initial else "",
    )
    return noted(place, text)


def _options(options: Sequence[Option]) -> str:
    return f"({', '.join(map(item_text, options))})" if options else ""


def _transition(t: c.ColouredTransition) -> str:
    arcs = [f"{arc.kind} {label(arc.place)}: {print_tokens(arc.tokens)}" for arc in t.arcs]
    inputs = next((i for i, arc in enumerate(t.arcs) if arc.kind == "to"), len(arcs))
    lines = [
        *arcs[:inputs],
        *(f"any {name(free.name)}: {print_colour(free.colour)}" for free in t.free),
        *(clause("if", guard) for guard in t.guards),
        *(f"let {item_text(binding)}" for binding in t.lets),
        *arcs[inputs:],
        clause("rate", t.rate),
        clause("priority", t.priority),
        clause("weight", t.weight),
        words("log", label(t.log.label), _options(t.log.options)) if t.log else "",
    ]
    return noted(t, block(f"transition {label(t.name)}", lines))


def _module(module: c.Module) -> str:
    head = f"module {label(module.name)} = {label(module.net)}{_options(module.arguments)}"
    ports = [f"{label(port, ('then', 'else'))}: {label(place)}" for port, place in module.ports]
    return noted(module, block(head, ports))
