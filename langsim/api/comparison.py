"""The verbs that say how far two logs are apart, and where."""

from datetime import timedelta

from langsim.api.verb import verb
from langsim.comparison.compare import compare_logs
from langsim.comparison.comparison import Comparison
from langsim.comparison.histograms import Metric
from langsim.comparison.inputs import Caveat, as_runs, label_caveats
from langsim.comparison.measures import MEASURES, Measure, Settings
from langsim.eventlog.log import Log


@verb
def compare(
    real: Log,
    simulated: Log | list[Log],
    *,
    measures: Measure | list[Measure] | None = None,
    n: int = 2,
    metric: Metric = "wasserstein",
    bin: timedelta = timedelta(hours=1),
    floor: bool = False,
    seed: int = 0,
) -> Comparison:
    """Measure how far simulated logs are from a real one, in flow, timing and congestion.

    The fields are `ngd`, `cfld`, `emsc`, `new_variants`, `removed_variants`, `aed`, `ced`, `red`,
    `car` and `ctd`. With several runs each is the mean, and `margin["ngd"]` is its 95% half-width.
    A measure that the logs cannot support is absent.

    Args:
        real: The log of what happened.
        simulated: A simulated log, or a list of runs.
        measures: The measures to take. All ten by default.
        n: The length of the activity sequences that `ngd` counts.
        metric: How time histograms are compared: by their shapes, or with "emd" by their counts,
            each surplus observation costing 1.
        bin: The width of a bin of `aed`, `red`, `car` and `ctd`, and so their unit.
        floor: Also give `floor["ngd"]` and so on: what each measure stays within, 19 times in
            20, between two logs of one process at these sizes.
        seed: The seed of the reshuffles behind the floors.

    Example:
        let real = make_log([["check", "pay"]] * 70 + [["check", "reject"]] * 30)
        let simulated = make_log([["check", "pay"]] * 50 + [["check", "reject"]] * 50)
        compare(real, simulated, floor = true)
    """
    settings = Settings(n, metric, bin)
    _check(real, simulated)
    names = MEASURES if measures is None else [measures] if isinstance(measures, str) else measures
    return compare_logs(real, simulated, names, settings, floor=floor, seed=seed, tell=Caveat.warn)


def _check(real: Log, simulated: Log | list[Log]) -> None:
    for caveat in label_caveats(real, as_runs(real, simulated)):
        caveat.warn()
