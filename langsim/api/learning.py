"""The verbs that hold a log against a given model."""

from langsim.api.verb import verb
from langsim.diagnostics import Diagnostic, warn
from langsim.discovery.alignment.result import BUDGET, RENAME_HINT, Alignments
from langsim.eventlog.log import Log
from langsim.model.process import Process


@verb
def align(model: Process, log: Log, *, budget: int = BUDGET) -> Alignments:
    """Find the fewest deviations that make each case of a log a run of a model.

    An event that the model cannot follow costs 1, and so does an activity that the case lacks.
    Silent steps are free. Weights, guards and priorities play no part.

    Args:
        model: A process, written as a tree or as a net.
        log: The cases to align.
        budget: The most states that the search may hold for one trace.

    Example:
        process Order { flow seq { order; pay; ship } }
        align(Order, make_log([["order", "pay", "ship"], ["order", "ship"]]))
    """
    from langsim.discovery.alignment.aligner import Aligner, gather

    _at_least("budget", budget, 1)
    aligner = Aligner(model, int(log.lengths.max(initial=0)), budget=budget)
    result = gather(aligner, log, aligner.paths(log.variants.traces))
    if place := aligner.unbounded_place():
        message = f"{model.name} is unbounded: place `{place}` can hold any number of tokens"
        warn(message, aligner.structure.net.span, "these alignments are optimal all the same")
    if lone := result.lone_labels():
        warn(lone, hint=RENAME_HINT)
    return result


def _at_least(name: str, value: int, least: int) -> None:
    if value < least:
        raise Diagnostic(f"`{name}` must be at least {least}, not {value:,}")
