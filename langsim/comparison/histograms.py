"""Two histograms on one axis, and the work of turning one into the other."""

import heapq
from dataclasses import dataclass
from typing import Literal

import numpy as np

from langsim.comparison.traces import Ints

Metric = Literal["wasserstein", "emd"]


@dataclass(frozen=True, eq=False)
class Histograms:
    """The bins that either log fills, in order, with each log's count.

    Bin `k` begins at `origin + k * width` microseconds: since 1970 in UTC for instants, since zero
    for durations, and since Monday 00:00 UTC for the hours of the week.
    """

    bins: Ints
    real: Ints
    simulated: Ints
    origin: int
    width: int

    @staticmethod
    def of(real: Ints, simulated: Ints, origin: int, width: int) -> "Histograms":
        a, b = (real - origin) // width, (simulated - origin) // width
        size = int(max(a.max(), b.max())) + 1
        if size > 4 * (len(a) + len(b)) + 1000:
            bins, index = np.unique(np.concatenate([a, b]), return_inverse=True)
            a, b, size = index[: len(a)], index[len(a) :], len(bins)
        else:
            bins = np.arange(size)
        first, second = np.bincount(a, minlength=size), np.bincount(b, minlength=size)
        filled = np.flatnonzero(first + second)
        return Histograms(bins[filled], first[filled], second[filled], origin, width)

    def between(self, first: int, stop: int) -> "Histograms":
        """The bins from `first` up to `stop`."""
        part = slice(*np.searchsorted(self.bins, [first, stop]).tolist())
        return Histograms(
            self.bins[part], self.real[part], self.simulated[part], self.origin, self.width
        )

    def distance(self, metric: Metric) -> float:
        """How many bins an observation moves on average. Both logs need an observation."""
        a, b, gaps = np.cumsum(self.real), np.cumsum(self.simulated), np.diff(self.bins)
        if metric == "wasserstein":
            return float((np.abs(a / a[-1] - b / b[-1])[:-1] * gaps).sum())
        excess = a - b if a[-1] >= b[-1] else b - a
        surplus = int(excess[-1])
        return (_least_work(excess[:-1], gaps, surplus) + surplus) / int(a[-1])


def _least_work(excess: Ints, gaps: Ints, surplus: int) -> float:
    """The least work when the larger side may leave `surplus` observations where they are.

    What crosses a gap is the running excess less what was left behind so far. The latter rises
    from 0 to `surplus`, so the best choice is an isotonic regression in absolute error.
    """
    reachable = np.clip(excess, 0, surplus)
    work = float((np.abs(excess - reachable) * gaps.astype(np.float64)).sum())
    if not surplus:
        return work
    # The points at which the cost so far changes slope, highest first, and by how much.
    bends: list[list[int]] = []
    for level, gap in zip(reachable.tolist(), gaps.tolist(), strict=True):
        heapq.heappush(bends, [-level, 2 * gap])
        while gap:
            top = bends[0]
            taken = min(gap, top[1])
            work += taken * (-top[0] - level)
            gap -= taken
            top[1] -= taken
            if not top[1]:
                heapq.heappop(bends)
    return work
