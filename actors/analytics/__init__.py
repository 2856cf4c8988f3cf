"""Offline analytics: jobs that run in supersteps at chosen sites, on a snapshot of each DC."""
