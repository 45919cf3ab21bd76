"""The control flow of a diagram, in the few shapes that all of BPMN is brought down to."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

from langsim.model.expressions import Expr

Kind = Literal["start", "end", "terminate", "escape", "task", "sub", "xor", "and", "or"]
GATEWAYS = ("xor", "and", "or")


@dataclass(eq=False)
class Vertex:
    """A node. A task with no label is a silent step.

    `terminate` ends the whole of its graph. `escape` does too, and goes on along the edge of the
    enclosing `sub` that catches its label. An `or` whose coins all fail takes its default edge; if
    it has none it draws one edge by weight where `draws_one` is set, and tosses again otherwise.
    """

    kind: Kind
    label: str | None = None
    inner: "Graph | None" = None
    draws_one: bool = False
    ins: list["Edge"] = field(default_factory=list, repr=False)
    outs: list["Edge"] = field(default_factory=list, repr=False)


@dataclass(eq=False)
class Edge:
    """A sequence flow. Its weight is a share after an `xor`, and a chance after an `or`."""

    source: Vertex
    target: Vertex
    weight: float | None = None
    guard: Expr | None = None
    default: bool = False
    catches: str | None = None


class Graph:
    """A process or a sub-process.

    Once `simplified`, a gateway either splits or joins, and other vertices have at most one edge
    in and one out, apart from the edges by which a `sub` is escaped.
    """

    def __init__(self) -> None:
        self.start = Vertex("start")
        self.vertices = [self.start]

    def add(self, kind: Kind, label: str | None = None) -> Vertex:
        self.vertices.append(Vertex(kind, label))
        return self.vertices[-1]

    def edges(self) -> Iterator[Edge]:
        return (edge for vertex in self.vertices for edge in vertex.outs)

    def reachable(self) -> list[Vertex]:
        """The vertices that a token can come to, nearest first."""
        found = {self.start: None}
        pending = [self.start]
        for vertex in pending:
            for edge in vertex.outs:
                if edge.target not in found:
                    found[edge.target] = None
                    pending.append(edge.target)
        return pending

    def simplified(self) -> "Graph":
        """Drop what cannot be reached, and make every split, join and end explicit."""
        self.vertices = self.reachable()
        kept = set(self.vertices)
        for vertex in list(self.vertices):
            vertex.ins = [edge for edge in vertex.ins if edge.source in kept]
            onward = [edge for edge in vertex.outs if edge.catches is None]
            if not onward and vertex.kind not in ("end", "terminate", "escape"):
                connect(vertex, self.add("end"))
            gateway = vertex.kind in GATEWAYS
            if len(vertex.ins) > 1 and (not gateway or len(onward) > 1):
                join = self.add(vertex.kind if gateway else "xor")
                for edge in vertex.ins:
                    edge.target = join
                join.ins, vertex.ins = vertex.ins, []
                connect(join, vertex)
            if len(onward) > 1 and not gateway:
                split = self.add("and")
                for edge in onward:
                    edge.source = split
                split.outs, vertex.outs = onward, [e for e in vertex.outs if e.catches is not None]
                connect(vertex, split)
        for vertex in self.vertices:
            if vertex.kind in GATEWAYS and len(vertex.ins) == len(vertex.outs) == 1:
                _bypass(vertex)
        self.vertices = self.reachable()
        return self


def connect(source: Vertex, target: Vertex, weight: float | None = None) -> Edge:
    edge = Edge(source, target, weight)
    source.outs.append(edge)
    target.ins.append(edge)
    return edge


def _bypass(vertex: Vertex) -> None:
    [before], [after] = vertex.ins, vertex.outs
    before.target = after.target
    after.target.ins[after.target.ins.index(after)] = before
