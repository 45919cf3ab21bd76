"""The circumstances in which an activity's wait or duration differs, as a short list of rules."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from langsim.discovery.process.distributions import Floats, rounded, tidy
from langsim.discovery.process.enabling import NO_CAUSE
from langsim.discovery.process.timeline import Timeline
from langsim.discovery.weights.attributes import Attribute
from langsim.eventlog.clock import DAY, HOUR, to_micros
from langsim.eventlog.log import Flags, Rows
from langsim.model.expressions import Binary, Conditional, Expr, Name, call, chain, expression

_SMALLEST_GROUP = 15
_COUNTED_LABELS = 30
# A split must explain this share of the variance, however sure it is.
_WORTH = 0.01


@dataclass(frozen=True, eq=False)
class Feature:
    """Something that a case knows, for each of some instances. NaN is a missing value.

    With `categories` the values are codes. Otherwise `bound` rounds a threshold, and gives it both
    as a number and as the language writes it.
    """

    term: Expr
    values: Floats
    categories: Sequence[Any] = ()
    bound: Callable[[float], tuple[float, object]] = lambda value: (value, int(value))


@dataclass(frozen=True, eq=False)
class Context:
    """The instances that meet all of `tests`, and none of the contexts before this one."""

    tests: tuple[Expr, ...]
    members: Rows


def conditional(contexts: Sequence[Context], draws: Sequence[Expr]) -> Expr:
    """The draw of the first context that holds."""
    result = draws[-1]
    for context, draw in zip(contexts[-2::-1], draws[-2::-1], strict=True):
        result = Conditional(chain("and", context.tests), draw, result)
    return result


class Circumstances:
    """What cases knew when their activities were enabled."""

    def __init__(self, timeline: Timeline, attributes: Sequence[Attribute]) -> None:
        self._timeline = timeline
        self._attributes = attributes
        activity = timeline.log.activity
        common = np.argsort(-np.bincount(activity), kind="stable")[:_COUNTED_LABELS]
        self._so_far = {
            label: np.append(0, np.cumsum(activity == label, dtype=np.int32))
            for label in sorted(common.tolist())
        }

    def history(self, rows: Rows) -> list[Feature]:
        log, cause = self._timeline.log, self._timeline.cause[rows]
        first = log.offsets[log.case_of_event[rows]]
        last = np.where(cause == NO_CAUSE, len(log.labels), log.activity[cause])
        features = [Feature(Name("last"), last.astype(np.float64), (*log.labels, ""))]
        for label, so_far in self._so_far.items():
            counts = so_far[np.maximum(cause + 1, first)] - so_far[first]
            if counts.any():
                features.append(Feature(call("count", log.labels[label]), counts.astype(float)))
        return features

    def data(self, rows: Rows) -> list[Feature]:
        cases = self._timeline.log.case_of_event[rows]
        return [_attribute_feature(attribute, cases) for attribute in self._attributes]

    def time(self, rows: Rows) -> list[Feature]:
        line = self._timeline
        elapsed = line.enabled[rows] - line.log.arrivals()[line.log.case_of_event[rows]]
        hour = line.clock.local(line.enabled[rows]) % DAY // HOUR
        return [
            Feature(Name("elapsed"), elapsed.astype(np.float64), bound=_duration_bound),
            Feature(Name("hour"), hour.astype(np.float64)),
        ]


def _duration_bound(value: float) -> tuple[float, object]:
    return to_micros(tidy(value, 2)), tidy(value, 2)


def _attribute_feature(attribute: Attribute, cases: Rows) -> Feature:
    categories = (False, True) if attribute.kind == "bool" else attribute.categories
    return Feature(
        Name(attribute.name),
        attribute.values[cases],
        categories,
        lambda value: (rounded(value), attribute.value(rounded(value))),
    )


def split(values: NDArray[Any], features: Sequence[Feature], most: int) -> list[Context]:
    """Up to `most` contexts, grown as a regression tree, best split first.

    The tree predicts the square root, which heeds the long values without being ruled by them.
    """
    target = np.sqrt(values.astype(np.float64))
    least = _WORTH * target.var() * len(target)
    contexts = [Context((), np.arange(len(target)))]
    best = [_best_split(target, features, contexts[0].members) if most > 1 else None]
    while len(contexts) < most:
        at = int(np.argmax([found[0] if found else 0 for found in best]))
        found = best[at]
        if found is None or found[0] <= least:
            break
        tests, members = contexts[at].tests, contexts[at].members
        halves = [
            Context((*tests, found[1]), members[found[2]]),
            Context(tests, members[~found[2]]),
        ]
        contexts[at : at + 1] = halves
        best[at : at + 1] = [_best_split(target, features, half.members) for half in halves]
    return contexts


def _best_split(
    target: Floats, features: Sequence[Feature], members: Rows
) -> tuple[float, Expr, Flags] | None:
    """The fall in squared error, the test and who passes it, if any split beats chance."""
    centred, count = target[members] - target[members].mean(), len(members)
    best = None
    least = centred.var() * (12 + 2 * math.log(len(features) + 1))
    for feature in features if count >= 2 * _SMALLEST_GROUP else ():
        for test, passes in _tests(feature, feature.values[members], centred):
            inside = int(np.count_nonzero(passes))
            if min(inside, count - inside) >= _SMALLEST_GROUP:
                gain = float(centred @ passes) ** 2 * count / (inside * (count - inside))
                # A later feature must do clearly better, since the first are the plainest.
                if gain > least:
                    best, least = (gain, test, passes), gain * 1.02
    return best


def _tests(feature: Feature, values: Floats, centred: Floats) -> Iterator[tuple[Expr, Flags]]:
    """The best test on a feature. It is false of a missing value, as it is in the language."""
    known = ~np.isnan(values)
    if not known.all():
        yield call("missing", feature.term), ~known
    levels, level = np.unique(values[known], return_inverse=True)
    if len(levels) < 2:
        return
    sums, counts = np.bincount(level, centred[known]), np.bincount(level)
    order = np.argsort(sums / counts, kind="stable") if feature.categories else np.argsort(levels)
    below, inside = np.cumsum(sums[order])[:-1], np.cumsum(counts[order])[:-1]
    gains = below**2 / (inside * (len(values) - inside))
    cut = 1 + int(np.argmax(gains * (np.minimum(inside, len(level) - inside) >= _SMALLEST_GROUP)))
    if feature.categories:
        chosen = np.sort(levels[min(order[:cut], order[cut:], key=len)])
        names = [feature.categories[int(code)] for code in chosen]
        listed = ("==", expression(names[0])) if len(names) == 1 else ("in", expression(names))
        yield Binary(listed[0], feature.term, listed[1]), np.isin(values, chosen)
    else:
        number, written = feature.bound(float(levels[cut]))
        yield Binary("<", feature.term, expression(written)), values < number
