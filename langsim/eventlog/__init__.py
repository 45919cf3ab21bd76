"""The Log, and the operations that make one log of another."""
