"""Prosimos's mean events per case and cycle time for each of some runs, as JSON.

`benchmarks.prosimos_agreement` runs this file with the peers' interpreter, on a JSON file that
lists the runs. A run that gives `arrivals`, in seconds from its start, uses those.
"""

import json
import random
import sys
from collections import defaultdict
from datetime import datetime
from pathlib import Path

import numpy as np
from prosimos.simulation_engine import SimBPMEnv, execute_full_process
from prosimos.simulation_setup import SimDiffSetup


class Rows(list):
    """Stands in for the CSV writer that Prosimos gives its log to."""

    writerows = list.extend

    def __bool__(self):
        return True

    def writerow(self, header):
        pass


def figures(diagram, parameters, cases, start, seed, arrivals=None):
    random.seed(seed)
    np.random.seed(seed)
    setup, rows = SimDiffSetup(diagram, parameters, False, cases), Rows()
    setup.start_datetime = datetime.fromisoformat(start)
    simulation = SimBPMEnv(setup, None, rows)
    execute_full_process(simulation, arrivals)
    simulation.log_writer.force_write()
    times = defaultdict(list)
    for case, _, enabled, _, ended, *_ in rows:
        times[case] += [datetime.fromisoformat(str(time)) for time in (enabled, ended)]
    cycles = [(max(own) - min(own)).total_seconds() for own in times.values()]
    return len(rows) / cases, sum(cycles) / len(cycles)


if __name__ == "__main__":
    print(json.dumps([figures(**run) for run in json.loads(Path(sys.argv[1]).read_text())]))
