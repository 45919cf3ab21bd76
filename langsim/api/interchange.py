"""Models to and from pm4py's objects. These are for Python only, and are no verbs."""

from typing import Any, Literal

from langsim.diagnostics import Diagnostic
from langsim.model.definitions import Model
from langsim.model.flow import Net
from langsim.model.process import Process
from langsim.model.values import describe


def from_pm4py(
    model: Any, initial: Any = None, final: Any = None, *, name: str = "Model", guards: bool = True
) -> Process:
    """A process from a pm4py process tree or Petri net.

    Args:
        model: A `ProcessTree`, a `PetriNet`, or the tuple of a net and its two markings.
        initial: A net's initial marking. Without it, a case starts in the one source place.
        final: A net's final marking. Without it, a workflow net ends in its sink.
        name: The name of the process.
        guards: False leaves out the guards and variables of a data net.
    """
    from langsim.formats import pm4py_objects

    if isinstance(model, tuple | list) and 1 <= len(model) <= 4:
        model, initial, final = (*model, None, None)[:3]
    if hasattr(model, "transitions") and hasattr(model, "places"):
        return pm4py_objects.from_net(model, initial or {}, final or {}, name, guards)
    if hasattr(model, "operator") and hasattr(model, "children"):
        return pm4py_objects.from_tree(model, name)
    raise Diagnostic(
        f"`from_pm4py` needs a process tree or a Petri net, not {describe(model)}",
        hint="pm4py.convert_to_petri_net makes a net of its other models",
    )


def to_pm4py(model: Model, kind: Literal["tree", "net"] | None = None) -> Any:
    """A process as pm4py's `ProcessTree`, or as its net, initial marking and final marking.

    What these cannot hold is named in warnings.

    Args:
        model: A process.
        kind: Which of the two to make. By default a tree stays a tree, and a net a net.
    """
    from langsim.formats import pm4py_objects

    if kind not in ("tree", "net", None):
        raise Diagnostic(f'`kind` of `to_pm4py` needs "tree" or "net", not {kind!r}')
    is_net = isinstance(model, Process) and isinstance(model.flow, Net)
    as_net = kind == "net" if kind else is_net
    return pm4py_objects.to_net(model) if as_net else pm4py_objects.to_tree(model)
