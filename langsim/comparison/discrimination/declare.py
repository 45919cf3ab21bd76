"""The eight DECLARE templates of the paper's Table 2, read on finite traces."""

from collections.abc import Iterator
from itertools import permutations

import numpy as np
from numpy.typing import NDArray

from langsim.comparison.discrimination.features import Feature, Kind
from langsim.comparison.traces import Ints, Traces

Flags = NDArray[np.bool_]


def end_constraints(traces: Traces) -> Iterator[tuple[Feature, Ints]]:
    """Init and End of every activity that opens or closes a trace, with the variants that do."""
    filled = np.flatnonzero(traces.lengths)
    ends: dict[Kind, Ints] = {"init": traces.offsets[filled], "end": traces.offsets[filled + 1] - 1}
    for kind, places in ends.items():
        codes = traces.codes[places]
        for code in np.unique(codes).tolist():
            yield Feature(kind, (traces.labels[code],)), filled[codes == code]


def pair_constraints(traces: Traces, among: Ints) -> Iterator[tuple[Feature, Flags]]:
    """The six templates over two of these activities, simplest first, and where each holds."""
    facts = _Occurrences(traces, among)
    count, first, last = facts.count, facts.first, facts.last
    labels = [traces.labels[code] for code in among.tolist()]
    pairs = list(permutations(range(len(among)), 2))

    def feature(kind: Kind, a: int, b: int) -> Feature:
        return Feature(kind, (labels[a], labels[b]))

    # An absent activity is first at the far end and last at -1, so these hold vacuously.
    def response(a: int, b: int) -> Flags:
        return np.asarray(last[a] <= last[b])

    def precedence(a: int, b: int) -> Flags:
        return np.asarray(first[a] <= first[b])

    for a, b in pairs:
        if a < b:
            yield feature("coexistence", a, b), (count[a] > 0) == (count[b] > 0)
    for a, b in pairs:
        yield feature("response", a, b), response(a, b)
    for a, b in pairs:
        yield feature("precedence", a, b), precedence(a, b)
    for a, b in pairs:
        yield feature("succession", a, b), response(a, b) & precedence(a, b)
    preceded = []
    for a in range(len(among)):
        turns = facts.turns(a)
        for b in range(len(among)):
            if a != b:
                yield feature("alternate response", a, b), turns[b] == count[a]
                preceded.append((feature("alternate precedence", a, b), turns[b] == count[b]))
    yield from preceded


class _Occurrences:
    """How often, first and last each activity occurs in each variant."""

    def __init__(self, traces: Traces, among: Ints) -> None:
        number = np.full(len(traces.labels), -1)
        number[among] = np.arange(len(among))
        kept = number[traces.codes] >= 0
        self.code, self.variant = number[traces.codes][kept], traces.variant_of_event[kept]
        self.shape = len(among), len(traces)
        self.cell = self.code * len(traces) + self.variant
        self.count = self._tally(self.cell)
        self.place = np.arange(len(self.cell))
        self.first, self.last = np.full(self.shape, len(self.cell)), np.full(self.shape, -1)
        np.minimum.at(self.first.reshape(-1), self.cell, self.place)
        np.maximum.at(self.last.reshape(-1), self.cell, self.place)
        # The place of the same activity's previous occurrence, or the one before the trace.
        self.previous = np.searchsorted(self.variant, self.variant) - 1
        order = np.argsort(self.cell, kind="stable")
        again = np.flatnonzero(np.diff(self.cell[order]) == 0)
        self.previous[order[again + 1]] = order[again]

    def _tally(self, cells: Ints) -> Ints:
        return np.bincount(cells, minlength=self.shape[0] * self.shape[1]).reshape(self.shape)

    def turns(self, a: int) -> Ints:
        """For every b, how often it comes straight after `a` when only those two are read."""
        latest = np.maximum.accumulate(np.where(self.code == a, self.place, -1))
        return self._tally(self.cell[latest > self.previous])
