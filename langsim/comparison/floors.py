"""Noise floors: what each measure stays within, 19 times in 20, between logs of one process."""

from collections.abc import Callable, Iterator, Sequence
from itertools import cycle, islice

import numpy as np

from langsim.comparison.measures import TIME_MEASURES, Pair
from langsim.comparison.shuffles import (
    block_length,
    block_shuffles,
    case_order,
    side_by_side,
    timing_order,
    window_swaps,
)
from langsim.comparison.timing import Timing

_DRIFTING = ("aed", "ced", "car")


def resamples(name: str) -> int:
    """How often a measure is taken again. One less than a multiple of 20 makes 95% a rank."""
    return 39 if name in ("cfld", "emsc") else 99


def noise_floor(
    name: str, pairs: Sequence[Pair], seed: int, advance: Callable[[float], None]
) -> float:
    """The 95th percentile of a measure over reshuffled logs; for `emsc`, the 5th."""
    streams = [
        _by_chance(name, pair, np.random.default_rng([seed, i])) for i, pair in enumerate(pairs)
    ]
    values = []
    for stream in islice(cycle(streams), resamples(name)):
        values.append(next(stream))
        advance(1)
    values.sort(reverse=name != "emsc")
    return values[(len(values) + 1) // 20 - 1]


def _by_chance(name: str, pair: Pair, rng: np.random.Generator) -> Iterator[float]:
    if name in _DRIFTING:
        for a, b, factor in window_swaps(*pair.timings, rng):
            # The hours of the week do not feel which log is ahead.
            yield pair.time_measure(name, a, b) * (1 if name == "ced" else factor)
    elif name in TIME_MEASURES:
        for a, b in _redealt(*pair.timings, rng):
            yield pair.time_measure(name, a, b)
    else:
        traces = pair.traces
        logs = zip((pair.real, pair.simulated), traces.of_case, strict=True)
        variant = np.concatenate(traces.of_case)
        for chosen in block_shuffles([case_order(log, [of_case]) for log, of_case in logs], rng):
            counts = traces.count(variant[chosen]), traces.count(variant[~chosen])
            yield pair.flow_measure(name, *counts)


def _redealt(
    real: Timing, simulated: Timing, rng: np.random.Generator
) -> Iterator[tuple[Timing, Timing]]:
    """Deals for the times within cases. Where it can, each keeps the logs' nights and weekends."""
    orders = [timing_order(real), timing_order(simulated)]
    length = block_length(orders)
    if length > 1 and side_by_side(real, simulated):
        windows = (len(real) + len(simulated)) // (2 * length)
        for a, b, _ in window_swaps(real, simulated, rng, windows):
            yield a, b
    else:
        pool = Timing.joined([real, simulated])
        for chosen in block_shuffles(orders, rng):
            yield pool.where(chosen), pool.where(~chosen)
