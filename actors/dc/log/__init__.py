"""The ordered, acknowledged log that carries a home's changes to its backup and its copies."""
