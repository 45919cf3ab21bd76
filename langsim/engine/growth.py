"""Telling a queue that grows without bound from one that is long by chance."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple


class Growth(NamedTuple):
    """A queue that was still rising as arrivals ended. `length` is its mean over the runs then."""

    length: float
    certain: bool

    @property
    def verb(self) -> str:
        return "grows without bound" if self.certain else "may be growing without bound"


def judge(backlogs: Sequence[Mapping[str, float]], cases: float) -> dict[str, Growth]:
    """From the last lengths of each run's rising queues, and the cases of a run.

    At a load of exactly 1 a queue wanders, to about the square root of the cases. Above 1 it grows
    in proportion to them. The bar is set some standard errors over that wandering.
    """
    runs, found = len(backlogs), {}
    for name in dict.fromkeys(name for run in backlogs for name in run):
        lengths = [run[name] for run in backlogs if name in run]
        if 2 * len(lengths) > runs:
            mean = sum(lengths) / runs
            found[name] = Growth(mean, mean > (1.5 + 3 / math.sqrt(runs)) * math.sqrt(cases))
    return found
