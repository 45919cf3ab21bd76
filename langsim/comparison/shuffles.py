"""Ways to deal the cases of two logs out again, as chance might have dealt them."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from langsim.comparison.timing import Timing
from langsim.comparison.traces import Floats, Ints
from langsim.eventlog.clock import NO_TIME, WEEK
from langsim.eventlog.log import Log

Flags = NDArray[np.bool_]

FEWEST_BLOCKS = 16
WINDOWS = 16
_BLOCK_PER_MEMORY = 10
_SHORTEST_BLOCK_PER_MEMORY = 3
_SIDE_BY_SIDE = 0.85


def arrival_order(first: Ints, content: Sequence[NDArray[np.generic]]) -> Ints:
    """Cases by first start. Ties fall in a random order that depends only on their content."""
    order = np.lexsort([*content, first])
    order = order[np.random.default_rng(len(first)).permutation(len(first))]
    return order[np.argsort(first[order], kind="stable")]


def case_order(log: Log, content: Sequence[NDArray[np.generic]]) -> tuple[Ints, float]:
    """A log's cases by arrival, and over how many of them the cycle time is remembered."""
    first, last = log.first_starts(), log.last_ends()
    order = arrival_order(first, [*content, last])
    return order, memory((last - first)[order][first[order] != NO_TIME])


def timing_order(timing: Timing) -> tuple[Ints, float]:
    """As `case_order`, for cases that are known only by their times."""
    bounds = np.cumsum(timing.lengths) - timing.lengths
    sums = [np.add.reduceat(times, bounds) for times in (timing.starts, timing.ends)]
    order = arrival_order(timing.first, [*sums, timing.lengths, timing.last])
    return order, memory((timing.last - timing.first)[order])


def memory(series: Ints | Floats) -> float:
    """The integrated autocorrelation time of a series' ranks: 1 for independent values.

    Lags are summed in pairs up to the first pair that is not positive, as Geyer proposed.
    """
    _, index, counts = np.unique(series, return_inverse=True, return_counts=True)
    if len(counts) < 2:
        return 1.0
    ranks: Floats = (np.cumsum(counts) - counts / 2)[index] - len(series) / 2
    size = 1 << (2 * len(series)).bit_length()
    covariance = np.fft.irfft(np.abs(np.fft.rfft(ranks, size)) ** 2)[: len(series) // 2 * 2]
    pairs = covariance.reshape(-1, 2).sum(axis=1) / covariance[0]
    return max(1.0, 2 * float(pairs[np.logical_and.accumulate(pairs > 0)].sum()) - 1)


def block_length(orders: Sequence[tuple[Ints, float]]) -> int:
    """Cases that arrive together share queues, so they move in blocks several memories long."""
    first, rest = len(orders[0][0]), sum(len(order) for order, _ in orders[1:])
    wanted = 1 + _BLOCK_PER_MEMORY * (max(length for _, length in orders) - 1)
    return max(1, min(round(wanted), (first + rest) // FEWEST_BLOCKS, min(first, rest) // 4))


def remembers_too_long(orders: Sequence[tuple[Ints, float]]) -> bool:
    """Whether times stay alike for so long that blocks of cases are far from independent."""
    longest = max(length for _, length in orders)
    return _SHORTEST_BLOCK_PER_MEMORY * (longest - 1) > block_length(orders)


def block_shuffles(
    orders: Sequence[tuple[Ints, float]], rng: np.random.Generator
) -> Iterator[Flags]:
    """Endless choices of as many cases as the first log has, from all the logs end to end."""
    sizes = [len(order) for order, _ in orders]
    starts = np.cumsum([0, *sizes])
    pooled = np.concatenate([order + at for (order, _), at in zip(orders, starts, strict=False)])
    total, length = len(pooled), block_length(orders)
    cuts = [
        np.linspace(at, at + size, math.ceil(size / length), endpoint=False).astype(np.int64)
        for at, size in zip(starts, sizes, strict=False)
    ]
    begins = np.concatenate(cuts)
    lengths = np.diff(begins, append=total)
    while True:
        dealt = rng.permutation(len(begins))
        spans = lengths[dealt]
        places = np.repeat(begins[dealt] - np.cumsum(spans) + spans, spans)[: sizes[0]]
        chosen = np.zeros(total, np.bool_)
        chosen[pooled[places + np.arange(sizes[0])]] = True
        yield chosen


def _aligned(real: Timing, simulated: Timing) -> Timing:
    """The simulated cases, moved by whole weeks to begin with the real ones."""
    weeks = round((int(real.first.min()) - int(simulated.first.min())) / WEEK)
    return simulated.shifted(np.full(len(simulated), weeks * WEEK))


def side_by_side(real: Timing, simulated: Timing) -> bool:
    """Whether two logs have about as many cases, in about the same period."""
    a, b = real.first, _aligned(real, simulated).first
    both = np.concatenate([a, b])
    within = (max(a.min(), b.min()) <= both) & (both <= min(a.max(), b.max()))
    return min(float(within.mean()), len(a) / len(b), len(b) / len(a)) >= _SIDE_BY_SIDE


def window_swaps(
    real: Timing, simulated: Timing, rng: np.random.Generator, windows: int = WINDOWS
) -> Iterator[tuple[Timing, Timing, float]]:
    """Endless pairs of timelines that trade the arrivals of each stretch of time at random.

    Every case keeps its time, and so its calendar. A timeline that runs ahead stays ahead, as a
    stream of arrivals does, and it ends when it has as many cases as its log.

    Trading turns a steady lead of one log into noise that the process does not have. So each pair
    comes with the factor that brings its noise back to that of the logs themselves.
    """
    simulated = _aligned(real, simulated)
    pool = Timing.joined([real, simulated])
    order, _ = timing_order(pool)
    first, was_real = pool.first[order], order < len(real)
    # Once a log has all its cases, its silence says nothing about the process.
    shared = int(np.searchsorted(first, min(real.first.max(), simulated.first.max()), "right"))
    edges = first[np.arange(1, windows) * shared // windows]
    window = np.searchsorted(edges, first[:shared], "right")
    lead = np.bincount(window, np.where(was_real[:shared], 1, -1), windows).astype(np.float64)
    while True:
        traded = rng.random(windows) < 0.5
        side = was_real[:shared] ^ traded[window]
        chosen = np.zeros(len(pool), np.bool_)
        chosen[order] = _fill(side, len(real), len(simulated))
        factor = _roughness(lead) / _roughness(np.where(traded, -lead, lead))
        yield pool.where(chosen), pool.where(~chosen), factor


def _roughness(lead: Floats) -> float:
    """The noise in a series, from its successive differences, which a slow drift hardly enters."""
    return math.sqrt(1 + float(np.square(np.diff(lead)).sum()))


def _fill(side: Flags, first: int, second: int) -> Flags:
    """Deal the later cases to both sides in turn, and all that remain once one side is full."""
    dealt = np.concatenate([side, np.arange(first + second - len(side)) % 2 == 0])
    taken = np.cumsum(dealt)
    full = (taken == first) | (np.arange(1, len(dealt) + 1) - taken == second)
    last = int(full.argmax())
    dealt[last + 1 :] = taken[last] < first
    return dealt
