"""Columns of times, however they are typed or written, as instants and a local clock."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from langsim.diagnostics import Diagnostic, counted, warn
from langsim.eventlog.clock import DAY, NO_TIME, SECOND, Clock, Times, zone_changes
from langsim.formats.logs import dates as written
from langsim.formats.logs import numerals
from langsim.formats.logs.date_layouts import common_layouts, layout_of
from langsim.formats.logs.dates import ORDERS, Dates, take_apart
from langsim.formats.logs.table import EventTable, Options, as_text
from langsim.zones import find_zone

ABSENT = ("", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "nil", "<na>", "\\n", "-", "?")
UNITS = {
    "nanoseconds": 1e-3,
    "microseconds": 1,
    "milliseconds": 1000,
    "seconds": SECOND,
    "minutes": 60 * SECOND,
    "hours": 3600 * SECOND,
    "days": DAY,
    "weeks": 7 * DAY,
    "excel": DAY,
}
_UNIT_WORDS = {"ns": "nanoseconds", "us": "microseconds", "ms": "milliseconds", "s": "seconds"}
_UNIT_WORDS |= {"%s": "seconds", "min": "minutes", "h": "hours", "d": "days", "w": "weeks"}
_SAMPLE = 1000
_EXCEL_EPOCH = -25569 * DAY
# Python's datetime must hold each time on any clock.
_EARLIEST, _LATEST = np.array(["0002-01-01", "9999-01-01"], "M8[us]").astype(np.int64).tolist()
_PACKED_DATE = r"^(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d([0-2]\d[0-5]\d([0-5]\d(\d{3})?)?)?$"
_NUMBER = r"^[-+]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?$"


@dataclass(frozen=True, eq=False)
class Stamps:
    """Wall-clock times, or NO_TIME, and how far each is ahead of UTC, or NO_TIME if unsaid."""

    local: Times
    offset: Times
    zone: str | None = None


def read_times(
    table: EventTable, columns: Sequence[str], options: Options
) -> tuple[dict[str, Times], Clock, str | None]:
    """The instants of each column, the clock that they show, and the order of day and month."""
    stamps, order = _stamps(table, list(dict.fromkeys(columns)), options)
    for name, column in stamps.items():
        known = column.local != NO_TIME
        _refuse(table, name, known & ((column.local < _EARLIEST) | (column.local >= _LATEST)))
    _warn_of_mixed(table, stamps, options)
    times = {name: _placed(table, name, column, options.zone) for name, column in stamps.items()}
    zone = options.zone or next((s.zone for s in stamps.values() if s.zone), None)
    if zone:
        find_zone(zone)
        return times, Clock(zone), order
    return times, _observed(stamps, times), order


def without_absent(column: pl.Series) -> pl.Series:
    """Text with no padding, and null for the words that tools write for an absent value."""
    texts = column.str.strip_chars()
    brief = texts.filter(texts.str.len_bytes() <= max(map(len, ABSENT))).unique()
    markers = brief.filter(brief.str.to_lowercase().is_in(ABSENT))
    return texts.set(texts.is_in(markers.to_list()), None) if len(markers) else texts


def _stamps(
    table: EventTable, names: list[str], options: Options
) -> tuple[dict[str, Stamps], str | None]:
    stamps: dict[str, Stamps] = {}
    texts: dict[str, pl.Series] = {}
    for name in names:
        column = table.frame[name]
        if column.dtype in (pl.Datetime, pl.Date, pl.Duration):
            stamps[name] = typed_stamps(column)
        else:
            texts[name] = without_absent(as_text(column))
    if not texts and options.time_format:
        raise Diagnostic(
            "`time_format` does not apply: no time here is text or a number", table.file
        )
    asked = options.time_format
    unit = _UNIT_WORDS.get(asked or "", asked) if asked in UNITS or asked in _UNIT_WORDS else None
    numeric = {n: t for n, t in texts.items() if unit or (not asked and _holds_numbers(t))}
    if numeric:
        stamps |= _from_numbers(table, numeric, unit, options.decimal)
    spelt = {name: column for name, column in texts.items() if name not in numeric}
    layouts = (layout_of(asked),) if spelt and asked and asked not in ORDERS else common_layouts()
    dates = {name: take_apart(column, layouts) for name, column in spelt.items()}
    order = asked if asked in ORDERS else _settle_order(table, dates)
    for name, fields in dates.items():
        stamps[name] = Stamps(fields.local(order or "dmy"), fields.offset)
        given = spelt[name].is_not_null().to_numpy()
        if (unread := given & (stamps[name].local == NO_TIME)).any():
            _refuse(table, name, unread, _advice(fields, given, asked))
    return stamps, order


def typed_stamps(column: pl.Series) -> Stamps:
    """A column of datetimes, dates or durations."""
    zone = getattr(column.dtype, "time_zone", None)
    if column.dtype == pl.Duration:
        micros = column.dt.total_microseconds()
    else:
        micros = (column.dt.replace_time_zone(None) if zone else column).dt.epoch("us")
    local = micros.fill_null(NO_TIME).to_numpy()
    if zone is None:
        return Stamps(local, np.full(len(local), NO_TIME))
    offset = (micros - column.dt.epoch("us")).fill_null(NO_TIME).to_numpy()
    return Stamps(local, offset, None if zone == "UTC" else zone)


def _holds_numbers(texts: pl.Series) -> bool:
    """Whether most values are numbers, and not dates such as 20240131."""
    sample = numerals.undressed(texts.drop_nulls().head(_SAMPLE))
    if 2 * (sample.str.contains(_NUMBER) | numerals.numeric(sample)).sum() <= len(sample):
        return False
    return not texts.drop_nulls().str.contains(_PACKED_DATE).all()


def _plain_numerals(table: EventTable, name: str, texts: pl.Series, mark: str | None) -> pl.Series:
    """The texts with a decimal point, and with no marks between thousands."""
    texts = numerals.undressed(texts)
    marks = [mark] if mark else numerals.decimal_marks(texts)
    if len(marks) > 1 and (doubtful := texts.str.contains(",", literal=True)).any():
        hint = 'it may have thousands or a decimal comma: give `decimal = "."` or `decimal = ","`'
        _refuse(table, name, doubtful.fill_null(False).to_numpy(), hint)
    if marks:
        return numerals.ungrouped(texts, marks[0])
    return texts.str.replace(",", ".", literal=True)


def _from_numbers(
    table: EventTable, given: Mapping[str, pl.Series], unit: str | None, mark: str | None
) -> dict[str, Stamps]:
    texts = {name: _plain_numerals(table, name, column, mark) for name, column in given.items()}
    numbers = {name: column.cast(pl.Float64, strict=False) for name, column in texts.items()}
    for name, column in numbers.items():
        misfit = texts[name].is_not_null() & ~column.is_finite().fill_null(False)
        _refuse(table, name, misfit.to_numpy(), "the times are taken for plain numbers; mend it")
    unit = unit or _guess_unit(table, pl.concat(list(numbers.values())).drop_nulls())
    stamps = {}
    for name, column in numbers.items():
        scaled = column * UNITS[unit]
        _refuse(table, name, (scaled.abs() >= _LATEST).fill_null(False).to_numpy())
        if unit == "excel":
            micros = (scaled / 1000).round().cast(pl.Int64) * 1000 + _EXCEL_EPOCH
        elif unit == "nanoseconds":
            exact = texts[name].cast(pl.Int64, strict=False) // 1000
            micros = exact.fill_null(scaled.round().cast(pl.Int64))
        else:
            micros = scaled.round().cast(pl.Int64)
        offset = np.full(len(column), NO_TIME if unit == "excel" else 0)
        stamps[name] = Stamps(micros.fill_null(NO_TIME).to_numpy(), offset)
    return stamps


def _guess_unit(table: EventTable, numbers: pl.Series) -> str:
    """The unit in which the numbers are dates of our era; failing that, seconds, with a warning."""
    values = numbers.to_numpy()
    low, high = values.min(), values.max()
    for unit in ("seconds", "milliseconds", "microseconds", "nanoseconds"):
        if low * UNITS[unit] >= 10 * 365 * DAY and high * UNITS[unit] <= 130 * 365 * DAY:
            return unit
    serial = low >= 29_000 and high <= 60_000
    meaning = "a spreadsheet's days since 1900" if serial else "seconds since 1970"
    hint = 'name their unit with `time_format =`: "seconds", "minutes", "hours", "days" or "excel"'
    warn(f"the times are plain numbers, and were read as {meaning}", table.file, hint)
    return "excel" if serial else "seconds"


def fitting_orders(columns: Sequence[Dates]) -> list[str]:
    """The orders that read the most values, one for each different reading; none if all agree."""
    styles = {int(s) for dates in columns for s in np.flatnonzero(np.bincount(dates.style))}
    if not styles & {written.YEAR_LAST, written.SHORT}:
        return []
    orders = ["dmy", "mdy", *(["ymd"] if written.YEAR_LAST not in styles else [])]
    read = {order: np.concatenate([dates.local(order) for dates in columns]) for order in orders}
    good = {order: times[times != NO_TIME] for order, times in read.items()}
    best = [order for order in orders if len(good[order]) == max(map(len, good.values()))]
    # Two-digit years come last, unless reading them first brings the dates closer together.
    if best[1:] and best[-1] == "ymd" and len(good["ymd"]):
        spans = [np.ptp(good[order]) for order in best]
        best = best if spans[-1] < min(spans[:-1]) else best[:-1]
    return best[:1] + [order for order in best[1:] if (read[order] != read[best[0]]).any()]


def _settle_order(table: EventTable, dates: Mapping[str, Dates]) -> str | None:
    orders = fitting_orders(list(dates.values()))
    for name, fields in dates.items() if len(orders) > 1 else ():
        one, other = fields.local(orders[0]), fields.local(orders[1])
        if len(rows := np.flatnonzero((one != other) & (one != NO_TIME) & (other != NO_TIME))):
            value = table.frame[name][int(rows[0])]
            message = f'nothing in "{name}" settles which is the day and which the month: "{value}"'
            choices = " or ".join(f'`time_format = "{order}"`' for order in orders)
            hint = f"give the order of day, month and year: {choices}"
            raise Diagnostic(message, table.place(rows[0], name), hint)
    return orders[0] if orders else None


def _advice(dates: Dates, given: written.Flags, asked: str | None) -> str:
    if asked:
        return f'it is no date as `time_format = "{asked}"` has it'
    if (dates.local("ydm") != NO_TIME)[given].all():
        return 'if the day comes before the month, read it with `time_format = "ydm"`'
    if (dates.style != written.UNREAD)[given].all():
        return "there is no such day, or the rows differ in the order of day and month"
    if (dates.style == written.UNREAD).all():
        return 'give the spelling, as in `time_format = "%d/%m/%Y %H:%M"`, or another column'
    return 'mend it, or give the spelling, as in `time_format = "%d/%m/%Y %H:%M"`'


def _refuse(
    table: EventTable, name: str, bad: written.Flags, hint: str = "years run from 2 to 9998"
) -> None:
    if len(rows := np.flatnonzero(bad)):
        value = str(table.frame[name][int(rows[0])])[:60]
        message = f'cannot read "{value}" in "{name}" as a time ({table.name_lines(rows, name)})'
        raise Diagnostic(message, table.place(rows[0], name), hint)


def _warn_of_mixed(table: EventTable, stamps: Mapping[str, Stamps], options: Options) -> None:
    ahead = any(((s.offset != NO_TIME) & (s.offset != 0)).any() for s in stamps.values())
    for name, column in stamps.items() if ahead and not options.zone else ():
        if len(rows := np.flatnonzero((column.local != NO_TIME) & (column.offset == NO_TIME))):
            message = f'{counted(len(rows), "time")} in "{name}" with no offset, unlike the others,'
            hint = "place them with `zone =`"
            warn(f"{message} counted as UTC", table.place(rows[0], name), hint)


def to_instants(stamps: Stamps, zone: str | None) -> tuple[Times, written.Flags]:
    """Instants, and which of them a change of the zone's clock leaves in doubt.

    A time that the clock shows twice, or skips, gets the offset from before the change.
    """
    known = stamps.local != NO_TIME
    loose = known & (stamps.offset == NO_TIME)
    offset = np.where(known & ~loose, stamps.offset, 0)
    doubtful = np.zeros(len(known), np.bool_)
    if zone and loose.any():
        local = stamps.local[loose]
        first, last = np.clip([local.min(), local.max()], _EARLIEST, _LATEST).tolist()
        since, offsets = zone_changes(zone, first - 2 * DAY, last + 2 * DAY)
        before, after = since[1:] + offsets[:-1], since[1:] + offsets[1:]
        period = np.searchsorted(np.maximum(before, after), local, side="right")
        offset[loose] = offsets[period]
        doubtful[loose] = np.searchsorted(np.minimum(before, after), local, side="right") > period
    return stamps.local - offset, doubtful


def _placed(table: EventTable, name: str, stamps: Stamps, zone: str | None) -> Times:
    times, doubtful = to_instants(stamps, zone)
    if len(rows := np.flatnonzero(doubtful)):
        message = (
            f'the clock of {zone} skips or repeats {counted(len(rows), "time")} in "{name}"; '
            "the offset from before the change was used"
        )
        warn(message, table.place(rows[0], name))
    return times


def _observed(stamps: Mapping[str, Stamps], times: Mapping[str, Times]) -> Clock:
    if not stamps:
        return Clock()
    instants = np.concatenate([times[name] for name in stamps])
    known = instants != NO_TIME
    offsets = (np.concatenate([column.local for column in stamps.values()]) - instants)[known]
    if len(offsets) and offsets.min() == offsets.max():
        return Clock(offsets=offsets[:1].copy())
    return Clock.observed(instants[known], offsets)
