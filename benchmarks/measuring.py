"""What the benchmarks share: the public data, the peers' environment, and peak memory."""

import json
import multiprocessing
import os
import resource
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

HERE = Path(__file__).resolve().parent
SHARED = HERE.parent.parent / "shared"
LOGS = SHARED / "data" / "logs"
MODELS = SHARED / "data" / "models"


def ask_peer(script, *arguments):
    """Run a script of this folder in the peers' environment. Its last line is its JSON answer."""
    python = os.environ.get("PEERS_PYTHON", HERE.parent / ".venv-peers" / "bin" / "python")
    command = [python, "-P", HERE / script, *map(str, arguments)]
    return json.loads(subprocess.check_output(command).splitlines()[-1])


def _with_peak(function, arguments):
    answer = function(*arguments)
    status = Path("/proc/self/status")
    # Linux's ru_maxrss starts from the parent's, which VmHWM does not.
    if status.exists():
        return answer, int(status.read_text().split("VmHWM:")[1].split()[0]) / 2**20
    return answer, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**30


def alone(function, *arguments):
    """What a function gives in a fresh process, and that process's peak memory in gigabytes."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, arguments).result()


def run_parts(*parts):
    """Call the functions that the command line names, or all of them."""
    by_name = {part.__name__: part for part in parts}
    if unknown := set(sys.argv[1:]) - set(by_name):
        sys.exit(f"no part {', '.join(sorted(unknown))}; there are {', '.join(by_name)}")
    for name in sys.argv[1:] or by_name:
        by_name[name]()
