"""Growing the tree, best split first, and scoring it by the paper's Definition 10."""

from dataclasses import dataclass

import numpy as np

from langsim.comparison.discrimination import kernel
from langsim.comparison.discrimination.limits import Limits
from langsim.comparison.discrimination.table import FeatureTable
from langsim.comparison.traces import Ints


@dataclass(eq=False)
class Branch:
    """Some units with their counts in each bin, and the best cut of them, made or not."""

    units: Ints
    counts: Ints
    real: int
    simulated: int
    depth: int = 0
    gain: float = 0.0
    feature: int = -1
    cut: int = -1
    children: tuple["Branch", ...] = ()

    def leaves(self) -> list["Branch"]:
        return [leaf for child in self.children for leaf in child.leaves()] or [self]

    def similarity(self) -> float:
        """One less half the summed differences of the leaves' shares of each log."""
        apart = sum(abs(x.real * self.simulated - x.simulated * self.real) for x in self.leaves())
        whole = 2 * self.real * self.simulated
        return (whole - apart) / whole


def root_of(table: FeatureTable, cases: Ints, sizes: Ints) -> Branch:
    units = np.arange(table.units)
    return Branch(units, table.count(units, cases), int(sizes[0]), int(sizes[1]))


def grow(root: Branch, table: FeatureTable, cases: Ints, features: Ints, limits: Limits) -> None:
    """Split the leaf that gains most, until a limit is met or no split gains anything."""
    sizes = np.array([root.real, root.simulated])
    leaves: list[Branch] = []
    fresh = [root]
    while len(leaves) + len(fresh) < limits.leaves:
        for leaf in fresh:
            if leaf.depth < limits.depth:
                totals = leaf.real, leaf.simulated
                leaf.gain, leaf.feature, leaf.cut = kernel.best_cut(
                    leaf.counts, table.bounds, features, *totals, sizes, 2.0 * limits.min_leaf
                )
        leaves += fresh
        best = max(leaves, key=lambda leaf: leaf.gain)
        if best.feature < 0:
            return
        leaves.remove(best)
        split(best, table, cases)
        fresh = list(best.children)


def split(branch: Branch, table: FeatureTable, cases: Ints) -> None:
    """Make a branch's cut. Only the smaller side is counted; the other is what remains."""
    is_low = table.falls_low(branch.units, branch.feature, branch.cut)
    low, high = branch.units[is_low], branch.units[~is_low]
    if len(low) <= len(high):
        low_counts = table.count(low, cases)
    else:
        low_counts = branch.counts - table.count(high, cases)
    real, simulated = low_counts[: table.bounds[1]].sum(axis=0).tolist()
    rest = branch.real - real, branch.simulated - simulated
    branch.children = (
        Branch(low, low_counts, real, simulated, branch.depth + 1),
        Branch(high, branch.counts - low_counts, *rest, branch.depth + 1),
    )
