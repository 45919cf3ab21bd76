"""BPMN 2.0 with the simulation parameters of BIMP."""
