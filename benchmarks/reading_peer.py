"""The time and the memory in which rustxes reads a log, as JSON.

`benchmarks.reading` runs this file with the peers' interpreter.
"""

import json
import runpy
import sys
import time
from pathlib import Path

import rustxes


def read(path):
    wall, cpu = time.perf_counter(), time.process_time()
    frame, _ = rustxes.import_xes(path)
    return len(frame), time.perf_counter() - wall, time.process_time() - cpu


if __name__ == "__main__":
    measuring = runpy.run_path(Path(__file__).with_name("measuring.py"))
    print(json.dumps(measuring["_with_peak"](read, sys.argv[1:])))
