"""A log as plain values, for comparing two of them, and logs to test with."""

import random
import warnings
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import langsim
from langsim.eventlog.clock import NO_TIME, Clock, to_micros
from langsim.eventlog.column import Column
from langsim.eventlog.log import Log

AWKWARD = (
    *("NA", "null", "007", "7", "=1+1", "'=1+1", "+49", "-x", "@home", "'", " lead", "trail "),
    *("a,b", "a;b", 'say "hi"', "two\nlines", "tab\there", "<b>&amp;</b>", "<r>x</r>", "Prüfung"),
    *("审批", "no\u00a0break", "_x0041_", "{=SUM(A1)}", "http://example.org", "return\r\nhere"),
)


def times_of(log, column):
    """A time column as ISO text on the log's clock."""
    times = getattr(log, column)
    if times is None:
        return [None] * log.events
    return [None if t == NO_TIME else log.clock.instant(t).isoformat() for t in times.tolist()]


def resources_of(log):
    codes = [-1] * log.events if log.resource is None else log.resource.tolist()
    return [None if code < 0 else log.resource_names[code] for code in codes]


def data_of(columns):
    return {name: (column.kind, column.to_list()) for name, column in columns.items()}


def content(log):
    return {
        "cases": [log.case_name(case) for case in range(log.cases)],
        "traces": log.traces,
        "resources": resources_of(log),
        **{column: times_of(log, column) for column in ("enable_time", "start_time", "end_time")},
        "known": [True] * log.events if log.start_known is None else log.start_known.tolist(),
        "case_data": data_of(log.case_data),
        "event_data": data_of(log.event_data),
    }


def read_with_warnings(path, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        log = langsim.read(path, **options)
    return log, "\n".join(str(warning.message) for warning in caught)


def random_log(seed, cases=25):
    """Overlapping instances, ties, microseconds, a change of clock, and data of every kind."""
    rng = random.Random(seed)
    begin = to_micros(datetime(2026, 3, 27, tzinfo=UTC))
    lengths = [rng.randint(2, 6) for _ in range(cases)]
    spans = []
    for length in lengths:
        first = begin + rng.randrange(4 * 86400 * 10**6)
        starts = [first + rng.choice([0, 1, 10**6, 3600 * 10**6]) for _ in range(length)]
        spans += sorted((s, s + rng.choice([0, 7, rng.randrange(10**10)])) for s in starts)
    start, end = np.array(spans).T
    count = len(start)
    labels = tuple(rng.sample(AWKWARD, 4))

    def data(size, prefix):
        draws = {
            "amount": lambda: rng.lognormvariate(0, 9),
            "count": lambda: rng.choice([-3, 0, 12, 2**60]),
            "ok": lambda: rng.random() < 0.5,
            "=note": lambda: rng.choice(AWKWARD),
            "due": lambda: datetime(2026, 1, 1, tzinfo=UTC) + timedelta(days=rng.random()),
            "lag": lambda: timedelta(hours=rng.uniform(-1, 99)),
        }
        return {
            name + prefix: Column.of([draw() if rng.random() < 0.8 else None for _ in range(size)])
            for name, draw in draws.items()
        }

    return Log(
        np.cumsum([0, *lengths]),
        labels,
        np.array([rng.randrange(4) for _ in range(count)], np.int32),
        start_time=start,
        end_time=end,
        enable_time=start - np.array([rng.choice([0, 5, 10**9]) for _ in range(count)]),
        start_known=(start != end) | np.array([rng.random() < 0.5 for _ in range(count)]),
        resource_names=AWKWARD,
        resource=np.array([rng.randrange(-1, len(AWKWARD)) for _ in range(count)], np.int32),
        case_names=[*AWKWARD, *map(str, range(100, 100 + cases))][:cases],
        case_data=data(cases, ""),
        event_data=data(count, " now"),
        clock=Clock("Europe/Rome"),
    )


def refusal(path, **options):
    """The message, place and hint with which a file is refused."""
    with pytest.raises(langsim.Diagnostic) as caught:
        read_with_warnings(path, **options)
    return str(caught.value)


def spans(log):
    """Each instance as `a 09:00-10:00`, or as `a 10:00` if its start is unknown."""
    found = content(log)
    labels = [label for trace in log.traces for label in trace]
    rows = zip(labels, found["start_time"], found["end_time"], found["known"], strict=True)
    return [
        f"{a} {start[11:16] + '-' if known else ''}{end[11:16]}" for a, start, end, known in rows
    ]
