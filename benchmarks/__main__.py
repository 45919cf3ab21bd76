"""Runs every benchmark in turn, each in a process of its own. Run it on an idle machine."""

import subprocess
import sys

from benchmarks.measuring import HERE, SHARED

# A module that can be run is a benchmark, unless it is a peer's side of one.
NAMES = [
    path.stem
    for path in sorted(HERE.glob("[a-z]*.py"))
    if not path.stem.endswith("_peer") and '__name__ == "__main__"' in path.read_text("utf-8")
]

if __name__ == "__main__":
    if not SHARED.is_dir():
        sys.exit(f"the benchmarks need the public logs and models in {SHARED}")
    failed = []
    for name in NAMES:
        print(f"\n== {name}", flush=True)
        if subprocess.call([sys.executable, "-m", f"benchmarks.{name}"], cwd=HERE.parent):
            failed.append(name)
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
