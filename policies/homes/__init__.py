"""Policies that choose each vertex's home."""
