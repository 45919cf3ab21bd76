"""PNML, as ProM, pm4py, WoPeD and PIPE write it."""
