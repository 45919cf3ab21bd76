"""Reading and writing Parquet."""

import io
import json
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from langsim.diagnostics import Diagnostic, Location
from langsim.eventlog.clock import DAY, NO_TIME, Clock, Times
from langsim.eventlog.log import Log, Outcome
from langsim.formats import packing
from langsim.formats.logs.assembly import ARRIVAL, OUTCOME
from langsim.formats.logs.flat import TableWriter, flatten
from langsim.formats.logs.frames import frame_table, zoned_times
from langsim.formats.logs.table import LARGEST_TABLE, Options, check_size
from langsim.formats.logs.tabular import table_to_log
from langsim.formats.logs.writer import Slice, data_series, decoded
from langsim.zones import find_zone

_KEY = "langsim"
_STANDARD_ERROR = 2


def read_parquet(path: Path, **given: Any) -> Log:
    options = Options(**given)
    content = packing.read_bytes(path, LARGEST_TABLE)
    try:
        with _no_panic_report():
            rows = pl.scan_parquet(io.BytesIO(content))
            height, width = rows.select(pl.len()).collect().item(), len(rows.collect_schema())
            check_size(height, width, Location(str(path)), len(content))
            frame, metadata = rows.collect(), pl.read_parquet_metadata(io.BytesIO(content))
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        cause = str(error).partition("\n")[0][:200]
        message = f"this Parquet file is damaged or cut short: {cause}"
        raise Diagnostic(message, Location(str(path))) from None
    del content, rows
    event_columns, clock, lost = _own_notes(metadata.get(_KEY, ""))
    log = table_to_log(frame_table(frame, str(path)), options, event_columns)
    return replace(log, lost=lost, clock=clock if clock and not options.zone else log.clock)


@contextmanager
def _no_panic_report() -> Iterator[None]:
    """On some damage polars writes a backtrace to standard error before it raises."""
    with open(os.devnull, "wb") as nowhere:
        kept = os.dup(_STANDARD_ERROR)
        try:
            os.dup2(nowhere.fileno(), _STANDARD_ERROR)
            yield
        finally:
            os.dup2(kept, _STANDARD_ERROR)
            os.close(kept)


def _own_notes(text: str) -> tuple[list[str], Clock | None, int]:
    """What our writer noted beside the table. Other tools may pass it on, changed or not."""
    with suppress(ValueError, KeyError, TypeError, OverflowError, RecursionError, Diagnostic):
        notes = json.loads(text)
        since, offsets = np.array(notes["offsets"], np.int64).reshape(-1, 2).T
        if notes["zone"]:
            find_zone(notes["zone"])
        clock = Clock(notes["zone"], since, offsets) if np.abs(offsets).max() < DAY else None
        return list(notes["event_columns"]), clock, int(notes["lost"])
    return [], None, 0


class ParquetWriter(TableWriter):
    """Slices wait in a scratch folder, and are streamed into one file at the end."""

    _folder: tempfile.TemporaryDirectory[str] | None = None

    def begin(self, log: Log) -> None:
        super().begin(log)
        self._folder = tempfile.TemporaryDirectory(prefix=".langsim-", dir=self.path.parent)
        self._scratch = Path(self._folder.name)
        self._parts: list[Path] = []
        self._clock = log.clock
        self._needless = {f"case:{ARRIVAL}", f"case:{OUTCOME}"}
        self.write(Slice(log.take(np.zeros(0, np.int64)), pl.Series(dtype=pl.String), 0))

    def write(self, part: Slice) -> None:
        self.count_losses(part, holds_fates=True)
        log = part.log
        frame = flatten(part, self.titles, self._times, data_series)
        outcome = np.zeros(log.cases, np.int8) if log.outcome is None else log.outcome
        words = [fate.name.lower() for fate in Outcome]
        arrivals = np.where(part.unseen_arrivals(), log.arrivals(), NO_TIME)
        fates = {
            f"case:{ARRIVAL}": self._times(arrivals),
            f"case:{OUTCOME}": decoded(words, np.where(outcome, outcome, -1), log.cases),
        }
        frame = frame.with_columns(**{k: v.gather(log.case_of_event) for k, v in fates.items()})
        self._needless -= {title for title in fates if frame[title].count()}
        self._parts.append(self._scratch / f"{len(self._parts)}.parquet")
        frame.write_parquet(self._parts[-1], compression="lz4", statistics=False)

    def _times(self, times: Times) -> pl.Series:
        return zoned_times(times, self._clock)

    def finish(self) -> None:
        notes = {
            "zone": self._clock.zone,
            "offsets": np.column_stack([self._clock.since, self._clock.offsets]).tolist(),
            "event_columns": [name for name, title in self.titles.event.items() if name == title],
            "lost": self.lost,
        }
        whole = self._scratch / "whole.parquet"
        rows = pl.scan_parquet(self._parts, glob=False, hive_partitioning=False, low_memory=True)
        rows.drop(self._needless).sink_parquet(whole, metadata={_KEY: json.dumps(notes)})
        with whole.open("rb") as file:
            shutil.copyfileobj(file, self.stream)

    def release(self) -> None:
        if self._folder:
            self._folder.cleanup()
