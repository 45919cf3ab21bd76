"""The five measures of time: AED, CED, RED, CAR and CTD."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from langsim.comparison.histograms import Histograms, Metric
from langsim.comparison.traces import Ints
from langsim.eventlog.clock import DAY, HOUR, WEEK
from langsim.eventlog.log import Log

_FARTHEST_HOURS = 23.0


@dataclass(frozen=True, eq=False)
class Timing:
    """Each case's first start, last end and number of instances, and each instance's times."""

    first: Ints
    last: Ints
    lengths: Ints
    starts: Ints
    ends: Ints

    @staticmethod
    def of(log: Log) -> "Timing | None":
        """The times of the cases that have them, or None when no case does."""
        if not log.timed:
            return None
        log = log.timed_cases()
        if not log.cases or log.start_time is None or log.end_time is None:
            return None
        return Timing(
            log.first_starts(), log.last_ends(), log.lengths, log.start_time, log.end_time
        )

    @staticmethod
    def joined(parts: Sequence["Timing"]) -> "Timing":
        names = ("first", "last", "lengths", "starts", "ends")
        return Timing(*(np.concatenate([getattr(p, name) for p in parts]) for name in names))

    def __len__(self) -> int:
        return len(self.first)

    def where(self, chosen: NDArray[np.bool_]) -> "Timing":
        events = np.repeat(chosen, self.lengths)
        cases = self.first[chosen], self.last[chosen], self.lengths[chosen]
        return Timing(*cases, self.starts[events], self.ends[events])

    def shifted(self, by: Ints) -> "Timing":
        """Each case moved in time by its own amount."""
        each = np.repeat(by, self.lengths)
        moved = replace(self, first=self.first + by, last=self.last + by)
        return replace(moved, starts=self.starts + each, ends=self.ends + each)

    def observations(self, measure: str) -> Ints:
        """What a measure counts, in microseconds."""
        if measure == "car":
            return self.first
        if measure == "ctd":
            return self.last - self.first
        times = np.stack([self.starts, self.ends])
        if measure == "red":
            times -= np.repeat(self.first, self.lengths)
        elif measure == "ced":
            # 1970 began on a Thursday.
            times = (times + 3 * DAY) % WEEK
        return times.ravel()


def time_histograms(measure: str, real: Timing, simulated: Timing, width: int) -> Histograms:
    a, b = real.observations(measure), simulated.observations(measure)
    if measure == "ced":
        return Histograms.of(a, b, 0, HOUR)
    least = int(min(a.min(), b.min()))
    origin = {"ctd": least, "red": least // width * width}.get(measure, least // HOUR * HOUR)
    return Histograms.of(a, b, origin, width)


def time_distance(
    measure: str, real: Timing, simulated: Timing, width: int, metric: Metric
) -> float:
    """One measure, in bins of `width` microseconds; CED in hours."""
    histograms = time_histograms(measure, real, simulated, width)
    if measure != "ced":
        return histograms.distance(metric)
    days = (histograms.between(24 * day, 24 * day + 24) for day in range(7))
    return sum(_day_distance(day, metric) for day in days) / 7


def _day_distance(day: Histograms, metric: Metric) -> float:
    if day.real.any() and day.simulated.any():
        return day.distance(metric)
    return _FARTHEST_HOURS if len(day.bins) else 0.0
