"""Graph, topology, layers, trace and cost."""
