"""From a log to a model: alignments, weights, timing and repair."""
