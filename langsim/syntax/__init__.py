"""Text to IR and back, and the checker."""
