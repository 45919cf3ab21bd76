"""Pictures of nodes and arcs, laid out by Graphviz."""
