"""Running the body of a process, and reading its log in hours from the default start."""

import warnings
from collections import namedtuple
from datetime import timedelta

import langsim
from langsim.engine.settings import DEFAULT_START
from langsim.eventlog.clock import to_micros

Event = namedtuple("Event", "case activity resource enabled start end")

HOUR = 3_600_000_000
ORIGIN = to_micros(DEFAULT_START)
OFFICE = "calendar office { mon..fri 09:00..17:00 }\n"


def hours(count):
    return timedelta(hours=count)


def process(body):
    return langsim.parse(f"process P {{\n{body}\n}}")


def run(body, cases=None, **options):
    """The log, without its warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", langsim.LangsimWarning)
        return langsim.simulate(process(body), cases, **options)


def events(log, activity=None):
    names = [*log.resource_names, None]
    resources = [-1] * log.events if log.resource is None else log.resource.tolist()
    times = [
        ((t - ORIGIN) / HOUR).tolist() for t in (log.enable_time, log.start_time, log.end_time)
    ]
    rows = zip((log.case_of_event + 1).tolist(), log.activity, resources, *times, strict=True)
    found = [Event(case, log.labels[a], names[r], *rest) for case, a, r, *rest in rows]
    return [event for event in found if activity in (None, event.activity)]


def spans(log, activity=None):
    return [(event.start, event.end) for event in events(log, activity)]


def values(log, name):
    """A datum of each case, or else of each event that set it."""
    column = log.case_data.get(name) or log.event_data[name]
    found = column.values[column.present].tolist()
    return [column.categories[code] for code in found] if column.kind == "text" else found
