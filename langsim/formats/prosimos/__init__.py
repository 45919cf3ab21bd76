"""The simulation parameters of Prosimos, a JSON file beside the BPMN."""
