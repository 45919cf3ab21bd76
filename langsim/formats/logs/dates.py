"""Columns of written dates, taken apart into numbers all at once."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from langsim.eventlog.clock import DAY, MINUTE, NO_TIME, SECOND, Times
from langsim.formats.logs.date_layouts import ZONE_MINUTES, Layout, month_number
from langsim.formats.logs.table import Indexes, factorise

Flags = NDArray[np.bool_]

ORDERS = ("dmy", "mdy", "ymd", "ydm")
# How a value gives its date: not at all; beyond doubt; 2024-01-02; 01/02/2024; 01/02/24.
UNREAD, PLAIN, YEAR_FIRST, YEAR_LAST, SHORT = range(5)

_NINES = bytes.maketrans(b"012345678", b"999999999")
_LONGEST = 100
_MOST_MISFITS = 1000
_BATCH = 2**20
_CENTURY_PIVOT = 69
_MONTH_STARTS = np.arange("0000-01", "10000-02", dtype="M8[M]").astype("M8[D]").astype(np.int64)


@dataclass(frozen=True, eq=False)
class Dates:
    """The fields of each value. Where `style` leaves doubt, the day stands before the month in a
    value that ends with its year, and after it in one that begins with it."""

    style: NDArray[np.int8]
    year: NDArray[np.int32]
    month: NDArray[np.int32]
    day: NDArray[np.int32]
    time: Times
    offset: Times  # NO_TIME where the value has no zone

    def local(self, order: str) -> Times:
        """The wall-clock times if dates are in this order, and NO_TIME where that gives no date."""
        year, month, day = self.year, self.month, self.day
        short = self.style == SHORT
        if order.startswith("y"):
            year, day = np.where(short, day, year), np.where(short, year, day)
        if order in ("mdy", "ydm"):
            swap = short | (self.style == (YEAR_LAST if order == "mdy" else YEAR_FIRST))
            month, day = np.where(swap, day, month), np.where(swap, month, day)
        if short.any():
            year = np.where(short, _with_century(year), year)
        index = year * 12 + np.clip(month, 1, 12) - 1
        days = _MONTH_STARTS[index] + day - 1
        valid = (self.style != UNREAD) & (year > 0) & (month >= 1) & (month <= 12) & (day >= 1)
        return np.where(valid & (days < _MONTH_STARTS[index + 1]), days * DAY + self.time, NO_TIME)


def take_apart(texts: pl.Series, layouts: Sequence[Layout]) -> Dates:
    """The fields of every value that fits one of the layouts."""
    count = len(texts)
    year, month, day = np.zeros((3, count), np.int32)
    blank = np.zeros(count, np.int8)
    dates = Dates(blank, year, month, day, np.zeros(count, np.int64), np.full(count, NO_TIME))
    for first in range(0, count, _BATCH):
        _fill_batch(dates, first, texts.slice(first, _BATCH), layouts)
    return dates


def _fill_batch(dates: Dates, first: int, texts: pl.Series, layouts: Sequence[Layout]) -> None:
    texts = texts.fill_null("").str.slice(0, _LONGEST)
    if texts.str.contains("\n", literal=True).any():
        texts = texts.str.replace_all("\n", " ", literal=True)
    joined = texts.str.join("\n").item().encode()
    data = np.frombuffer(joined, np.uint8)
    sizes = texts.str.len_bytes().to_numpy().astype(np.int64) + 1
    begins = np.cumsum(sizes) - sizes
    shapes = pl.Series([joined.translate(_NINES).decode()]).str.split("\n")[0]
    codes, distinct = factorise(shapes)
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    misfits = 0
    for shape, rows in zip(distinct, groups, strict=True):
        if found := match(shape, layouts):
            _fill(dates, first + rows, _Digits(found, data, begins[rows]))
        elif (misfits := misfits + 1) > _MOST_MISFITS:
            return


def match(shape: str, layouts: Sequence[Layout]) -> re.Match[str] | None:
    """The first layout that a shape fits, with a month's and a zone's name that are known."""
    for layout in layouts:
        if found := layout.fullmatch(shape):
            name, zone = found.groupdict().get("name"), found.groupdict().get("zone")
            if (not name or month_number(name)) and (not zone or zone.lower() in ZONE_MINUTES):
                return found
    return None


def shape_of(text: str) -> str:
    return text[:_LONGEST].encode().translate(_NINES).decode()


class _Digits:
    """The numbers in values of one shape."""

    def __init__(self, found: re.Match[str], data: NDArray[np.uint8], begins: Indexes) -> None:
        self.words = {name: text for name, text in found.groupdict().items() if text}
        self._found, self._data, self._begins = found, data, begins

    def __getitem__(self, field: str) -> NDArray[Any]:
        """A field's value in each row, from at most six digits; 0 if the shape lacks it."""
        value = np.zeros(len(self._begins), np.int64)
        if field in self.words:
            at = len(self._found.string[: self._found.start(field)].encode())
            for digit in range(min(len(self.words[field]), 6)):
                value *= 10
                value += self._data[at + digit :][self._begins] - ord("0")
        return value


def _fill(dates: Dates, rows: Indexes, digits: _Digits) -> None:
    words = digits.words
    short = len(words["year"]) == 2
    if "first" in words:
        style, month, day = SHORT if short else YEAR_LAST, digits["middle"], digits["first"]
    elif "last" in words:
        style, month, day = YEAR_FIRST, digits["middle"], digits["last"]
    else:
        named = month_number(words["name"]) if "name" in words else 0
        style, month, day = PLAIN, digits["month"] + (named or 0), digits["day"]
    year = digits["year"]
    dates.year[rows] = _with_century(year) if short and style == PLAIN else year
    dates.month[rows], dates.day[rows] = month, day
    dates.time[rows], valid = _time_of_day(digits)
    if "sign" in words or "zone" in words:
        hours, minutes = digits["ahead"], digits["ahead_minutes"]
        valid &= (hours < 24) & (minutes < 60)
        ahead = (hours * 60 + minutes) * (1 if words.get("sign") == "+" else -1)
        named_ahead = 0 if "sign" in words else ZONE_MINUTES[words["zone"].lower()]
        dates.offset[rows] = (ahead + named_ahead) * MINUTE
    dates.style[rows] = np.where(valid, style, UNREAD)


def _time_of_day(digits: _Digits) -> tuple[Times, Flags]:
    hour, minute, second = digits["hour"], digits["minute"], digits["second"]
    valid = (minute < 60) & (second <= 60)
    if half := digits.words.get("half", "").lower():
        valid &= (hour <= 12) | (half == "p") & (hour < 24)
        hour = hour % 12 + (12 if half == "p" else 0)
    fraction = digits["fraction"] * 10 ** max(0, 6 - len(digits.words.get("fraction", "")))
    time = ((hour * 60 + minute) * 60 + second) * SECOND + fraction
    return time, valid & ((hour < 24) | (time == DAY))


def _with_century(year: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(np.where(year < _CENTURY_PIVOT, year + 2000, year + 1900))
