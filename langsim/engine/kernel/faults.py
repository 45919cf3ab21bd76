"""How the kernel stops at an error in the model."""

from langsim.engine.kernel.routines import rare
from langsim.engine.kernel.state import Case, Machine


class Fault(Exception):
    """The machine says what went wrong."""


@rare
def fail(k: Machine, case: Case, fault: int, culprit: int, value: float) -> None:
    k.fault = fault
    k.culprit = culprit
    k.faulty_case = case.number
    k.faulty_value = value
    raise Fault
