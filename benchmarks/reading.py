"""How fast logs are read and written, and in how much memory.

`python -m benchmarks.reading xes` reads the road traffic fines beside pm4py and rustxes, each in a
fresh process. `formats` writes and reads that log in every format. Imports are not timed.
"""

import gzip
import importlib
import tempfile
import time
import warnings
from pathlib import Path

import langsim
from benchmarks.measuring import LOGS, alone, ask_peer, run_parts

FINES = LOGS / "road_traffic_fines.xes.gz"
TARGET_RATIO, TARGET_GIGABYTES = 5, 1
WORKBOOK_SHARE = 0.1


def timed(work):
    """What the work gives, its seconds on the clock, and its seconds on all cores together."""
    wall, cpu = time.perf_counter(), time.process_time()
    return work(), time.perf_counter() - wall, time.process_time() - cpu


def ours(path):
    importlib.import_module("langsim.formats.logs.xes_reader")
    read = langsim.read
    return timed(lambda: read(path).events)


def iterparse(path):
    import pm4py

    warnings.simplefilter("ignore")
    return timed(lambda: len(pm4py.read_xes(str(path), "iterparse", show_progress_bar=False)))


def xes():
    readers = {
        "langsim": alone(ours, FINES),
        "rustxes": ask_peer("reading_peer.py", FINES),
        "pm4py iterparse": alone(iterparse, FINES),
    }
    (events, seconds, _), peak = readers["langsim"]
    print(f"{FINES.name:<28}{'events':>9}{'s':>7}{'CPU s':>7}{'GB':>6}{'times ours':>12}")
    for name, ((count, wall, cpu), memory) in readers.items():
        print(f"{name:<28}{count:>9,}{wall:>7.1f}{cpu:>7.1f}{memory:>6.2f}{wall / seconds:>12.1f}")
        assert count == events
    met = readers["pm4py iterparse"][0][1] >= TARGET_RATIO * seconds and peak < TARGET_GIGABYTES
    target = f"{TARGET_RATIO} times as fast as iterparse, in under {TARGET_GIGABYTES} GB"
    print(f"target: {target}: {'met' if met else 'MISSED'}")


def row(name, path, events, writing=None):
    (count, reading, _), peak = alone(ours, path)
    assert count == events
    written = f"{events / writing:,.0f}" if writing else "-"
    size = path.stat().st_size / 2**20
    print(f"{name:<20}{events:>9,}{size:>7.1f}{written:>12}{events / reading:>12,.0f}{peak:>6.2f}")


def formats():
    whole = langsim.read(FINES)
    print(f"\n{'format':<20}{'events':>9}{'MB':>7}{'written/s':>12}{'read/s':>12}{'GB':>6}")
    with tempfile.TemporaryDirectory() as folder:
        for ending in ("xes", "xes.gz", "csv", "csv.gz", "parquet", "xlsx"):
            log = langsim.split(whole, WORKBOOK_SHARE)[0] if ending == "xlsx" else whole
            path = Path(folder, f"fines.{ending}")
            _, writing, _ = timed(lambda log=log, path=path: langsim.write(log, path))
            row(ending, path, log.events, writing)
        # A comment among the traces is enough to send the file to the general XML reader.
        unusual = Path(folder, "unusual.xes")
        text = gzip.decompress(FINES.read_bytes())
        unusual.write_bytes(text.replace(b"<event>", b"<!-- --><event>", 1))
        row("xes, through lxml", unusual, whole.events)


if __name__ == "__main__":
    warnings.simplefilter("ignore", langsim.LangsimWarning)
    run_parts(xes, formats)
