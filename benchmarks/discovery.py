"""Discovery's accuracy on unseen cases and its speed, beside the peers' figures and the targets.

Run `python -m benchmarks.discovery`. The peers take minutes on each log, so their figures are the
recorded ones for the same splits. `--more` adds other logs, each split in time at 70%.
"""

import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import langsim

LOGS = Path(__file__).parent.parent.parent / "shared" / "data" / "logs"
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
OTHERS = ("sepsis", "purchasing_example", "bpic2013_closed_problems", "bpic2012")


def row(name, figures):
    cells = (f"{figure:>9.3g}" if figure < 1000 else f"{figure:>9.0f}" for figure in figures)
    print(f"  {name:<22}{''.join(cells)}")


def accuracy(name, train, test):
    model = langsim.discover(train)
    runs = langsim.simulate(model, like=test, runs=10)
    result = langsim.compare(test, runs, measures=list(MEASURES))
    ours = [getattr(result, measure) for measure in MEASURES]
    itself = langsim.compare(test, train, measures=list(MEASURES[:4]))
    unfinished = sum(run.stuck + run.cut for run in runs)
    print(f"\n{name}: {len(str(model).splitlines())} lines, {unfinished} cases stuck or cut")
    print(" " * 24 + "".join(f"{measure.upper():>9}" for measure in MEASURES))
    for peer, figures in PEERS.get(name, {}).items():
        row(peer, figures)
    row("the training log", [getattr(itself, measure) for measure in MEASURES[:4]])
    row("langsim", ours)
    row("  95% margin", [result.margin[measure] for measure in MEASURES])
    if name in TARGETS:
        best = [min(column) for column in zip(*PEERS[name].values(), strict=True)]
        row("  over the best peer", [a / b for a, b in zip(ours, best, strict=True)])
        row("target", TARGETS[name])
        verdicts = ("met" if a <= b else "MISSED" for a, b in zip(ours, TARGETS[name], strict=True))
        print(" " * 24 + "".join(f"{verdict:>9}" for verdict in verdicts))


def speed(file, target):
    """Time the whole command: start-up, reading, discovery and writing."""
    before, started = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        command = ["-m", "langsim", "discover", str(LOGS / file), "-o", f"{folder}/model.psim"]
        subprocess.run([sys.executable, *command], check=True, capture_output=True)
    wall, after = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    print(
        f"  {file}: {wall:.1f} s ({cpu:.1f} s of CPU), {after.ru_maxrss / 2**20:.2f} GB; {target}"
    )


def main():
    warnings.simplefilter("ignore")
    print("Discovered on the earlier part, simulated like the later. Mean of ten runs.")
    for name in TARGETS:
        accuracy(name, *(langsim.read(LOGS / f"{name}_{p}.csv.gz") for p in ("train", "test")))
    for name in OTHERS if "--more" in sys.argv else ():
        accuracy(name, *langsim.split(langsim.read(LOGS / f"{name}.xes.gz"), 0.7))
    print("\nThe command `langsim discover`:")
    speed("bpic2012_W_train.csv.gz", "target 11 s, peers 110 to 144 s")
    speed("road_traffic_fines.xes.gz", "target 120 s and 2 GB")


if __name__ == "__main__":
    main()
