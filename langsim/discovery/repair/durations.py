"""Proposals for how long activities take."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from langsim.discovery.repair.edit import Edit, Proposal, Wording, steps
from langsim.discovery.repair.judging import SUSPECT
from langsim.discovery.repair.probes import duration_of
from langsim.discovery.repair.sample import Sample
from langsim.discovery.repair.shapes import settings_for
from langsim.discovery.repair.values import (
    Slot,
    activity_of,
    amounts,
    mentions,
    private,
    retuned,
    with_activity,
    with_params,
)
from langsim.eventlog.clock import to_duration
from langsim.model.expressions import Expr
from langsim.model.process import Process
from langsim.model.values import quoted, written
from langsim.views import duration


def means(real: float, simulated: float) -> str:
    """Two means in microseconds, for a sentence of evidence."""
    first, second = (duration(to_duration(value)) for value in (real, simulated))
    return f"a mean of {first} in the log and {second} in the simulation"


def with_takes(label: str, model: Process, takes: Expr) -> Process:
    return with_activity(model, label, takes=takes)


def duration_proposals(sample: Sample) -> Iterator[Proposal]:
    model = sample.model
    for label in model.visible_labels:
        probe = duration_of(label)
        reading = sample.read(probe)
        if reading.surprise > SUSPECT:
            takes = activity_of(model, label).takes
            slot = Slot(
                "duration", f"the duration of {quoted(label)}", takes, partial(with_takes, label)
            )
            settings = settings_for(model, takes, sample.real.work(label), reading.ratio)
            evidence = f"its working time has {means(reading.real, reading.simulated)}"
            if abs(reading.ratio - 1) < 0.1:
                evidence += ", and another spread"
            yield Proposal(probe.key, slot.edits(model, settings), evidence, (label,), [probe])


def shared_parameter_proposals(sample: Sample) -> Iterator[Proposal]:
    """A parameter that only durations read, where all of those are off in the same way."""
    model = sample.model
    timed = [a for a in model.activities if a.takes and not a.silent]
    for name in private(model, [activity.takes for activity in timed]):
        users = [activity for activity in timed if name in mentions([activity.takes])]
        probes = [duration_of(activity.name) for activity in users]
        readings = [sample.read(probe) for probe in probes]
        off = [(a, r) for a, r in zip(users, readings, strict=True) if r.surprise > SUSPECT]
        ratios = np.array([reading.ratio for reading in readings if reading.count])
        if len(off) < 2 or not (ratios.min() > 1.02 or ratios.max() < 0.98):
            continue
        activity, reading = max(off, key=lambda pair: pair[1].count)
        if activity.takes is None or not 0 < reading.ratio < np.inf:
            continue
        labels = tuple(user.name for user in users)
        lead = f"Change `{name}`, which sets the duration of {steps(labels)},"
        options = [
            Edit(
                "duration",
                Wording(lead, written(amounts(model)[name]), written(setting.params[name])),
                partial(with_params, values=setting.params),
            )
            for setting in retuned(model, activity.takes, name, reading.ratio)
        ]
        evidence = f"{quoted(activity.name)} works for {means(reading.real, reading.simulated)}"
        yield Proposal(("parameter", name), options, evidence, labels, probes)
