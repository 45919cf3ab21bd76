"""A table with one row for each event, whatever file or frame it comes from, as a Log."""

import unicodedata
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import polars as pl

from langsim.diagnostics import Diagnostic, counted, warn
from langsim.eventlog.column import Column
from langsim.eventlog.log import Log
from langsim.formats.logs.assembly import Events, assemble
from langsim.formats.logs.kinds import DataReader
from langsim.formats.logs.roles import (
    TIME_ROLES,
    Roles,
    find_roles,
    join_dates_and_times,
    require,
    scope_of,
)
from langsim.formats.logs.spreadsheet_text import unguard
from langsim.formats.logs.table import EventTable, Indexes, Options, as_text, check_size, encode
from langsim.formats.logs.times import read_times

_FEW_GAPS = 0.1
_MOST_COMPARED = 1000
_PLAIN_MARKS = str.maketrans("‘’“”–—", "''\"\"--", "\u200b\ufeff")


def table_to_log(table: EventTable, options: Options, event_columns: Collection[str] = ()) -> Log:
    """The log in a table. A column that is constant within each case is data of the case, unless
    it is among `event_columns`."""
    check_size(*table.frame.shape, table.file)
    table = join_dates_and_times(table, options)
    roles = find_roles(table, options)
    require(table, roles, options)
    table = _identified(table, roles)
    times, clock, order = read_times(table, [roles[r] for r in TIME_ROLES if r in roles], options)
    codes, names = encode(table.frame[roles["case"]])
    case = codes.astype(np.int64)
    reader = DataReader(table, options, order)
    case_data: dict[str, Column] = {}
    event_data: dict[str, Column] = {}
    for title in table.frame.columns:
        if title in roles.values():
            continue
        scope, name = ("event", title) if title in event_columns else scope_of(title)
        column = reader.column(title)
        by_case = None if scope == "event" else _by_case(column, case, len(names), scope == "case")
        target = event_data if by_case is None else case_data
        target[title if name in target else name] = by_case or column
    log = assemble(Events(table, roles, case, names, times, clock, event_data, case_data))
    if not table.typed:
        _warn_of_near_twins(log, table.frame[roles["case"]], table)
    if not log.cases:
        warn("this table has no rows, so the log is empty", table.file)
    return log


def _identified(table: EventTable, roles: Roles) -> EventTable:
    """The table with identifiers as text, and without the rows that lack a case or an activity."""
    titles = {roles[role] for role in ("case", "activity", "resource") if role in roles}
    texts = [as_text(table.frame[title]).replace("", None) for title in titles]
    frame = table.frame.with_columns(map(unguard, texts) if table.separator else texts)
    table = replace(table, frame=frame)
    for role in ("activity", "case"):
        given = table.frame[roles[role]].is_not_null().to_numpy()
        if len(rows := np.flatnonzero(~given)):
            if not given.any():
                raise Diagnostic(f'the {role} column "{roles[role]}" is empty', table.file)
            message = f'set aside {counted(len(rows), "row")} with nothing in "{roles[role]}"'
            warn(f"{message} ({table.name_lines(rows)})", table.place(rows[0]))
        table = table.keep(given)
    return table


def _by_case(column: Column, case: Indexes, cases: int, gaps: bool) -> Column | None:
    """The column with one value for each case, if it has no more.

    A few empty cells beside a case's value are taken for omissions; `gaps` allows any number.
    """
    chosen = np.zeros(cases, np.int64)
    chosen[case] = np.arange(len(case))
    chosen[case[column.present]] = np.flatnonzero(column.present)
    values = column.take(chosen)
    if ((values.values[case] != column.values) & column.present).any():
        return None
    valued = values.present[case]
    return values if gaps or (valued & ~column.present).sum() <= _FEW_GAPS * valued.sum() else None


def _warn_of_near_twins(log: Log, cases: pl.Series, table: EventTable) -> None:
    """Texts that were typed in two ways stay two, but the user should know."""
    stems = cases.filter(cases.str.ends_with(".0")).str.strip_suffix(".0")
    if len(stems) and len(twice := stems.filter(stems.is_in(cases.implode()))):
        message = f'the cases "{twice[0]}" and "{twice[0]}.0" look alike, and were kept apart'
        warn(message, table.file)
    data = {**log.case_data, **log.event_data}
    groups = {"the activities": log.labels, "the resources": log.resource_names}
    groups |= {f'in "{name}",': column.categories for name, column in data.items()}
    for what, texts in groups.items():
        seen: dict[str, str] = {}
        for text in texts if len(texts) <= _MOST_COMPARED else ():
            plain = unicodedata.normalize("NFKC", text).casefold().translate(_PLAIN_MARKS)
            twin = seen.setdefault(" ".join(plain.rstrip(".").split()), text)
            if twin != text and len(text) > 2:
                warn(f'{what} "{twin}" and "{text}" look alike, and were kept apart', table.file)
                break
