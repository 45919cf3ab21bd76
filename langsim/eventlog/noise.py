"""The five kinds of noise of Jouck and Depaire (2017), Definition 3."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

from langsim.eventlog.log import Log

NoiseKind = Literal["head", "body", "tail", "swap", "remove"]
KINDS: tuple[NoiseKind, ...] = get_args(NoiseKind)

_CLEAN = -1
_HEAD, _BODY, _TAIL, _SWAP, _REMOVE = range(len(KINDS))
_DRAWS_PER_CASE = 4


def add_noise(
    log: Log, chance: float, kinds: Sequence[NoiseKind] = KINDS, seed: int = 0, first_case: int = 0
) -> Log:
    """Give each case of two or more events, with this chance, one of these kinds of noise.

    A case's draws depend on the seed and its position alone. For a chunk of a longer log,
    `first_case` is the number of cases before it.
    """
    source = np.random.PCG64(seed % 2**128).advance(first_case * _DRAWS_PER_CASE)
    hit, which, one, other = np.random.Generator(source).random((log.cases, _DRAWS_PER_CASE)).T
    lengths = log.lengths
    allowed = np.array(sorted({KINDS.index(kind) for kind in kinds}))
    drawn = allowed[(which * len(allowed)).astype(np.int64)]
    kind = np.where((hit < chance) & (lengths > 1), drawn, _CLEAN)
    first = (one * lengths).astype(np.int64)
    second = (first + 1 + (other * (lengths - 1)).astype(np.int64)) % np.maximum(lengths, 1)
    swapped = kind == _SWAP
    begin = log.offsets[:-1][swapped]
    log = _swap(log, begin + first[swapped], begin + second[swapped])
    return _remove(log, kind, first)


def _swap(log: Log, these: NDArray[np.int64], those: NDArray[np.int64]) -> Log:
    """Exchange what was done, by whom and with what data. The times stay in their places."""
    rows = np.arange(log.events)
    rows[these], rows[those] = those, these
    return replace(
        log,
        activity=log.activity[rows],
        resource=None if log.resource is None else log.resource[rows],
        event_data={name: column.take(rows) for name, column in log.event_data.items()},
    )


def _remove(log: Log, kind: NDArray[np.int64], picked: NDArray[np.int64]) -> Log:
    lengths = log.lengths
    third, two_thirds = lengths // 3, 2 * lengths // 3
    cases = [kind == _HEAD, kind == _BODY, kind == _TAIL, kind == _REMOVE]
    low = np.select(cases, [np.zeros_like(third), third, two_thirds, picked])
    high = np.select(cases, [third, two_thirds, lengths, picked + 1])
    rows, begin = np.arange(log.events), log.offsets[:-1]
    kept = (rows < np.repeat(begin + low, lengths)) | (rows >= np.repeat(begin + high, lengths))
    offsets = np.concatenate([[0], np.cumsum(lengths - (high - low))]).astype(np.int64)
    return log.with_events(rows[kept], offsets)
