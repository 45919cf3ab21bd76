"""Reading logs from workbooks."""

import io
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any

import fastexcel
import numpy as np
import polars as pl

from langsim.diagnostics import Diagnostic, Location, counted, did_you_mean, listing, warn
from langsim.eventlog.log import Log
from langsim.formats import packing, xml
from langsim.formats.logs.header import HEADER_SEARCH, find_header, under_header
from langsim.formats.logs.spreadsheet_text import untidy
from langsim.formats.logs.table import EventTable, Options
from langsim.formats.logs.tabular import table_to_log

LARGEST_WORKBOOK = 2 * 2**30
MOST_SHEET_CELLS = 50_000_000
# A property of the workbooks in which we wrote text that is not to be tidied.
EXACT_TEXT = "langsim exact text"

_LONG_COLUMN = re.compile(rb"""\sr=["']([A-Za-z]{2,})\d""")
_ROW = re.compile(rb"""(?:row\s[^>]*?\br=["']|\sr=["'][A-Za-z]+(?=\d{7}))(\d{1,20})""")
_VALUELESS = re.compile(
    rb'<c r="(\w+)"(?:[^>]* t="e"|(?![^>]* t="str")[^>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>|</c>))'
)
_SHORT_COLUMNS = 26
# Even with one row, each column costs about as much as this many cells.
_FEW_ROWS = 3000


def read_workbook(path: Path, *, sheet: str | int | None = None, **given: Any) -> Log:
    options = Options(**given)
    content = packing.read_bytes(path, LARGEST_WORKBOOK)
    if not content:
        raise Diagnostic("this file is empty", Location(str(path)))
    try:
        exact = _inspect(content, path)
        book = fastexcel.read_excel(content)
        chosen = _chosen(book, sheet, options, path)
        cells = _cells(book, chosen)
        _warn_of_valueless(content, chosen, path)
    except (fastexcel.FastExcelError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as e:
        cause = str(e).partition("\n")[0][:200]
        hint = "it may be damaged, have a password, or be another kind of file"
        raise Diagnostic(f"cannot read this workbook: {cause}", Location(str(path)), hint) from None
    rows = _first_rows(cells)
    if not rows:
        raise Diagnostic("this sheet is empty", Location(str(path)))
    index, _ = find_header(rows, options)
    body = EventTable(cells.slice(index + 1), str(path), np.arange(index + 2, cells.height + 1))
    return table_to_log(under_header(rows[index], body, untidy(cells) if exact else ()), options)


def _inspect(content: bytes, path: Path) -> bool:
    """Refuse a workbook that is too large unpacked, and say whether its text is exact."""
    if not content.startswith(b"PK"):
        return False
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(entry.file_size for entry in archive.infolist())
        if size > LARGEST_WORKBOOK:
            raise packing.too_large(path, LARGEST_WORKBOOK)
        if size > packing.allowed_size(len(content)):
            raise packing.expands_too_far(path)
        for name in archive.namelist():
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                _check_extent(archive, name, path)
        properties = "docProps/custom.xml"
        return properties in archive.namelist() and EXACT_TEXT.encode() in archive.read(properties)


def _check_extent(archive: zipfile.ZipFile, name: str, path: Path) -> None:
    """A sheet is held as a full rectangle, so one far corner could take all memory."""
    rows, columns = 0, _SHORT_COLUMNS
    with archive.open(name) as sheet:
        while block := sheet.read(2**24):
            rows = max(rows, max(map(int, _ROW.findall(block)), default=0))
            for letters in set(_LONG_COLUMN.findall(block)):
                places = enumerate(letters.upper()[::-1][:8])
                number = sum((letter - 64) * 26**place for place, letter in places)
                columns = max(columns, number)
    if max(rows, _FEW_ROWS) * columns > MOST_SHEET_CELLS:
        size = f"a sheet reaches row {rows:,} and column {columns:,}"
        message = f"{size}, past the limit of {MOST_SHEET_CELLS:,} cells"
        raise Diagnostic(message, Location(str(path)), "delete any stray cells, or save it as CSV")


def _warn_of_valueless(content: bytes, name: str, path: Path) -> None:
    """The library gives an error, or a formula that was never worked out, as an empty cell."""
    if not content.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if (part := _sheet_part(archive, name, path)) is None:
            return
        with archive.open(part) as sheet:
            blocks = iter(lambda: sheet.read(2**24), b"")
            cells = [cell.decode() for block in blocks for cell in _VALUELESS.findall(block)]
    if cells:
        message = f"{counted(len(cells), 'cell')} with an error or a formula that has no result"
        warn(f"{message} counted as empty: {listing(cells, 5)}", Location(str(path)))


def _sheet_part(archive: zipfile.ZipFile, name: str, path: Path) -> str | None:
    parts = ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
    if not {*parts} <= {*archive.namelist()}:
        return None
    book, links = (xml.parse_bytes(archive.read(part), path) for part in parts)
    sheets = [sheet for sheet in book.iter("{*}sheet") if sheet.get("name") == name]
    keys = [value for sheet in sheets for key, value in sheet.items() if key.endswith("}id")]
    targets = [link.get("Target", "") for link in links if link.get("Id") in keys]
    found = ("xl/" + target.removeprefix("/xl/") for target in targets)
    return next((part for part in found if part in archive.namelist()), None)


def _chosen(book: Any, sheet: str | int | None, options: Options, path: Path) -> str:
    names: list[str] = book.sheet_names
    if isinstance(sheet, str) and sheet in names:
        return sheet
    if sheet is not None:
        if str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
            return names[int(sheet) - 1]
        hint = did_you_mean(str(sheet), names) or f"the sheets are {listing(names)}"
        raise Diagnostic(f'there is no sheet "{sheet}"', Location(str(path)), hint)
    if len(names) == 1:
        return names[0]
    heads = {name: _load(book, name, "string", HEADER_SEARCH) for name in names}
    filled = {name: rows for name in names if (rows := _first_rows(heads[name].to_polars()))}
    logs = [name for name, rows in filled.items() if find_header(rows, options)[1] >= 2]
    visible = [name for name in logs if heads[name].visible == "visible"]
    candidates = visible or logs or list(filled) or names[:1]
    if len(candidates) != 1:
        message = f"the log could be on any of the sheets {listing(candidates)}"
        raise Diagnostic(message, Location(str(path)), "say which with `sheet =`")
    return candidates[0]


def _load(book: Any, name: str, kind: str, rows: int | None = None) -> Any:
    return book.load_sheet(name, header_row=None, skip_rows=0, dtypes=kind, n_rows=rows)


def _cells(book: Any, name: str) -> pl.DataFrame:
    """Every cell as text. The library rounds numbers that it turns to text, so we turn them."""
    texts: pl.DataFrame = _load(book, name, "string").to_polars()
    fractions = [column.str.contains(r"^-?\d+(\.\d+)?$") for column in texts]
    numbers = _load(book, name, "float").to_polars()
    columns = []
    for text, number, numeric in zip(texts, numbers, fractions, strict=True):
        rounded = numeric & (text.cast(pl.Float64, strict=False) != number)
        columns.append(number.cast(pl.String).zip_with(rounded.fill_null(False), text))
    return pl.DataFrame(columns)


def _first_rows(cells: pl.DataFrame) -> list[list[str]]:
    return [[cell or "" for cell in row] for row in cells.head(HEADER_SEARCH).rows()]
