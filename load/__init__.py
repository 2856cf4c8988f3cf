"""Workloads, trace replay, the simulator, the soak and its checker."""
