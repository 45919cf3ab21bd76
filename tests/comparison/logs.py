"""Small logs for the comparison tests."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
from hypothesis import settings
from hypothesis import strategies as st

from langsim.eventlog.clock import HOUR, to_micros
from langsim.eventlog.column import Column
from langsim.eventlog.log import Log

MONDAY = to_micros(datetime(2026, 1, 5, tzinfo=UTC))

quick = settings(max_examples=60, deadline=None, derandomize=True, database=None)
traces = st.lists(st.text("abcd", max_size=7), min_size=1, max_size=9)


def untimed(words):
    """A log with one case for each word, and one activity for each letter."""
    labels = tuple(dict.fromkeys(label for word in words for label in word))
    code = {label: i for i, label in enumerate(labels)}
    activity = np.array([code[label] for word in words for label in word], np.int32)
    return Log(np.cumsum([0, *map(len, words)]), labels, activity)


def timed(cases):
    """A log of cases of (label, start, end), in hours from a Monday's midnight."""
    cases = [sorted(case, key=lambda event: event[1:]) for case in cases]
    hours = np.array([event[1:] for case in cases for event in case], float)
    start, end = MONDAY + (hours.T * HOUR).round().astype(np.int64)
    log = untimed([[event[0] for event in case] for case in cases])
    return replace(log, start_time=start, end_time=end)


def lasting(hours, label="a"):
    """Cases of one activity each, an hour apart."""
    return timed([[(label, i, i + length)] for i, length in enumerate(hours)])


def with_data(log, **columns):
    return replace(log, case_data={name: Column.of(items) for name, items in columns.items()})


def with_resources(log, names):
    known = tuple(dict.fromkeys(names))
    codes = np.array([known.index(name) for name in names], np.int32)
    return replace(log, resource_names=known, resource=codes)


def random_cases(seed, size, pace=1.0, labels="abcd"):
    """Cases of one to five steps in a row, with gaps, which begin over two weeks."""
    rng = np.random.default_rng(seed)
    cases = []
    for _ in range(size):
        length = rng.integers(1, 6)
        times = rng.integers(0, 336) + np.cumsum(rng.exponential(pace, 2 * length))
        steps = rng.choice(list(labels), length).tolist()
        cases.append(list(zip(steps, times[::2], times[1::2], strict=True)))
    return cases


def shuffled(log, seed=0):
    return log.take(np.random.default_rng(seed).permutation(log.cases))
