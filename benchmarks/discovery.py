"""Discovery's accuracy on unseen cases and its speed, beside the peers' figures and the targets.

The parts are `accuracy`, `others` and `speed`. The peers take minutes on each log, so their figures
are the recorded ones for the same splits.
"""

import resource
import tempfile
import time
import warnings

import numpy as np

import langsim
from benchmarks.measuring import LOGS, alone, run_parts

MEASURES = ("ngd", "ced", "red", "ctd", "aed", "car")
PEERS = {
    "ac_cre": {
        "Simod": (0.280, 3.49, 75.1, 137.9, 210, 129),
        "ProSiT": (0.144, 1.87, 48.6, 63.0, 151, 121),
    },
    "bpic2012_W": {
        "Simod": (0.407, 2.10, 32.7, 52.1, 76, 106),
        "ProSiT": (0.080, 2.61, 9.9, 33.9, 86, 116),
        "AgentSimulator": (0.114, 2.68, 40.8, 58.4, 61, 46),
    },
}
TARGETS = {"ac_cre": (0.155, 1.7, 30, 36, 150, 120), "bpic2012_W": (0.085, 1.2, 13, 31, 75, 100)}
OTHERS = ("sepsis", "purchasing_example", "bpic2013_closed_problems")


def row(name, cells):
    texts = (c if isinstance(c, str) else f"{c:.3g}" if c < 1000 else f"{c:.0f}" for c in cells)
    print(f"  {name:<26}{''.join(f'{text:>9}' for text in texts)}")


def figures(test, logs, measures=MEASURES):
    result = langsim.compare(test, logs, measures=list(measures))
    return [getattr(result, measure) for measure in measures], result.margin


def table(name, train, test):
    model = langsim.discover(train)
    runs = langsim.simulate(model, like=test, runs=100 if name in TARGETS else 10)
    unfinished = sum(run.stuck + run.cut for run in runs)
    print(f"\n{name}: {len(str(model).splitlines())} lines, {unfinished} cases stuck or cut")
    row("", [measure.upper() for measure in MEASURES])
    for peer, recorded in PEERS.get(name, {}).items():
        row(peer, recorded)
    # As many cases as the test log has, since another number raises NGD by itself.
    drawn = train.take(np.arange(test.cases) * train.cases // test.cases)
    row("the training log", figures(test, train if name in TARGETS else drawn, MEASURES[:4])[0])
    ours, margin = figures(test, runs[:10])
    row("langsim", ours)
    row("  95% margin", [margin[measure] for measure in MEASURES])
    if name in TARGETS:
        best = [min(column) for column in zip(*PEERS[name].values(), strict=True)]
        row("  over the best peer", [a / b for a, b in zip(ours, best, strict=True)])
        row("  mean of 100 runs", figures(test, runs)[0])
        row("target", TARGETS[name])
        row("", ["met" if a <= b else "MISSED" for a, b in zip(ours, TARGETS[name], strict=True)])


def accuracy():
    """Discovered on the training log and simulated like the test log. Mean of ten runs."""
    for name in TARGETS:
        table(name, *(langsim.read(LOGS / f"{name}_{part}.csv.gz") for part in ("train", "test")))


def others():
    """The same on logs that have no peers' figures, each split in time at 70%."""
    for name in OTHERS:
        table(name, *langsim.split(langsim.read(LOGS / f"{name}.xes.gz"), 0.7))


def command(path):
    """The CPU seconds of the whole command, in a fresh process."""
    from langsim.cli.main import main

    with tempfile.TemporaryDirectory() as folder:
        if main(["discover", str(path), "-o", f"{folder}/model.psim"]):
            raise SystemExit(f"discovery failed on {path.name}")
    usage = resource.getrusage(resource.RUSAGE_SELF)
    return usage.ru_utime + usage.ru_stime


def speed():
    """Start-up, reading, discovery and writing."""
    for file, target in (
        ("bpic2012_W_train.csv.gz", "target 11 s, peers 110 to 144 s"),
        ("road_traffic_fines.xes.gz", "target 120 s and 2 GB"),
    ):
        started = time.perf_counter()
        cpu, peak = alone(command, LOGS / file)
        wall = time.perf_counter() - started
        print(f"{file}: {wall:.1f} s ({cpu:.1f} s of CPU), {peak:.2f} GB; {target}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts(accuracy, others, speed)
