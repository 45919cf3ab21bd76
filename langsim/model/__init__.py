"""The model IR: frozen dataclasses with source spans, and what its expressions mean."""
