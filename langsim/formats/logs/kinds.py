"""The columns of a table as data of a log: numbers, Booleans, instants, durations or text."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from langsim.diagnostics import warn
from langsim.eventlog.clock import DAY, HOUR, MINUTE, NO_TIME, SECOND
from langsim.eventlog.column import Column, Kind
from langsim.formats.logs import dates
from langsim.formats.logs.date_layouts import common_layouts, layout_of
from langsim.formats.logs.spreadsheet_text import unguard
from langsim.formats.logs.table import EventTable, Options, as_text, encode, factorise
from langsim.formats.logs.times import (
    Stamps,
    fitting_orders,
    to_instants,
    typed_stamps,
    without_absent,
)

_DURATION = r"^(-)?P(?:(\d{1,7})D)?T(?:(\d{1,8})H)?(?:(\d{1,9})M)?(?:(\d{1,12})(?:\.(\d+))?S)?$"
_TRUTH = "(?i)^(true|false)$"
_SPACES = " \u00a0\u202f'’"


def _number(decimal: str, grouping: str) -> str:
    """A number with no leading zero: `007` is a code."""
    mark = re.escape(decimal)
    whole = rf"(0|[1-9]\d*|[1-9]\d{{0,2}}([{grouping}{_SPACES}]\d{{3}})+)"
    return rf"^[-+−]?(({whole}({mark}\d+)?|{mark}\d+)([eE][-+]?\d{{1,3}})?|[iI]nf(inity)?)$"


_NUMBERS = {".": _number(".", ","), ",": _number(",", ".")}


class DataReader:
    """Reads the data columns of one table, which share a decimal mark and an order of dates."""

    def __init__(self, table: EventTable, options: Options, order: str | None = None) -> None:
        self._table, self._options, self._order = table, options, order
        self._marks: set[str] | None = None

    def column(self, name: str) -> Column:
        series = self._table.frame[name]
        if series.dtype != pl.String or self._table.typed:
            return typed_column(series, self._options.zone)
        codes, distinct = factorise(series)
        if not len(distinct):
            return typed_column(series)
        found = self._kind_of(name, without_absent(distinct))
        if found is None:
            found = typed_column(unguard(distinct) if self._table.separator else distinct)
        column = found.take(np.maximum(codes, 0))
        return _masked(column, column.present & (codes >= 0))

    def _kind_of(self, name: str, texts: pl.Series) -> Column | None:
        given = texts.drop_nulls()
        if not len(given):
            return None
        if _all_match(given, _TRUTH):
            return typed_column(texts.str.to_lowercase() == "true")
        if marks := _decimal_marks(given):
            return self._numbers(name, texts, marks)
        return durations(unguard(texts)) or self._instants(name, texts)

    def _numbers(self, name: str, texts: pl.Series, marks: list[str]) -> Column | None:
        mark: str | None = marks[0]
        if len(marks) > 1 and len(doubtful := texts.filter(texts.str.contains("[.,]"))):
            mark = self._options.decimal or self._usual_mark(name, doubtful[0])
        elif self._options.decimal and self._options.decimal not in marks:
            mark = None
        if mark is None:
            return None
        grouping = "," if mark == "." else "."
        plain = texts.str.replace_all(f"[{grouping}{_SPACES}+]", "")
        plain = plain.str.replace_many([mark, "−"], [".", "-"])
        if not plain.str.contains("[.eEiI]").any():
            whole = plain.cast(pl.Int64, strict=False)
            return typed_column(whole) if whole.null_count() == plain.null_count() else None
        return typed_column(plain.cast(pl.Float64, strict=False))

    def _usual_mark(self, name: str, value: str) -> str | None:
        """The decimal mark for a column of values like 1,234, going by the rest of the file."""
        if self._marks is None:
            texts = (c.drop_nulls().head(10_000) for c in self._table.frame if c.dtype == pl.String)
            found = (_decimal_marks(without_absent(c).drop_nulls()) for c in texts)
            self._marks = {marks[0] for marks in found if len(marks) == 1}
        if len(self._marks) == 1:
            return next(iter(self._marks))
        european = self._table.separator == ";"
        if "," not in value and not european:
            return "."
        mark = ("," if "," in value else ".") if european else None
        outcome = "was read as a decimal" if mark else "was kept as text"
        message = f'"{value}" in "{name}" may be a decimal or have thousands, and {outcome}'
        warn(message, self._table.file, 'give the decimal mark: `decimal = ","` or `decimal = "."`')
        return mark

    def _instants(self, name: str, texts: pl.Series) -> Column | None:
        layouts = common_layouts()
        asked = self._options.time_format or ""
        if ("%" in asked[:1] + asked[2:] and asked != "%s") or "yy" in asked.lower():
            layouts = (layout_of(asked), *layouts)
        sample = texts.drop_nulls()[0]
        if sample.isdigit() or not dates.match(dates.shape_of(sample), layouts):
            return None
        fields = dates.take_apart(texts, layouts)
        orders = fitting_orders([fields])
        order = self._order if self._order in orders or not orders else orders[0]
        local = fields.local(order or "dmy")
        if ((local != NO_TIME) != texts.is_not_null().to_numpy()).any():
            return None
        if len(orders) > 1 and self._order not in orders:
            message = f'nothing settles day and month in "{name}", so it was kept as text'
            warn(message, self._table.file, 'give `time_format = "dmy"` or `time_format = "mdy"`')
            return None
        return instants(Stamps(local, fields.offset), self._options.zone)


def looks_typed(texts: pl.Series) -> bool:
    """Whether a reader of untyped cells would take these texts for another kind."""
    given = without_absent(texts).drop_nulls()
    if not len(given):
        return False
    shapes = (dates.shape_of(text) for text in given.head(100))
    dated = all(not shape.isdigit() and dates.match(shape, common_layouts()) for shape in shapes)
    return dated or _all_match(given, _TRUTH) or bool(_decimal_marks(given))


def _all_match(texts: pl.Series, pattern: str) -> bool:
    return bool(texts.head(1).str.contains(pattern).all() and texts.str.contains(pattern).all())


def _decimal_marks(texts: pl.Series) -> list[str]:
    return [mark for mark, pattern in _NUMBERS.items() if _all_match(texts, pattern)]


def _masked(column: Column, present: dates.Flags) -> Column:
    return replace(
        column,
        values=np.where(present, column.values, column.values.dtype.type(0)),
        present=present,
    )


def instants(stamps: Stamps, zone: str | None) -> Column:
    times, _ = to_instants(stamps, zone)
    return _masked(Column("instant", times, times != NO_TIME), times != NO_TIME)


def durations(texts: pl.Series) -> Column | None:
    """The column as durations, if every value is one in ISO 8601, such as `PT90.5S`."""
    given = texts.drop_nulls()
    if not len(given) or not _all_match(given, _DURATION) or given.str.ends_with("T").any():
        return None
    sign, *counts, fraction = texts.str.extract_groups(_DURATION).struct.unnest()
    micros = fraction.fill_null("").str.pad_end(6, "0").str.slice(0, 6).cast(pl.Int64)
    for count, unit in zip(counts, (DAY, HOUR, MINUTE, SECOND), strict=True):
        micros += count.cast(pl.Int64).fill_null(0) * unit
    values = np.where(sign.is_null().to_numpy(), micros.to_numpy(), -micros.to_numpy())
    return Column("duration", values, texts.is_not_null().to_numpy())


def typed_column(series: pl.Series, zone: str | None = None) -> Column:
    """A column whose type says its kind. A type that a log does not have becomes text."""
    dtype = series.dtype
    kind: Kind
    if dtype in (pl.Datetime, pl.Date):
        return instants(typed_stamps(series), zone)
    if dtype == pl.Duration:
        kind, series = "duration", series.dt.total_microseconds()
    elif dtype == pl.Boolean:
        kind = "bool"
    elif dtype.is_integer() and series.cast(pl.Int64, strict=False).count() == series.count():
        kind, series = "integer", series.cast(pl.Int64)
    elif dtype.is_float() or dtype.is_decimal():
        kind, series = "number", series.cast(pl.Float64).fill_nan(None)
    else:
        codes, categories = encode(as_text(series))
        return Column("text", np.maximum(codes, 0), codes >= 0, categories)
    values = series.fill_null(False if kind == "bool" else 0).to_numpy()
    return Column(kind, values, series.is_not_null().to_numpy())
