"""A job's values as CSV, with one row per vertex."""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from .spreadsheets import shield


def write_values(path: Path, columns: Sequence[str], values: Mapping[str, Any]) -> None:
    """Ids are written as `export` writes them, so that they stay text in a spreadsheet."""
    with open(path, "w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(("id", *columns))
        for vertex, value in values.items():
            cells = (vertex, *value) if isinstance(value, tuple) else (vertex, value)
            writer.writerow(shield(cell) if isinstance(cell, str) else cell for cell in cells)
