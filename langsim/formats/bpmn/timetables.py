"""Weekly periods, as BIMP and Prosimos list them, made into calendars."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from langsim.diagnostics import Diagnostic
from langsim.formats.naming import Names, identifier
from langsim.formats.quantities import shown
from langsim.model.definitions import Calendar, Shift
from langsim.model.process import Ref

DAY, WEEK = 86400, 7 * 86400
DAY_NAMES = ("MONDAY", "TUESDAY", "WEDNESDAY", "THURSDAY", "FRIDAY", "SATURDAY", "SUNDAY")

# Seconds from the start of Monday.
Interval = tuple[int, int]

_TIME = re.compile(
    r"(?:[\d-]{10}T)?(\d\d?):([0-5]\d)(?::([0-5]\d)(?:[.,]\d+)?)? ?(?:Z|([+-])(\d\d):?(\d\d))?"
)


@dataclass(frozen=True)
class Period:
    """The same hours on each day from `first_day` to `last_day`."""

    first_day: str
    last_day: str
    opens: str
    closes: str

    @property
    def offset(self) -> int:
        """The seconds by which its clock is ahead of UTC."""
        return _clock(self.opens)[1]

    def intervals(self, offset: int = 0) -> Iterator[Interval]:
        """Its open times, on the clock that is `offset` seconds ahead of UTC."""
        first, last = day_number(self.first_day), day_number(self.last_day)
        opens, closes = _clock(self.opens)[0], _clock(self.closes)[0]
        # The tools cannot write 24:00, so they end a day, and often an hour, at minute 59.
        if closes % 3600 >= 3540:
            closes += -closes % 3600
        length = closes - opens if closes > opens else (closes - opens) % DAY
        if closes == opens == 0:
            length = DAY
        for day in range(first, first + (last - first) % 7 + 1):
            start = (day * DAY + opens + offset - self.offset) % WEEK
            yield start, min(start + length, WEEK)
            yield 0, max(start + length - WEEK, 0)


def day_number(name: str) -> int:
    if name.strip().upper() not in DAY_NAMES:
        raise Diagnostic(f"{shown(name)} is not a day", hint="write MONDAY to SUNDAY")
    return DAY_NAMES.index(name.strip().upper())


def _clock(text: str) -> tuple[int, int]:
    match = _TIME.fullmatch(text.strip())
    seconds = int(match[1]) * 3600 + int(match[2]) * 60 + int(match[3] or 0) if match else 0
    if match is None or seconds > DAY:
        raise Diagnostic(f"{shown(text)} is not a time of day", hint="write it as 09:00:00")
    ahead = int(match[5] or 0) * 3600 + int(match[6] or 0) * 60
    return seconds, -ahead if match[4] == "-" else ahead


def merged(intervals: Iterable[Interval]) -> list[Interval]:
    """The same times as the fewest intervals, in order."""
    result: list[Interval] = []
    for start, end in sorted(i for i in intervals if i[0] < i[1]):
        if result and start <= result[-1][1]:
            result[-1] = result[-1][0], max(end, result[-1][1])
        else:
            result.append((start, end))
    return result


def _shifts(intervals: Iterable[Interval]) -> tuple[Shift, ...]:
    days_by_hours = defaultdict(list)
    for day in range(7):
        clipped = ((max(a - day * DAY, 0), min(b - day * DAY, DAY)) for a, b in intervals)
        if hours := tuple(merged(clipped)):
            days_by_hours[hours].append(day)
    return tuple(Shift(tuple(days), hours) for hours, days in days_by_hours.items())


class Calendars:
    """The calendars that a process uses. Those with the same hours are one."""

    def __init__(self, names: Names) -> None:
        self._names = names
        self._made: dict[tuple[Shift, ...], Calendar] = {}

    def mention(self, name: str, intervals: Iterable[Interval]) -> Ref | None:
        """The calendar with these hours, or None if they are round the clock."""
        hours = merged(intervals)
        if not hours:
            raise Diagnostic(f"the calendar {shown(name)} is never open")
        if hours == [(0, WEEK)]:
            return None
        shifts = _shifts(hours)
        if shifts not in self._made:
            self._made[shifts] = Calendar(self._names.fresh(identifier(name) or "hours"), shifts)
        return Ref(self._made[shifts].name)

    def all(self) -> tuple[Calendar, ...]:
        return tuple(self._made.values())
