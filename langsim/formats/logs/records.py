"""Cutting delimited text into cells, with the line on which each row begins."""

import csv
import io
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from langsim.diagnostics import Diagnostic, Location
from langsim.formats.logs.table import Indexes, check_size

LONGEST_CELL = 2**24
# A spreadsheet may save every one of its 1,048,576 rows.
MOST_BLANK_LINES = 2_000_000
_BLOCK = 2**24
_QUOTE, _NEWLINE, _RETURN = b'"\n\r'


@dataclass(frozen=True, eq=False)
class Records:
    """Rows of text cells, as wide as the widest, and how many cells each row really has."""

    frame: pl.DataFrame
    lines: Indexes
    widths: Indexes


def cut(body: bytes, separator: str, origin: Location) -> Records:
    """The records of UTF-8 text that begins on the line of `origin`."""
    for line_end in (b"\n", b"\r\n", b"\r"):
        if (at := body.find(line_end * MOST_BLANK_LINES)) >= 0:
            place = Location(origin.path, (origin.line or 1) + body.count(line_end, 0, at))
            raise Diagnostic(f"{MOST_BLANK_LINES:,} empty lines follow, which is the limit", place)
    return _regular(body, separator, origin) or _irregular(body, separator, origin)


def _regular(body: bytes, separator: str, origin: Location) -> Records | None:
    """Text quoted as RFC 4180 says, cut by polars. Our own count checks and places its rows."""
    data = np.frombuffer(body, np.uint8)
    if not body or not separator.isascii() or body.count(b"\r") != body.count(b"\r\n"):
        return None
    quotes = _positions(data, _QUOTE) if b'"' in body else np.zeros(0, np.int64)
    if not _well_quoted(data, quotes, ord(separator)):
        return None
    newlines = _positions(data, _NEWLINE)
    closing = np.flatnonzero(np.searchsorted(quotes, newlines) % 2 == 0)
    ends = newlines[closing] if body.endswith(b"\n") else np.append(newlines[closing], len(data))
    before = np.zeros(len(ends), np.int64)
    for block in _blocks_of_positions(data, ord(separator)):
        outside = block[np.searchsorted(quotes, block) % 2 == 0] if len(quotes) else block
        before += np.searchsorted(outside, ends)
    widths = np.diff(before, prepend=0) + 1
    check_size(len(widths), int(widths.max()), origin, int(widths.sum()))
    schema = {str(number): pl.String for number in range(widths.max())}
    # A first row of full width tells polars how many columns there are.
    head = separator.join(schema).encode() + b"\n"
    try:
        frame = pl.read_csv(head + body, separator=separator, schema=schema)
    except pl.exceptions.PolarsError:
        return None
    lines = np.concatenate([[0], closing + 1])[: len(ends)] + (origin.line or 1)
    return Records(frame, lines, widths) if frame.height == len(ends) else None


def _blocks_of_positions(data: NDArray[np.uint8], byte: int) -> Iterator[Indexes]:
    for first in range(0, len(data), _BLOCK):
        yield np.flatnonzero(data[first : first + _BLOCK] == byte) + first


def _positions(data: NDArray[np.uint8], byte: int) -> Indexes:
    return np.concatenate(list(_blocks_of_positions(data, byte)))


def _well_quoted(data: NDArray[np.uint8], quotes: Indexes, separator: int) -> bool:
    opening, closing = quotes[::2], quotes[1::2]
    edges = (separator, _QUOTE, _NEWLINE, _RETURN)
    before, after = data[opening[opening > 0] - 1], data[closing[closing < len(data) - 1] + 1]
    return len(quotes) % 2 == 0 and bool(np.isin(before, edges).all() & np.isin(after, edges).all())


def rows_of(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row, read leniently, with the number of lines up to its end."""
    csv.field_size_limit(max(csv.field_size_limit(), LONGEST_CELL))
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    for row in reader:
        yield reader.line_num, row


def _irregular(body: bytes, separator: str, origin: Location) -> Records:
    """Text with spaces around quotes, or quotes within cells, as people type it."""
    rows: list[list[str]] = []
    lines = [origin.line or 1]
    try:
        # The last line stays a row of its own unless a quote that never closes swallows it.
        for line, row in rows_of(body.decode().rstrip("\r\n") + "\nend", separator):
            rows.append(row)
            lines.append(lines[0] + line)
    except csv.Error:
        message = f"a cell is longer than the limit of {LONGEST_CELL // 2**20} MB"
        raise Diagnostic(
            message, Location(origin.path, lines[-1]), "is a quote not closed?"
        ) from None
    if rows.pop() != ["end"]:
        message = "a quote opens in this row and never closes"
        raise Diagnostic(message, Location(origin.path, lines[-2]), "the file may be cut short")
    widths = np.array([len(row) for row in rows], np.int64)
    _refuse_runaway_quotes(rows, lines, separator, origin)
    check_size(len(rows), int(widths.max(initial=0)), origin, int(widths.sum()) + len(rows))
    columns = {
        str(number): [row[number] if number < len(row) else None for row in rows]
        for number in range(widths.max(initial=0))
    }
    frame = pl.DataFrame(columns, dict.fromkeys(columns, pl.String))
    return Records(frame, np.array(lines[: len(rows)], np.int64), widths)


def _refuse_runaway_quotes(
    rows: list[list[str]], lines: list[int], separator: str, origin: Location
) -> None:
    """In loosely quoted text, a cell that holds whole rows comes of a quote that was left open."""
    for index in np.flatnonzero(np.diff(lines)[: len(rows)] > 1):
        row = rows[index]
        if any("\n" in cell and cell.count(separator) >= max(len(row) - 1, 1) for cell in row):
            message = "a quote opens in this row and does not close before the next rows"
            raise Diagnostic(message, Location(origin.path, lines[index]), 'write `""` for a quote')
