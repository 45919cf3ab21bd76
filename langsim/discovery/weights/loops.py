"""The transitions that can keep a case going round."""

import numpy as np

from langsim.discovery.alignment.structure import NONE, Flags, Structure, meet


def on_cycle(structure: Structure, among: Flags | None = None) -> Flags:
    """The transitions that lie on a cycle of the net, or of the part of it that is `among`."""
    among = np.ones(len(structure.label), np.bool_) if among is None else among
    takes, puts = (structure.takes > 0) & among[:, None], (structure.puts > 0) & among[:, None]
    reach = meet(takes.T, puts.T) | np.eye(len(structure.places), dtype=np.bool_)
    while ((wider := meet(reach, reach.T)) != reach).any():
        reach = wider
    closes: Flags = (meet(puts, reach.T) & takes).any(axis=1) | (among & ~takes.any(axis=1))
    return closes


def detours(structure: Structure) -> Flags:
    """The transitions on a cycle that start no shortest way out of any of their input places.

    A case that keeps to the others ends, so damping these alone ends every loop.
    """
    takes, puts = structure.takes > 0, structure.puts > 0
    distance = np.where(structure.ends.any(axis=0) | ~takes.any(axis=0), 0.0, np.inf)
    while True:
        after = 1 + np.where(puts, distance, 0).max(axis=1, initial=0)
        nearer = np.minimum(distance, np.where(takes, after[:, None], np.inf).min(axis=0))
        if (nearer == distance).all():
            break
        distance = nearer
    shortest: Flags = (takes & (after[:, None] <= distance)).any(axis=1)
    return on_cycle(structure) & ~shortest


def on_silent_cycle(structure: Structure) -> Flags:
    """The transitions that can repeat with no activity between, and so with no change of state."""
    return on_cycle(structure, structure.label == NONE)
