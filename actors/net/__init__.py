"""Calls between actors, their frames, and the transports: streams, Ray calls and virtual time."""
