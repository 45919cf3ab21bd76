"""The seven measures by log-distance-measures, as JSON: each one's value and seconds.

`benchmarks.comparison` runs this file with the peers' interpreter, on two CSV logs.
"""

import json
import sys
import time
from datetime import timedelta

import pandas as pd
from log_distance_measures import (
    absolute_event_distribution,
    case_arrival_distribution,
    circadian_event_distribution,
    control_flow_log_distance,
    cycle_time_distribution,
    n_gram_distribution,
    relative_event_distribution,
)
from log_distance_measures.config import EventLogIDs

IDS = EventLogIDs(case="case_id", activity="activity", start_time="start_time", end_time="end_time")
MEASURES = {
    "ngd": (n_gram_distribution.n_gram_distribution_distance, {"n": 2}),
    "cfld": (control_flow_log_distance.control_flow_log_distance, {}),
    "aed": (absolute_event_distribution.absolute_event_distribution_distance, {}),
    "ced": (circadian_event_distribution.circadian_event_distribution_distance, {}),
    "red": (relative_event_distribution.relative_event_distribution_distance, {}),
    "car": (case_arrival_distribution.case_arrival_distribution_distance, {}),
    "ctd": (
        cycle_time_distribution.cycle_time_distribution_distance,
        {"bin_size": timedelta(hours=1)},
    ),
}


def read(path):
    frame = pd.read_csv(path)
    for column in (IDS.start_time, IDS.end_time):
        frame[column] = pd.to_datetime(frame[column], utc=True, format="ISO8601")
    return frame


def main():
    real, simulated = map(read, sys.argv[1:])
    results = {}
    for name, (function, options) in MEASURES.items():
        began = time.process_time()
        value = function(real, IDS, simulated, IDS, **options)
        results[name] = float(value), time.process_time() - began
    print(json.dumps(results))


if __name__ == "__main__":
    main()
