"""Which cases show the process as it now runs, and as a whole.

A log's two ends cut cases off, or keep only the short ones, and a process may change on the way.
"""

from dataclasses import dataclass

import numpy as np

from langsim.diagnostics import counted
from langsim.discovery.process.distributions import Floats
from langsim.eventlog.clock import WEEK, Times
from langsim.eventlog.log import Flags, Log

_FEWEST = 60
# A case is near an end of the log if this share of cases is over in less than its distance from it.
_REACH = 0.9
_MOST_LEFT_OUT = 0.35
_PERIODS = 16


@dataclass(frozen=True, eq=False)
class Window:
    """The cases to learn behaviour from, those to learn arrivals from, and why."""

    typical: Flags
    arriving: Flags
    notes: tuple[str, ...] = ()


def find_window(log: Log, *, every_case: bool = False) -> Window:
    """The window of a log whose cases all have times."""
    arrival, whole = log.arrivals(), np.ones(log.cases, np.bool_)
    if every_case or log.cases < _FEWEST:
        return Window(whole, whole)
    cycle = log.last_ends() - arrival
    reach = np.quantile(cycle[arrival <= np.median(arrival)], _REACH)
    early, late = _begun_before(log, arrival, reach), _ended_after(log, arrival, cycle, reach)
    whole &= ~early & ~late
    notes = []
    if early.any():
        cases = counted(int(early.sum()), "case")
        notes.append(f"the model leaves out the first {cases}, since many began before the log did")
    if late.any():
        cases = counted(int(late.sum()), "case")
        notes.append(
            f"the model leaves out the last {cases}, since the log ends before long ones do"
        )
    typical, arriving = (whole & (arrival >= t) for t in _changes(log, whole, bool(late.any())))
    for kept, what in ((typical, "cases ran differently"), (arriving, "demand was different")):
        if kept.sum() < whole.sum():
            notes.append(
                f"{what} early in the log, so the model follows the latest {kept.sum():,} cases"
            )
    return Window(typical, arriving, tuple(notes))


def _begun_before(log: Log, arrival: Times, reach: float) -> Flags:
    """The first cases, if too many of them begin with an activity that seldom begins a case."""
    early: Flags = arrival < min(arrival.min() + reach, np.quantile(arrival, _MOST_LEFT_OUT))
    first = log.activity[log.offsets[:-1]]
    shares = np.bincount(first[~early], minlength=len(log.labels)) / (~early).sum()
    odd = shares[first] < 0.02
    usual = odd[~early].mean() + 1 / log.cases
    excess = odd[early].sum() - usual * early.sum()
    if excess < max(5 * np.sqrt(usual * early.sum()), 0.15 * early.sum(), 5):
        return np.zeros_like(early)
    return arrival <= int(np.quantile(arrival[early & odd], 0.9, method="higher"))


def _ended_after(log: Log, arrival: Times, cycle: Times, reach: float) -> Flags:
    """The last cases, if the log's end has cut the long ones short or left them out."""
    room = log.last_ends().max() - arrival
    late: Flags = room < min(reach, np.quantile(room, _MOST_LEFT_OUT))
    # How many of them would have run past the end, were they like the others.
    beyond = 1 - np.searchsorted(np.sort(cycle[~late]), room[late], "right") / (~late).sum()
    return late if beyond.sum() >= max(5, 0.02 * log.cases) else np.zeros_like(late)


def _changes(log: Log, whole: Flags, cut_off: bool) -> tuple[int, int]:
    """The instants since which the cases' behaviour, and their rate, have been as at the end."""
    arrival = log.arrivals()
    first, last = int(arrival[whole].min()), int(arrival[whole].max())
    length = max((last - first) // _PERIODS // WEEK, 1) * WEEK
    periods = (last - first) // length
    if periods < 8:
        return first, first
    origin = last + 1 - periods * length
    period = np.where(whole & (arrival >= origin), (arrival - origin) // length, periods)
    cases = np.bincount(period, minlength=periods + 1)[:periods].astype(np.float64)
    steps = [0]
    if cases.min() >= 5:
        cycle = np.bincount(period, np.sqrt(log.last_ends() - arrival))[:periods] / cases
        steps.append(_step(cycle**2, cut_off))
        counts = np.zeros((len(log.labels), periods + 1))
        np.add.at(counts, (log.activity, period[log.case_of_event]), 1)
        rates = counts[:, :periods] / cases
        steps += [_step(rate, cut_off) for rate in rates if rate.max() >= 0.2]
    behaviour, rate = max(steps), _step(cases, cut_off)
    return (origin + behaviour * length if behaviour else first), (
        origin + rate * length if rate else first
    )


def _step(series: Floats, rises_only: bool) -> int:
    """Where a series moves to a new level and stays, or 0. A log's cut end feigns a fall."""
    best, place = 6.0, 0
    for at in range(3, len(series) - max(3, len(series) // 5) + 1):
        before, after = series[:at], series[at:]
        change = after.mean() - before.mean()
        spread = np.sqrt((before.var() * at + after.var() * len(after)) / (len(series) - 2))
        strength = abs(change) / (spread * np.sqrt(1 / at + 1 / len(after)) + 1e-12)
        large = abs(change) > 0.2 * max(before.mean(), after.mean())
        if large and strength > best and (change > 0 or not rises_only):
            best, place = strength, at
    return place
