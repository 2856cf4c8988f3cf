"""Telling the formats apart, and a reader for each that is no plain table."""
