"""What a simulation counted that its events alone do not show."""

from dataclasses import dataclass


@dataclass(frozen=True, eq=False)
class Operations:
    """The totals of one run."""
