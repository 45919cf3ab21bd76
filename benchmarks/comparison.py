"""`compare` beside log-distance-measures, and `compare` and `discriminate` on large logs.

Run `python -m benchmarks.comparison`, or name some of its parts: peer, scale, growth.
Times are CPU seconds, summed over all cores.
"""

import time
from dataclasses import replace

import numpy as np

import langsim
from benchmarks.measuring import LOGS, alone, ask_peer, run_parts
from langsim.eventlog.clock import MINUTE
from langsim.eventlog.log import Log

PAIR = [LOGS / f"bpic2012_W_{part}.csv.gz" for part in ("test", "train")]
SEVEN = ["ngd", "cfld", "aed", "ced", "red", "car", "ctd"]
ACTIVITIES = 20


def seconds(verb, logs, repeats=1, **options):
    """The least time of a verb, on copies of the logs that have nothing cached."""
    times = []
    for _ in range(repeats):
        fresh = [replace(log) for log in logs]
        began = time.process_time()
        verb(*fresh, **options)
        times.append(time.process_time() - began)
    return min(times)


def synthetic(cases, seed, variants=2000):
    """A log of exactly this many variants of 5 to 20 steps, a few of them most of the cases.

    Logs of neighbouring seeds share half their variants.
    """
    rng = np.random.default_rng(0)
    pool = {}
    while len(pool) < 2 * variants:
        steps = np.cumsum(rng.choice([1, 2, 3, -1], rng.integers(5, 21))) % ACTIVITIES
        pool[tuple(steps)] = steps
    traces = list(pool.values())[seed % 2 * variants // 2 :][:variants]
    rng = np.random.default_rng(seed)
    weights = 1 / np.arange(1, variants + 1)
    drawn = rng.choice(variants, cases - variants, p=weights / weights.sum())
    chosen = [traces[i] for i in rng.permutation(np.append(drawn, np.arange(variants)))]
    lengths = np.array([len(trace) for trace in chosen])
    offsets = np.append(0, np.cumsum(lengths))
    spans = rng.exponential((20 + seed) * MINUTE, 2 * offsets[-1]).astype(np.int64)
    times = np.cumsum(spans).reshape(-1, 2)
    arrivals = np.cumsum(rng.exponential(5 * MINUTE, cases)).astype(np.int64)
    times += np.repeat(arrivals - times[offsets[:-1], 0], lengths)[:, None]
    labels = tuple(f"step {i}" for i in range(ACTIVITIES))
    activity = np.concatenate(chosen).astype(np.int32)
    return Log(offsets, labels, activity, times[:, 0].copy(), times[:, 1].copy())


def peer():
    logs = [langsim.read(path) for path in PAIR]
    first = seconds(langsim.compare, logs, measures=SEVEN)
    ours = langsim.compare(*logs, measures=SEVEN)
    theirs = ask_peer("comparison_peer.py", *PAIR)
    apart = max(abs(getattr(ours, name) - value) for name, (value, _) in theirs.items())
    print(f"bpic2012_W, test against train; the values differ by at most {apart:.1e}")
    without = [name for name in SEVEN if name != "cfld"]
    for title, names, target in (("all seven", SEVEN, 100), ("without cfld", without, 50)):
        mine = seconds(langsim.compare, logs, 3, measures=names)
        other = sum(theirs[name][1] for name in names)
        print(
            f"  {title:13} langsim {mine:.3f} s, log-distance-measures {other:.1f} s: "
            f"{other / mine:,.0f} times faster (target {target})"
        )
    print(
        f"  neither counts imports; with those of its libraries our first call took {first:.2f} s"
    )


def on_synthetic(name, cases, options):
    return seconds(getattr(langsim, name), [synthetic(cases, 0), synthetic(cases, 1)], **options)


def scale():
    print("2,000 variants a side, each job in a fresh process, whose peak includes the logs")
    jobs = [
        ("compare", 300_000, {"measures": "cfld"}, 30),
        ("compare", 300_000, {}, 30),
        ("discriminate", 150_000, {"features": "flow"}, 20),
        ("discriminate", 150_000, {"features": "time"}, 20),
        ("discriminate", 150_000, {"features": ["flow", "time", "waiting"]}, 20),
    ]
    for name, cases, options, target in jobs:
        took, peak = alone(on_synthetic, name, cases, options)
        print(
            f"  {name} {options or ''} on {cases:,} cases a side: "
            f"{took:.1f} s (target {target}), {peak:.2f} GB (target 2)"
        )


def growth():
    print("From 15,000 to 150,000 cases a side (target: at most about 10 times the time)")
    pairs = [[synthetic(cases, seed) for seed in (0, 1)] for cases in (15_000, 150_000)]
    jobs = [
        ("compare", {}),
        ("compare", {"measures": [name for name in SEVEN if name != "cfld"]}),
        ("discriminate", {"features": "flow", "permutations": 19}),
        ("discriminate", {"features": "time", "permutations": 19}),
    ]
    for name, options in jobs:
        verb = getattr(langsim, name)
        small, large = seconds(verb, pairs[0], 2, **options), seconds(verb, pairs[1], **options)
        print(
            f"  {name} {options or ''}: {small:.2f} s to {large:.2f} s, {large / small:.1f} times"
        )


if __name__ == "__main__":
    run_parts(peer, scale, growth)
