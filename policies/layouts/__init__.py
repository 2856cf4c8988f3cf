"""Policies that choose where an offline job runs."""
