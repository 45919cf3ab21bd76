"""Start times for a log that has only ends, where queueing alone explains those ends.

An instance is taken to start when both its case and its resource are free. That is right for a
pool that works through a queue, and badly wrong where cases wait for something else, so each pool
is tested and keeps its instant activities if it fails.
"""

from dataclasses import replace

import numpy as np

from langsim.discovery.process.calendars import open_hours
from langsim.discovery.process.enabling import NO_CAUSE
from langsim.discovery.process.hours import Hours
from langsim.discovery.process.occupancy import Occupancy
from langsim.discovery.process.pools import group_activities, work_table
from langsim.discovery.process.timeline import Timeline
from langsim.eventlog.clock import Times
from langsim.eventlog.log import NO_RESOURCE, Codes, Flags, Rows

_FEWEST = 30


def with_inferred_starts(line: Timeline) -> Timeline:
    if line.dates is not None:
        return line
    start, free = line.start.copy(), _resource_free(line)
    for group in group_activities(work_table(line.log), disjoint=True):
        rows = np.flatnonzero(np.isin(line.log.activity, group) & (line.who != NO_RESOURCE))
        inferred = _infer(line, rows, free[rows])
        if inferred is not None:
            start[rows] = inferred
    if np.array_equal(start, line.start):
        return line
    log = replace(line.log, start_time=start, start_known=None)
    return replace(line, log=log, start=start, enabled=np.minimum(line.enabled, start))


def _resource_free(line: Timeline) -> Times:
    """The end of the instance that each one's resource did before it."""
    order = np.lexsort((line.end, line.who))
    free = np.full(line.log.events, line.enabled.min())
    same = line.who[order][1:] == line.who[order][:-1]
    free[order[1:][same]] = line.end[order[:-1][same]]
    return free


def _infer(line: Timeline, rows: Rows, free: Times) -> Times | None:
    end, enabled, activity = line.end[rows], line.enabled[rows], line.log.activity[rows]
    hours = open_hours(end - 1, line.clock)
    known = (line.cause[rows] != NO_CAUSE) | (enabled < end)
    queued = known & (hours.between(enabled, free) > 0)
    if min(queued.sum(), (known & ~queued).sum()) < _FEWEST:
        return None
    worked = hours.between(np.where(known, np.maximum(enabled, free), free), end)
    if np.mean(worked[known] <= line.resolution) > 0.2 or not _alike(
        worked, activity, known, queued
    ):
        return None
    # A case's first instance has no enabling time, but it began at once if others were queueing.
    pressed = Occupancy.of(enabled[queued], free[queued]).at(free) > 0
    for code in np.unique(activity[~known]).tolist():
        theirs = ~known & (activity == code)
        sure = np.sort(worked[theirs & pressed])
        unsure = theirs & ~pressed
        pick = np.random.default_rng(0).uniform(0, np.searchsorted(sure, worked[unsure], "right"))
        drawn = sure[pick.astype(np.int64)] if len(sure) >= _FEWEST // 2 else 0
        worked[unsure] = np.minimum(drawn, worked[unsure])
    start = np.minimum(hours.instant(hours.position(end) - worked + 1, end) - 1, end)
    return start if _nobody_idles(line, rows, start, queued, hours) else None


def _alike(worked: Times, activity: Codes, known: Flags, queued: Flags) -> bool:
    """Whether work lasts as long after a queue as without one. An outside delay would part them."""
    ranks = np.zeros(len(worked))
    for code in np.unique(activity[known]).tolist():
        own = known & (activity == code)
        ranks[own] = (np.searchsorted(np.sort(worked[own]), worked[own]) + 0.5) / own.sum()
    fewer = min(queued.sum(), (known & ~queued).sum())
    return bool(abs(ranks[queued].mean() - ranks[known & ~queued].mean()) < 0.03 + 0.6 / fewer**0.5)


def _nobody_idles(line: Timeline, rows: Rows, start: Times, queued: Flags, hours: Hours) -> bool:
    """Whether the pool was full for nearly all the time that instances are taken to queue."""
    busy = Occupancy.of(start, line.end[rows])
    enabled, begun = line.enabled[rows][queued], start[queued]
    room = np.maximum(busy.last_room(max(busy.peak(hours, 0.01), 1), hours, begun), enabled)
    return bool(hours.between(enabled, room).sum() < 0.3 * hours.between(enabled, begun).sum())
