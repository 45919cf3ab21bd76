"""The simulator and state spaces of coloured nets."""
