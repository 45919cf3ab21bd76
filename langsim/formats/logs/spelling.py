"""Instants and durations in ISO 8601, put together from tables, which is faster than strftime."""

import functools

import numpy as np
import polars as pl

from langsim.eventlog.clock import DAY, MINUTE, NO_TIME, SECOND, Clock, Times
from langsim.eventlog.column import Column
from langsim.formats.logs.writer import Escape, data_series, with_gaps


def iso_times(times: Times, clock: Clock, micros: bool = True) -> pl.Series:
    """`2026-01-05T09:00:00.000+01:00`, with three more digits where they are not zero."""
    absent = times == NO_TIME
    if absent.all():
        return pl.repeat(None, len(times), dtype=pl.String, eager=True)
    times = np.where(absent, times.max(), times)
    ahead = clock.offset(times) // MINUTE
    days, of_day = np.divmod(times + ahead * MINUTE, DAY)
    seconds, fraction = np.divmod(of_day, SECOND)
    clocks, thousandths, millionths, offsets = _tables()
    pieces = [_dates(days), clocks.gather(seconds), thousandths.gather(fraction // 1000)]
    if micros and (rest := fraction % 1000).any():
        pieces.append(millionths.gather(rest))
    pieces.append(offsets.gather(ahead + len(offsets) // 2))
    return with_gaps(pl.select(pl.concat_str(pieces)).to_series(), absent)


def _dates(days: Times) -> pl.Series:
    first, last = int(days.min()), int(days.max())
    if last - first > len(days):
        return pl.Series(days).cast(pl.Date).cast(pl.String)
    span = pl.int_range(first, last + 1, eager=True).cast(pl.Date).cast(pl.String)
    return span.gather(days - first)


@functools.cache
def _tables() -> tuple[pl.Series, pl.Series, pl.Series, pl.Series]:
    minutes = [f"{minute // 60:02}:{minute % 60:02}" for minute in range(24 * 60)]
    seconds = [f":{second:02}." for second in range(60)]
    digits = [f"{number:03}" for number in range(1000)]
    return (
        pl.Series([f"T{minute}{second}" for minute in minutes for second in seconds]),
        pl.Series(digits),
        pl.Series(["", *digits[1:]]),
        pl.Series([f"-{m}" for m in minutes[:0:-1]] + [f"+{m}" for m in minutes]),
    )


def iso_durations(column: Column) -> pl.Series:
    """`PT90.5S`."""
    whole, fraction = map(pl.Series, np.divmod(np.abs(column.values), SECOND))
    digits = ("." + fraction.cast(pl.String).str.zfill(6)).str.strip_chars_end("0")
    sign = pl.Series(["PT", "-PT"]).gather((column.values < 0).astype(np.int64))
    texts = sign + whole.cast(pl.String) + digits.str.strip_chars_end(".") + "S"
    return with_gaps(texts, ~column.present)


def spelt_data(column: Column, escape: Escape | None = None, micros: bool = True) -> pl.Series:
    """A column of data with instants and durations as text."""
    if column.kind == "instant":
        return iso_times(np.where(column.present, column.values, NO_TIME), Clock(), micros)
    if column.kind == "duration":
        return escape(iso_durations(column)) if escape else iso_durations(column)
    return data_series(column, escape)
