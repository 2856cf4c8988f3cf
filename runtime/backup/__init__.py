"""Backups: their files, taking one from a serving store, and making a new store from one."""
