"""The `geolayer` command: arguments, tables, progress and reports."""
