"""Simulation parameters, whichever tool they come from."""

from dataclasses import dataclass, field
from typing import Literal

from langsim.model.expressions import Expr
from langsim.model.process import Activity, Process


@dataclass
class Scenario:
    """What a tool adds to a diagram, by the ids of its elements.

    `surroundings` is a process without a flow or activities. Each entry of `activities` is still
    to be named; that of an event has its delay in `takes`.
    """

    tool: Literal["BIMP", "Prosimos"] | None = None
    surroundings: Process = field(default_factory=lambda: Process(""))
    activities: dict[str, Activity] = field(default_factory=dict)
    chances: dict[str, float] = field(default_factory=dict)
    conditions: dict[str, Expr] = field(default_factory=dict)
    whole_subprocesses: set[str] = field(default_factory=set)
