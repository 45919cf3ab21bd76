"""How the kernel stops at an error in the model."""

from langsim.engine.kernel.state import Case, Machine
from langsim.engine.kernel.structs import routine


class Fault(Exception):
    """The machine says what went wrong."""


@routine
def fail(k: Machine, case: Case, fault: int, culprit: int, value: float) -> None:
    k.fault = fault
    k.culprit = culprit
    k.faulty_case = case.number
    k.faulty_value = value
    raise Fault
