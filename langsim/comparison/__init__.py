"""Measures, discrimination and summaries of logs."""
