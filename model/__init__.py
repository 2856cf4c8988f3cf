"""Graph, topology, layers, trace, plan and cost, with their file formats."""
