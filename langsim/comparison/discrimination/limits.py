"""How large a tree may grow."""

from dataclasses import dataclass

from langsim.diagnostics import Diagnostic

MOST_LEAVES = 256
DEEPEST = 64


@dataclass(frozen=True)
class Limits:
    """`min_leaf` is a share of the cases, with both logs weighing the same."""

    depth: int = 4
    leaves: int = 8
    min_leaf: float = 0.05

    def __post_init__(self) -> None:
        if not 1 <= self.depth <= DEEPEST:
            raise Diagnostic(f"`depth` must be from 1 to {DEEPEST}, not {self.depth}")
        if not 2 <= self.leaves <= MOST_LEAVES:
            raise Diagnostic(f"`leaves` must be from 2 to {MOST_LEAVES}, not {self.leaves}")
        if not 0 <= self.min_leaf <= 0.5:
            raise Diagnostic(
                f"`min_leaf` must be from 0 to 0.5, not {self.min_leaf}",
                hint="it is a share of the cases: write 0.05 for 5%",
            )
