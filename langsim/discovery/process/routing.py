"""The flow: a mined tree, or a state machine where that predicts held-out cases clearly better."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np

from langsim.diagnostics import Diagnostic
from langsim.discovery.process.enabling import concurrent_in_log
from langsim.discovery.process.loop_bounds import with_bounds
from langsim.discovery.process.state_machine import Trace, state_machine
from langsim.discovery.weights.learner import fit_weights
from langsim.engine.simulate import simulate_once
from langsim.eventlog.log import Log, Rows
from langsim.formats.pm4py_bridge import mine_tree
from langsim.model.flow import Net, Tree
from langsim.model.process import Process

Shape = Literal["auto", "tree", "net"]

_NOISE = (0.0, 0.1, 0.3)
_FEWEST_TO_HOLD_OUT = 20
_EVENTS_TO_CHOOSE = 25_000
_EVENTS_TO_LEARN = 150_000
_EVENTS_TO_MINE = 4_000
# A tree reads better and keeps concurrency, so it stays unless it is further off than this.
_TOLERANCE = 0.015


def sample(log: Log, events: int) -> Log:
    """Evenly spread cases with about so many events, and at least one case for each activity."""
    if log.events <= events:
        return log
    spread = np.linspace(0, log.cases - 1, max(log.cases * events // log.events, 1)).astype(
        np.int64
    )
    return log.take(np.union1d(spread, witnesses(log, spread)))


def witnesses(log: Log, cases: Rows) -> Rows:
    """A case for each activity that some cases lack."""
    seen = log.activity[np.isin(log.case_of_event, cases)]
    codes, first = np.unique(log.activity, return_index=True)
    return log.case_of_event[first[~np.isin(codes, seen)]]


def find_flow(name: str, log: Log, shape: Shape) -> Process:
    """A process with only a flow, its weights and the data that they read."""
    trial = _Trial(sample(log, _EVENTS_TO_CHOOSE))
    distances = {}
    if shape != "tree":
        distances["state machine"] = trial.distance(state_machine(_variants(trial.train)))
    tree = None
    if shape != "net" and (best := trial.best_tree()):
        tree, distances["tree"] = best
    if tree is None and shape == "tree":
        raise Diagnostic("no mined tree can be aligned with this log", hint='try flow = "net"')
    log = sample(log, _EVENTS_TO_LEARN)
    flow: Tree | Net
    if tree is not None and distances["tree"] <= distances.get("state machine", 1) + _TOLERANCE:
        flow, kind = with_bounds(tree, log), "A tree by the inductive miner."
    else:
        flow, kind = state_machine(_variants(log)), "A state machine."
    model = fit_weights(Process(name, flow=flow), log).model
    assert model.flow is not None
    scores = ", ".join(f"{kind} {distance:.3f}" for kind, distance in distances.items())
    cases = f"{trial.test.cases:,} {'held-out ' * (trial.test is not trial.train)}cases"
    note = f"{kind} N-gram distance from {cases}: {scores}."
    return replace(model, flow=replace(model.flow, note=note))


def _variants(log: Log) -> dict[Trace, int]:
    return dict(zip(log.variants.traces, log.variants.counts.tolist(), strict=True))


class _Trial:
    """Scores flows by learning their weights on three cases in four, and simulating the rest."""

    def __init__(self, log: Log) -> None:
        self._log = self.train = self.test = log
        if log.cases >= _FEWEST_TO_HOLD_OUT:
            held = np.random.default_rng(0).permutation(log.cases) % 4 == 0
            self.train, self.test = log.take(np.flatnonzero(~held)), log.take(np.flatnonzero(held))
        pairs = np.argwhere(concurrent_in_log(log)).tolist()
        self._concurrent = {(log.labels[a], log.labels[b]) for a, b in pairs}
        self._expected = [self._grams(self.test, n) for n in (2, 3)]

    def best_tree(self) -> tuple[Tree, float] | None:
        scored: list[tuple[float, int, Tree]] = []
        for tree in dict.fromkeys(self._trees()):
            try:
                scored.append((self.distance(tree), len(scored), tree))
            except Diagnostic:
                # The search for an alignment ran out of budget, and other candidates remain.
                continue
        return (min(scored)[2], min(scored)[0]) if scored else None

    def _trees(self) -> Iterator[Tree]:
        """Trees from the commonest variants, which is all that the miner has time for."""
        variants: dict[Trace, int] = {}
        events, seen = 0, set[str]()
        for trace, count in _variants(self._log).items():
            if events < _EVENTS_TO_MINE or not seen.issuperset(trace):
                variants[trace] = count
                events += len(trace)
                seen.update(trace)
        return (mine_tree(variants, noise) for noise in _NOISE)

    def distance(self, flow: Tree | Net) -> float:
        model = fit_weights(Process("Trial", flow=flow), self.train, "none").model
        cases = int(np.clip(4 * self.test.cases, 2000, 8000))
        simulated = simulate_once(model, cases=cases, max_steps=2000)
        total = 0.0
        for n, expected in zip((2, 3), self._expected, strict=True):
            found = self._grams(simulated, n)
            apart = sum(abs(found[g] - expected[g]) for g in sorted(found.keys() | expected.keys()))
            total += apart / (sum(found.values()) + sum(expected.values())) / 2
        return total

    def _grams(self, log: Log, n: int) -> dict[Trace, float]:
        """N-grams per case. Activities that overlap in time count in one order, whichever began."""
        grams: dict[Trace, float] = defaultdict(float)
        for trace, count in _variants(log).items():
            padded = ("",) * (n - 1) + self._ordered(trace) + ("",) * (n - 1)
            for at in range(len(padded) - n + 1):
                grams[padded[at : at + n]] += count / log.cases
        return grams

    def _ordered(self, trace: Trace) -> Trace:
        labels = list(trace)
        for i in range(1, len(labels) if self._concurrent else 0):
            while (
                i and labels[i] < labels[i - 1] and (labels[i], labels[i - 1]) in self._concurrent
            ):
                labels[i - 1], labels[i] = labels[i], labels[i - 1]
                i -= 1
        return tuple(labels)
