"""Writing CSV and TSV."""

import io

from langsim.eventlog.log import Log
from langsim.formats import packing
from langsim.formats.logs.flat import TableWriter, flatten
from langsim.formats.logs.spelling import iso_times, spelt_data
from langsim.formats.logs.spreadsheet_text import csv_fields
from langsim.formats.logs.writer import Slice, text_series


def separator_for(name: str) -> str:
    return "," if name.lower().endswith(".csv") else "\t"


class DelimitedWriter(TableWriter):
    def begin(self, log: Log) -> None:
        super().begin(log)
        self._separator = separator_for(packing.plain_name(self.path))
        header = self._separator.join(csv_fields(text_series(self.titles.all)))
        self.stream.write(header.encode() + b"\n")
        self.note_retyped(log)

    def write(self, part: Slice) -> None:
        self.count_losses(part)
        frame = flatten(
            part,
            self.titles,
            lambda times: iso_times(times, part.log.clock),
            lambda column: spelt_data(column, csv_fields),
            csv_fields,
        )
        buffer = io.BytesIO()
        frame.write_csv(
            buffer, include_header=False, separator=self._separator, quote_style="never"
        )
        self.stream.write(buffer.getbuffer())
