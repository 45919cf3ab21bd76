"""A table with one row for each event, whatever file or frame it comes from, as a Log."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from langsim.diagnostics import Diagnostic, counted, warn
from langsim.eventlog.column import Column
from langsim.eventlog.log import Log
from langsim.formats.logs.assembly import Events, assemble
from langsim.formats.logs.kinds import DataReader
from langsim.formats.logs.roles import (
    Roles,
    find_roles,
    header_score,
    join_dates_and_times,
    require,
    scope_of,
)
from langsim.formats.logs.spreadsheet_text import unguard
from langsim.formats.logs.table import EventTable, Indexes, Options, as_text, check_size, encode
from langsim.formats.logs.times import read_times

TIME_ROLES = ("end", "start", "enable")
HEADER_SEARCH = 100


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
    return assemble(Events(table, roles, case, names, times, clock, event_data, case_data))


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
    """The column with one value for each case, if it has no more. `gaps` allows empty cells."""
    chosen = np.zeros(cases, np.int64)
    chosen[case] = np.arange(len(case))
    chosen[case[column.present]] = np.flatnonzero(column.present)
    values = column.take(chosen)
    same = (values.values[case] == column.values) & (values.present[case] == column.present)
    return values if (same | ~column.present if gaps else same).all() else None


def find_header(rows: Sequence[Sequence[str]], options: Options) -> tuple[int, int]:
    """Which of a sheet's first rows names the columns, and for how many roles it has a name.

    Failing two usual names, it is the first row that is about as full as the fullest.
    """
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    scores = [
        header_score(row, options) if n > 1 else 0 for row, n in zip(rows, filled, strict=True)
    ]
    if max(scores, default=0) >= 2:
        return scores.index(max(scores)), max(scores)
    index = next((i for i, count in enumerate(filled) if 3 * count > 2 * max(filled)), 0)
    return index, scores[index] if scores else 0


def under_header(
    header: Sequence[str], table: EventTable, exact: Collection[str] = ()
) -> EventTable:
    """Cells of text, named by a header and rid of padding, empty rows and repeated headers.

    The texts in `exact` keep the spaces at their ends.
    """
    columns: dict[str, pl.Series] = {}
    titles = [title.strip() for title in header]
    repeated = np.ones(table.frame.height, np.bool_)
    for number, raw in enumerate(table.frame, 1):
        title = titles[number - 1] if number <= len(titles) else ""
        cells = raw.str.strip_chars()
        if exact:
            cells = raw.zip_with(raw.is_in(list(exact)).fill_null(False), cells)
        cells = cells.replace("", None)
        if title:
            repeated &= (
                (cells.str.strip_chars_start("\ufeff") == title).fill_null(False).to_numpy()
                if repeated.any()
                else False
            )
        if title in ("", "Unnamed: 0") and (not cells.count() or _numbers_rows(number, cells)):
            continue
        if title in columns and not cells.equals(columns[title]):
            _check_twins(title, table)
            title = f"{title} {number}"
        columns[title or f"column {number}"] = cells
    names = unguard(pl.Series(list(columns), dtype=pl.String)) if table.separator else columns
    frame = pl.DataFrame(dict(zip(names, columns.values(), strict=True)))
    if not frame.width:
        raise Diagnostic("this file is empty", table.file)
    filled = frame.select(pl.any_horizontal(pl.all().is_not_null())).to_series().to_numpy()
    return replace(table, frame=frame).keep(filled & ~repeated)


def _numbers_rows(number: int, cells: pl.Series) -> bool:
    """Whether this is the nameless first column in which pandas and R number their rows."""
    return number == 1 and cells.cast(pl.Int64, strict=False).count() == cells.count()


def _check_twins(title: str, table: EventTable) -> None:
    if header_score([title], Options()):
        message = f'two columns are named "{title}", and they differ'
        raise Diagnostic(message, table.file, "rename or remove one of them")
