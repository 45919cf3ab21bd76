"""What a weight may read: variables of the process state, and bounded functions of them."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from langsim.discovery.alignment.structure import NONE, Flags, Structure
from langsim.discovery.weights.attributes import Attribute, Floats, rounded
from langsim.discovery.weights.choices import Choice
from langsim.discovery.weights.draws import common_values
from langsim.discovery.weights.observations import Replay

Source = Literal["seen", "last", "count", "lead", "tokens", "data"]
Shape = Literal["is", "above", "missing", "line", "log"]

_COUNT_CUTS = (1, 2, 3, 4, 6, 9, 14, 20, 30, 50, 100)
_DATA_CUTS = (0.02, 0.1, 0.25, 0.5, 0.75, 0.9, 0.98)
_MOST_PAIRED = 5
_TAIL = 0.001


@dataclass(frozen=True, eq=False)
class Variable:
    """Part of the process state: a value for each state, or for each case if it is data.

    `names` are the activities or the place that it is about. A `lead` is a difference of counts.
    """

    source: Source
    values: Floats
    names: tuple[str, ...] = ()
    attribute: Attribute | None = None

    def read(self, choice: Choice) -> Floats:
        """The value in each row. An attribute that was not yet known is missing."""
        if self.attribute is None:
            return self.values[choice.state]
        return np.where(self.known(choice), self.values[choice.case], np.nan)

    def known(self, choice: Choice) -> Flags | bool:
        if self.attribute is None or not self.attribute.first_event:
            return True
        known: Flags = (choice.replay.informed & (choice.replay.last != NONE))[choice.state]
        return known


@dataclass(frozen=True)
class Feature:
    """A test of a variable against `point`, or its distance from it, held within `low` and `high`.

    It is 0 where the variable is not yet known. `scale` is the size of a typical value.
    """

    variable: Variable
    shape: Shape
    point: float = 0.0
    low: float = 0.0
    high: float = 0.0
    scale: float = 1.0

    @property
    def is_test(self) -> bool:
        return self.shape not in ("line", "log")

    @property
    def is_cut(self) -> bool:
        """Whether it is a threshold on data, which may lie anywhere."""
        return self.shape == "above" and self.variable.source == "data"

    @property
    def largest(self) -> float:
        """A bound on the size of its values."""
        return (
            1.0 if self.is_test else float(np.abs(self.of(np.array([self.low, self.high]))).max())
        )

    def of(self, values: Floats) -> Floats:
        if self.is_test:
            holds = values > self.point if self.shape == "above" else values == self.point
            return holds.astype(np.float64)
        held = np.clip(values, self.low, self.high)
        distance = held - self.point if self.shape == "line" else np.log(held / self.point)
        return np.nan_to_num(distance / self.scale)

    def column(self, choice: Choice) -> Floats:
        values = self.variable.read(choice)
        if self.shape == "missing":
            return (np.isnan(values) & self.variable.known(choice)).astype(np.float64)
        return self.of(values)


def history_variables(
    structure: Structure, replay: Replay, sources: Sequence[Source]
) -> list[Variable]:
    """The variables of these sources, the simplest first."""
    labels, counts = structure.labels, replay.counts.astype(np.float64)
    repeats = np.maximum(counts - 1, 0).sum(axis=0)
    repeated = [i for i in np.argsort(-repeats, kind="stable").tolist() if repeats[i]]
    found = [
        Variable("seen", np.minimum(counts[:, i], 1), (label,)) for i, label in enumerate(labels)
    ]
    found.append(Variable("last", replay.last.astype(np.float64), tuple(labels)))
    found += [Variable("count", counts[:, i], (labels[i],)) for i in repeated]
    if "tokens" in sources:
        tokens = replay.markings[replay.marking].astype(np.float64)
        found += [Variable("tokens", tokens[:, i], (p,)) for i, p in enumerate(structure.places)]
    for i, j in itertools.permutations(repeated[:_MOST_PAIRED], 2):
        found.append(Variable("lead", counts[:, i] - counts[:, j], (labels[i], labels[j])))
    return [variable for variable in found if variable.source in sources]


def data_variables(attributes: Sequence[Attribute]) -> list[Variable]:
    return [Variable("data", attribute.values, attribute=attribute) for attribute in attributes]


def features_of(variable: Variable, choice: Choice, *, curved: bool) -> Iterator[Feature]:
    """The features of a variable that vary in a choice. Unless `curved`, numbers are linear."""
    values = variable.read(choice)
    present = ~np.isnan(values)
    known, count = values[present], choice.count[present]
    if not len(known):
        return
    attribute = variable.attribute
    if attribute and (~present & variable.known(choice)).any():
        yield Feature(variable, "missing")
    if known.min() == known.max():
        return
    if variable.source in ("seen", "lead", "tokens"):
        cuts = range(min(int(known.max()), 3 if variable.source == "tokens" else 1))
        yield from (Feature(variable, "above", cut) for cut in cuts if cut >= known.min())
    elif attribute and attribute.kind == "bool":
        yield from (Feature(variable, "is", value) for value in (1, 0)[: 2 - present.all()])
    elif variable.source == "last" or (attribute and attribute.kind == "text"):
        yield from (Feature(variable, "is", value) for value in np.unique(known).tolist())
    else:
        yield from _numeric(variable, known, count, curved)


def _numeric(variable: Variable, known: Floats, count: Floats, curved: bool) -> Iterator[Feature]:
    distinct, codes = np.unique(known, return_inverse=True)
    shares = np.bincount(codes, count) / count.sum()
    below = np.cumsum(shares)

    def rank(share: float) -> int:
        return min(int(np.searchsorted(below, share)), len(distinct) - 1)

    low, high, middle = float(distinct[0]), float(distinct[-1]), 0.0
    if variable.source == "count":
        cuts = [float(cut) for cut in _COUNT_CUTS if low <= cut < high]
    else:
        if rank(_TAIL) < rank(1 - _TAIL):
            low, high = distinct[rank(_TAIL)], distinct[rank(1 - _TAIL)]
        slack = (high - low) / 100
        middle = between(distinct[rank(0.5)] - slack, distinct[rank(0.5)] + slack)
        low = between(low - min(slack, abs(low) / 10), low)
        high = between(high, high + slack)
        ranks = sorted({min(rank(share), len(distinct) - 2) for share in _DATA_CUTS})
        cuts = [cut_between(distinct[i], distinct[i + 1]) for i in ranks]
    smooth = [Feature(variable, "line", middle, low, high)]
    if curved and variable.source == "count" and high > 2:
        smooth.append(Feature(variable, "log", 1.0, 1.0, high))
    elif curved and variable.source == "data" and 0 < 2 * low < high:
        smooth.append(Feature(variable, "log", rounded(distinct[rank(0.5)], 2), low, high))
    if curved:
        yield from (Feature(variable, "above", cut) for cut in cuts)
    if curved and variable.source == "data":
        yield from (Feature(variable, "is", value) for value in common_values(known).tolist())
    for feature in smooth if len(distinct) > 2 or not curved else ():
        column = feature.of(distinct)
        if spread := float(np.sqrt(shares @ (column - shares @ column) ** 2)):
            yield replace(feature, scale=2 * spread)


def between(low: float, high: float) -> float:
    """A number of few digits from `low` to `high`."""
    if low <= 0 <= high:
        return 0.0
    tries = (float(rounded((low + high) / 2, digits)) for digits in range(1, 18))
    return next((number for number in tries if low <= number <= high), float(low))


def cut_between(lower: float, higher: float) -> float:
    """A number of few digits that `higher` is above and `lower` is not."""
    return between(lower, lower + 0.99 * (higher - lower))
