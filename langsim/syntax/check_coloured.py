"""The names and types of a coloured net."""

from langsim.diagnostics import Diagnostic
from langsim.model.coloured import ColouredNet
from langsim.syntax.check_definitions import check_distinct
from langsim.syntax.inference import Inference


def check_coloured(net: ColouredNet) -> list[Diagnostic]:
    inference = Inference()
    check_distinct(inference, (*net.params, *net.constants, *net.functions))
    check_distinct(inference, net.places, "the place")
    check_distinct(inference, net.transitions, "the transition")
    return inference.errors
