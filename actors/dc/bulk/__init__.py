"""Taking in an import's sorted runs."""
