"""Feature values, held only for the rows that differ from a feature's usual value."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from langsim.comparison.discrimination.features import Feature
from langsim.comparison.traces import Floats, Ints

ABSENT = -np.inf


@dataclass(frozen=True, eq=False)
class Values:
    """A feature's value in `rows`, which ascend. Every other row holds `usual`.

    `scale` is "count" for whole numbers and truth values, "duration" for microseconds, and
    "number" for any other amount.
    """

    feature: Feature
    rows: NDArray[np.integer]
    values: Floats
    usual: float = 0.0
    scale: str = "count"

    @staticmethod
    def of_truth(feature: Feature, holds: NDArray[np.bool_]) -> "Values":
        usual = 2 * np.count_nonzero(holds) > len(holds)
        rows = np.flatnonzero(holds != usual).astype(np.int32)
        return Values(feature, rows, np.broadcast_to(float(not usual), len(rows)), float(usual))


def grouped(
    keys: Ints, rows: Ints, amounts: Floats | None = None
) -> Iterator[tuple[int, Ints, Floats]]:
    """For each key in order: its rows, and in each how often it occurs or its mean amount."""
    if not len(keys):
        return
    size = int(rows.max()) + 1
    cells = keys * size + rows
    order = np.argsort(cells, kind="stable")
    cells = cells[order]
    begins = np.flatnonzero(np.diff(cells, prepend=-1))
    values = np.diff(begins, append=len(cells)).astype(np.float64)
    if amounts is not None:
        values = np.add.reduceat(amounts[order], begins) / values
    key, row = np.divmod(cells[begins], size)
    bounds = np.flatnonzero(np.diff(key, prepend=-1)).tolist()
    for first, stop in zip(bounds, [*bounds[1:], len(key)], strict=True):
        yield int(key[first]), row[first:stop], values[first:stop]
