"""Coloured Petri nets."""

from dataclasses import dataclass
from typing import Literal

from langsim.model.definitions import Model
from langsim.model.expressions import Expr, Option
from langsim.model.node import Node


@dataclass(frozen=True)
class Colour(Node):
    pass


@dataclass(frozen=True)
class NamedColour(Colour):
    """`unit`, `bool`, `int`, `real`, `string`, or a declared colour."""

    name: str


@dataclass(frozen=True)
class RangeColour(Colour):
    low: Expr
    high: Expr


@dataclass(frozen=True)
class EnumColour(Colour):
    """`enum(p, q)`. Each member is a name for the text that spells it."""

    members: tuple[str, ...]


@dataclass(frozen=True)
class TupleColour(Colour):
    items: tuple[Colour, ...]


@dataclass(frozen=True)
class ListColour(Colour):
    item: Colour


@dataclass(frozen=True)
class RecordColour(Colour):
    """`(id: int, urgent: bool)`."""

    fields: tuple[tuple[str, Colour], ...]


@dataclass(frozen=True)
class ColourDefinition(Node):
    name: str
    colour: Colour


@dataclass(frozen=True)
class Tokens(Node):
    """`value`, `count of value` or `each value`, then `after delay`.

    The name `nothing`, alone or as a branch of a conditional, stands for no token.
    """

    value: Expr
    count: Expr | None = None
    each: bool = False
    after: Expr | None = None


@dataclass(frozen=True)
class Place(Node):
    """`place name: colour = tokens fifo`. A `port` is joined to a place of the net that uses it."""

    name: str
    colour: Colour | None = None
    initial: tuple[Tokens, ...] = ()
    fifo: bool = False
    port: bool = False


@dataclass(frozen=True)
class Inscription(Node):
    """An arc: `from place: tokens`, `to place: tokens` or `read place: tokens`."""

    kind: Literal["from", "to", "read"]
    place: str
    tokens: tuple[Tokens, ...]


@dataclass(frozen=True)
class FreeVariable(Node):
    """`any name: colour`."""

    name: str
    colour: Colour


@dataclass(frozen=True)
class Logging(Node):
    """`log label (case = n, resource = t)`."""

    label: str
    options: tuple[Option, ...] = ()


@dataclass(frozen=True)
class ColouredTransition(Node):
    """A transition. Each `let` is worked out once per firing, for the output arcs and `log`."""

    name: str
    arcs: tuple[Inscription, ...] = ()
    free: tuple[FreeVariable, ...] = ()
    guards: tuple[Expr, ...] = ()
    lets: tuple[Option, ...] = ()
    rate: Expr | None = None
    priority: Expr | None = None
    weight: Expr | None = None
    log: Logging | None = None


@dataclass(frozen=True)
class Module(Node):
    """`module name = Net(parameter = value) { port: place }`."""

    name: str
    net: str
    arguments: tuple[Option, ...] = ()
    ports: tuple[tuple[str, str], ...] = ()


@dataclass(frozen=True, repr=False)
class ColouredNet(Model):
    """A `cpn` block. `nets` holds the nets that its modules name, each closed in itself."""

    nets: tuple["ColouredNet", ...] = ()
    colours: tuple[ColourDefinition, ...] = ()
    places: tuple[Place, ...] = ()
    transitions: tuple[ColouredTransition, ...] = ()
    modules: tuple[Module, ...] = ()
