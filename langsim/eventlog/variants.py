"""A log's distinct traces."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Variants:
    """Distinct traces, the most frequent first and ties in alphabetical order."""

    traces: list[tuple[str, ...]]
    counts: NDArray[np.int64]
    of_case: NDArray[np.int64]


def find_variants(
    offsets: NDArray[np.int64], activity: NDArray[np.int32], labels: tuple[str, ...]
) -> Variants:
    packed = activity.astype(np.int32, copy=False).tobytes()
    bounds = (offsets * 4).tolist()
    seen: dict[bytes, int] = {}
    of_case = np.array(
        [
            seen.setdefault(packed[bounds[i] : bounds[i + 1]], len(seen))
            for i in range(len(bounds) - 1)
        ],
        np.int64,
    )
    counts = np.bincount(of_case, minlength=len(seen))
    traces = [tuple(map(labels.__getitem__, memoryview(key).cast("i"))) for key in seen]
    order = sorted(range(len(traces)), key=lambda v: (-counts[v], traces[v]))
    return Variants([traces[v] for v in order], counts[order], np.argsort(order)[of_case])
