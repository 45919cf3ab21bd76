"""A last check by simulating: outside delays are scaled until the waits are those of the log."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from langsim.discovery.process.distributions import Floats
from langsim.discovery.process.enabling import enabling
from langsim.discovery.process.timeline import Timeline
from langsim.discovery.process.timing import Timing
from langsim.engine.simulate import simulate_once
from langsim.eventlog.log import Flags, Log
from langsim.model.process import Process

_ROUNDS = 3
_EVENTS = 100_000
_MOST_RUNS = 25
_LIMITS = (0.25, 1.6)


class Calibration:
    """Holds the waits and cycle time of a log's typical cases against those of a model."""

    def __init__(self, line: Timeline, concurrent: Flags) -> None:
        self._line, self._concurrent = line, concurrent
        log = line.log
        cases = line.typical[log.offsets[:-1]]
        self.cycle = float((log.last_ends() - log.first_starts())[cases].mean())
        self._waits = _means(
            log.activity[line.typical], (line.start - line.enabled)[line.typical], log
        )
        self._start = line.clock.instant(int(log.arrivals()[cases].min()))
        self._cases = int(min(cases.sum(), max(2 * _EVENTS * log.cases // log.events, 1)))
        self._runs = int(np.clip(_EVENTS * log.cases // (self._cases * log.events), 1, _MOST_RUNS))

    def calibrated(self, timing: Timing) -> tuple[Process, float]:
        """The model with its delays scaled, and its mean cycle time."""
        scales = np.ones(len(self._waits))
        delayed = np.zeros(len(scales), np.bool_)
        delayed[[step.code for step in timing.steps if step.delay]] = True
        model = timing.process(scales)
        waits, cycle = self.measure(model)
        for round_ in range(_ROUNDS if delayed.any() else 0):
            ratio = np.divide(
                self._waits, waits, np.ones(len(waits)), where=waits * self._waits > 0
            )
            if round_ == _ROUNDS - 1:
                # Overlaps, and routes that differ from the log's, show only in the whole.
                ratio[:] = np.clip(self.cycle / max(cycle, 1), 0.8, 1.2)
            scales = np.clip(scales * ratio, *_LIMITS)
            model = timing.process(scales)
            waits, cycle = self.measure(model)
        return model, cycle

    def simulate(self, model: Process) -> list[Log]:
        runs = range(self._runs)
        return [simulate_once(model, cases=self._cases, start=self._start, run=r) for r in runs]

    def measure(self, model: Process) -> tuple[Floats, float]:
        """The mean wait of each activity and the mean cycle time, measured as on the log."""
        real = self._line.log
        code = {label: i for i, label in enumerate(real.labels)}
        activities, waits, cycles = [], [], []
        for run in self.simulate(model):
            log = run.timed_cases()
            if log.start_time is None or not log.cases:
                continue
            log = log if real.arrival_time is not None else replace(log, arrival_time=None)
            codes = np.array([code.get(label, -1) for label in log.labels])
            enabled, _ = enabling(log, self._concurrent[np.ix_(codes, codes)])
            known = codes[log.activity] >= 0
            activities.append(codes[log.activity][known])
            waits.append((np.asarray(log.start_time) - enabled)[known])
            cycles.append(log.last_ends() - log.first_starts())
        if not cycles:
            return self._waits, self.cycle
        means = _means(np.concatenate(activities), np.concatenate(waits), real)
        return means, float(np.concatenate(cycles).mean())


def _means(activity: NDArray[Any], values: NDArray[Any], log: Log) -> Floats:
    counts = np.bincount(activity, minlength=len(log.labels))
    return np.bincount(activity, values, len(log.labels)) / np.maximum(counts, 1)
