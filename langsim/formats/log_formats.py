"""The formats of logs. Delimited text comes last, since nearly any text could be that."""

from langsim.formats.format import Format

_ROLES = ("case", "activity", "start", "end", "enable", "resource", "lifecycle", "instance")
_COLUMNS = (*_ROLES, "time_format", "zone")
_HERE = "langsim.formats.logs"

LOG_FORMATS = (
    Format(
        "XES",
        "log",
        (".xes",),
        f"{_HERE}.xes_reader:read_xes",
        f"{_HERE}.xes_writer:XesWriter",
        r"\A\s*<(?s:.*?)(?<=<)(\w+:)?log[\s>/]",
        _COLUMNS,
    ),
    Format(
        "Parquet",
        "log",
        (".parquet", ".pq"),
        f"{_HERE}.parquet:read_parquet",
        f"{_HERE}.parquet:ParquetWriter",
        r"\APAR1",
        _COLUMNS,
    ),
    Format(
        "xlsx",
        "log",
        (".xlsx",),
        f"{_HERE}.workbook:read_workbook",
        f"{_HERE}.workbook_writer:WorkbookWriter",
        r"\APK\x03\x04",
        (*_COLUMNS, "decimal"),
    ),
    Format(
        "a spreadsheet",
        "log",
        (".xls", ".xlsm", ".xlsb", ".ods"),
        f"{_HERE}.workbook:read_workbook",
        options=(*_COLUMNS, "decimal"),
    ),
    Format(
        "CSV",
        "log",
        (".csv", ".tsv", ".tab"),
        f"{_HERE}.delimited:read_delimited",
        f"{_HERE}.delimited_writer:DelimitedWriter",
        r"\A\s*[^<{\[\s\x00][^\x00,;\t|]*[,;\t|][^\x00]*\Z",
        (*_COLUMNS, "decimal"),
    ),
)
