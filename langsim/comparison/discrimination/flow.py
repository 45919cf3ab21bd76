"""The flow features of each variant: counts, causality relations and DECLARE constraints."""

import hashlib
import math
from collections.abc import Callable, Iterator

import numpy as np

from langsim.comparison.discrimination.columns import Values, grouped
from langsim.comparison.discrimination.declare import end_constraints, pair_constraints
from langsim.comparison.discrimination.features import Feature
from langsim.comparison.inputs import Caveat
from langsim.comparison.traces import Ints, Traces

MOST_PAIRED = 100
# The greatest product of variants and ordered pairs of activities, which bounds the memory.
MOST_PAIR_CELLS = 20_000_000


def flow_values(traces: Traces, tell: Callable[[Caveat], None]) -> Iterator[Values]:
    """Every flow feature, simplest first, but for constraints that repeat a simpler feature."""
    seen = {_digest(np.empty(0, np.int64))}

    def is_new(column: Values) -> bool:
        before = len(seen)
        seen.add(_digest(column.rows))
        return len(seen) > before

    for code, rows, counts in grouped(traces.codes, traces.variant_of_event):
        column = Values(Feature("count", (traces.labels[code],)), rows, counts)
        is_new(column)
        yield column
    for feature, rows in end_constraints(traces):
        yield Values(feature, rows, np.ones(len(rows)))
    yield from _directly_follows(traces)
    constraints = pair_constraints(traces, _paired(traces, tell))
    yield from filter(is_new, (Values.of_truth(*constraint) for constraint in constraints))


def _digest(rows: np.typing.NDArray[np.integer]) -> bytes:
    return hashlib.blake2b(rows.astype(np.int32).tobytes(), digest_size=16).digest()


def _directly_follows(traces: Traces) -> Iterator[Values]:
    """All pairs of neighbours. Which of them are causal depends on how the cases are dealt."""
    variant, codes, size = traces.variant_of_event, traces.codes, len(traces.labels)
    inside = (variant[1:] == variant[:-1]) & (codes[1:] != codes[:-1])
    for key, rows, counts in grouped((codes[:-1] * size + codes[1:])[inside], variant[1:][inside]):
        pair = traces.labels[key // size], traces.labels[key % size]
        yield Values(Feature("follows", pair), rows, counts)


def _paired(traces: Traces, tell: Callable[[Caveat], None]) -> Ints:
    """The activities that constraints on pairs are mined for: the commonest that fit."""
    size = len(traces.labels)
    most = min(MOST_PAIRED, max(2, math.isqrt(MOST_PAIR_CELLS // len(traces))))
    if size <= most:
        return np.arange(size)
    tell(
        Caveat(
            f"with {len(traces):,} variants, DECLARE constraints on pairs cover only the {most} "
            f"most frequent of the {size:,} activities",
            "counts, first and last activities and causality relations cover them all",
        )
    )
    cases = np.sum(traces.counts, axis=0)
    frequency = np.bincount(traces.codes, cases[traces.variant_of_event], size)
    return np.sort(np.argsort(-frequency, kind="stable")[:most])
