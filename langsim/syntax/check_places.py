"""Places that a transition waits for and that nothing fills, as where a name is misspelt."""

from collections.abc import Iterable

from langsim.diagnostics import did_you_mean, warn
from langsim.model.definitions import Model
from langsim.model.flow import Net
from langsim.model.process import Process


def warn_of_unfilled_places(models: Iterable[Model]) -> None:
    """A net with an `end` is left out: there a run reports the cases that get stuck."""
    flows = {id(model.flow): model.flow for model in models if isinstance(model, Process)}
    for net in flows.values():
        if not isinstance(net, Net) or net.ends:
            continue
        sources = (net.start.tokens, *(transition.outputs for transition in net.transitions))
        filled = {arc.place for arcs in sources for arc in arcs}
        inputs = (arc for transition in net.transitions for arc in transition.inputs)
        if arc := next((arc for arc in inputs if arc.place not in filled), None):
            message = f"nothing puts a token in `{arc.place}`, so this transition never fires"
            warn(message, arc.span, did_you_mean(arc.place, sorted(filled)))
