"""Control flow: process trees and Petri nets."""

from dataclasses import dataclass

from langsim.model.expressions import Expr
from langsim.model.node import Node


@dataclass(frozen=True)
class Tree(Node):
    pass


@dataclass(frozen=True)
class Leaf(Tree):
    """An activity, or `tau` where the label is None."""

    label: str | None = None


@dataclass(frozen=True)
class Branch(Node):
    """One way out of a choice. No weight means 1, and no guard means always."""

    tree: Tree
    weight: Expr | None = None
    guard: Expr | None = None


@dataclass(frozen=True)
class Seq(Tree):
    children: tuple[Tree, ...]


@dataclass(frozen=True)
class Par(Tree):
    children: tuple[Tree, ...]


@dataclass(frozen=True)
class Xor(Tree):
    branches: tuple[Branch, ...]


@dataclass(frozen=True)
class Or(Tree):
    branches: tuple[Branch, ...]


SILENT = Branch(Leaf())


@dataclass(frozen=True)
class Loop(Tree):
    do: Tree
    redo: Branch = SILENT
    exit: Branch = SILENT
    max: Expr | None = None


@dataclass(frozen=True)
class Arc(Node):
    """`count * place`."""

    place: str
    count: int = 1


@dataclass(frozen=True)
class Assignment(Node):
    """`set name = value`."""

    name: str
    value: Expr


@dataclass(frozen=True)
class Transition(Node):
    """`label: inputs -> outputs`, silent where the label is None.

    `unless 2 * p` is an inhibitor arc: the transition needs fewer than two tokens in p. `reset p`
    empties p as the inputs are taken. `sets` run at completion, after those of the activity.
    """

    label: str | None
    inputs: tuple[Arc, ...]
    outputs: tuple[Arc, ...]
    weight: Expr | None = None
    guard: Expr | None = None
    priority: Expr | None = None
    inhibitors: tuple[Arc, ...] = ()
    resets: tuple[str, ...] = ()
    sets: tuple[Assignment, ...] = ()


@dataclass(frozen=True)
class Marking(Node):
    """Tokens by place. A place that is named twice gets the sum, here and on a transition."""

    tokens: tuple[Arc, ...] = ()


@dataclass(frozen=True)
class Net(Node):
    """A Petri net. With no `ends`, a case ends when nothing is enabled."""

    start: Marking
    ends: tuple[Marking, ...]
    transitions: tuple[Transition, ...]

    @property
    def places(self) -> list[str]:
        """Every place, in the order of first mention."""
        names = [arc.place for arc in self.start.tokens]
        for t in self.transitions:
            names += [arc.place for arc in (*t.inputs, *t.outputs, *t.inhibitors)] + list(t.resets)
        names += [arc.place for end in self.ends for arc in end.tokens]
        return list(dict.fromkeys(names))
