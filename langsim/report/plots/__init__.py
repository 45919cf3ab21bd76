"""Pictures of figures, drawn by Matplotlib."""
