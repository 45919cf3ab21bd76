"""A language and interpreter for business process simulation."""

from typing import Any

from langsim.api import VERBS
from langsim.api.interchange import from_pm4py, to_pm4py
from langsim.diagnostics import Diagnostic, LangsimWarning
from langsim.eventlog.log import Log
from langsim.interpreter.embedding import parse, run
from langsim.model.coloured import ColouredNet
from langsim.model.process import Process

__version__ = "0.1.0"
__all__ = ["ColouredNet", "Diagnostic", "LangsimWarning", "Log", "Process", "parse", "run"]
__all__ += ["from_pm4py", "to_pm4py"]

globals().update({name: verb.checked for name, verb in VERBS.items()})


def __getattr__(name: str) -> Any:
    raise AttributeError(name)
