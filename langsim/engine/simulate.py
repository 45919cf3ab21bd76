"""Running a process once. Nothing here warns, so a search can call it freely."""

from collections.abc import Iterator
from datetime import datetime
from functools import lru_cache

from langsim import progress
from langsim.engine.kernel.loop import run_slice
from langsim.engine.lowering.plan import Plan, lower
from langsim.engine.memory import Memory
from langsim.engine.run import Run
from langsim.engine.settings import DEFAULT_MAX_STEPS, Moment, Settings
from langsim.eventlog.clock import Clock
from langsim.eventlog.log import Log
from langsim.model.process import Process

CHUNK_EVENTS = 250_000


class _Identity:
    """A key for the very process, since hashing one by value costs as much as lowering it."""

    def __init__(self, process: Process) -> None:
        self.process = process

    def __hash__(self) -> int:
        return id(self.process)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Identity) and other.process is self.process


@lru_cache(maxsize=4)
def _lowered(key: _Identity) -> Plan:
    return lower(key.process)


def plan_of(process: Process) -> Plan:
    """The plan of a process. The last few are kept, for further runs of the same one."""
    return _lowered(_Identity(process))


def load_kernel() -> None:
    """Load or compile the kernel now, on this thread, where Ctrl-C can stop a compilation."""
    idle = Memory()
    run_slice(idle.address)


def simulate_once(
    process: Process,
    *,
    cases: int | None = None,
    seed: int = 0,
    run: int = 0,
    start: datetime | None = None,
    until: Moment | None = None,
    warmup: Moment | None = None,
    data: Log | None = None,
    max_steps: int = DEFAULT_MAX_STEPS,
    clock: Clock | None = None,
) -> Log:
    """One log of a checked process. It releases the GIL, so runs can share threads."""
    settings = Settings(cases, seed, start, until, warmup, data, max_steps, clock)
    with progress.task(f"simulating {process.name}", 1.0) as advance:
        return run_plan(plan_of(process), settings, run, advance)


def run_plan(plan: Plan, settings: Settings, run: int, tick: progress.Advance) -> Log:
    """`tick` gets each share of the run that is done, and stops the run if it raises."""
    (log,) = Run(plan, settings, run).logs(tick)
    return log


def stream_plan(plan: Plan, settings: Settings, run: int, tick: progress.Advance) -> Iterator[Log]:
    """The log of `run_plan` in chunks of whole cases. The last has `lost` and the totals."""
    return Run(plan, settings, run, CHUNK_EVENTS).logs(tick)
